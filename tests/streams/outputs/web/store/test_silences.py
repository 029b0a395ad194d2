"""Silences made from the page's links, in a real Alertmanager."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import unquote

import msgspec
import pytest
import yaml
from playwright.sync_api import expect

from streams.config.notify import Receiver
from streams.outputs.notify.destination import destinations
from streams.outputs.web import PageCache, serve
from streams.outputs.web.store import silences
from tests.support.needs import program
from tests.support.servers import server
from tests.support.web import alert, both_ways, by_name, feed_map, site

ODD = 'a.1 "x" (é)'


def aside(call, *args, **keywords):
    """In another thread, since Playwright has this one's event loop."""
    with ThreadPoolExecutor() as pool:
        return pool.submit(call, *args, **keywords).result()


def test_a_silence_from_a_link_holds_for_just_its_incidents_and_shows(page, tmp_path, monkeypatch):
    monkeypatch.setattr(silences, "POLL_SECONDS", 0.1)
    receiver = Receiver(type="alertmanager", public_address="https://alerts.example.com/am/")
    like = ODD.replace(".", "-")
    cache = PageCache(by_name(site("core", "traffic", links=both_ways((ODD, "B"), ("B", like)))), "simulation")
    feed_map(cache, "core", "link_loads", 0, [f"{ODD}>B"], ["observed_bps", "expected_bps"], [[1, 1]])
    ends = [(ODD, "B"), ("B", ODD), (like, "B"), ("B", like)]
    alerts = [alert("core", f"{a}>{b}", 0, nodes=[a, b], symptom="rise") for a, b in ends]
    config = {"route": {"receiver": "none"}, "receivers": [{"name": "none"}]}
    options = f"--storage.path={tmp_path}", "--cluster.listen-address="

    def silence(link):
        address, _, matchers = link.get_attribute("href").partition("?filter=")
        assert address == "https://alerts.example.com/am/#/silences/new"
        each = re.findall(r'\w+=~?"(?:[^"\\]|\\.)*"', unquote(matchers))
        words = f"--alertmanager.url={manager}", "silence", "add", "--author=ana", "--comment=Card", *each
        subprocess.run([program("amtool"), *words], check=True, capture_output=True)

    def silenced():
        (member,) = destinations([receiver])
        return sorted(
            one["labels"]["subject"] for one in msgspec.json.decode(aside(member.get, "alerts", active="false"))
        )

    with serve(cache, ("127.0.0.1", 0)) as url, ExitStack() as stack:
        manager = stack.enter_context(server("prometheus-alertmanager", tmp_path, config, *options))
        monkeypatch.setenv("TOMOSTREAM_ALERTMANAGER_URL", manager)
        assert aside(destinations([receiver])[0].send, alerts) is None
        for one in alerts:
            cache.feed("alerts", one.record().data)
        with silences.watch_silences([receiver], cache):
            page.goto(url)
            silence(page.locator("li", has_text=f"B>{like} is odd").get_by_role("link", name="Silence"))
            expect(page.locator(".silenced")).to_contain_text([re.compile("Silenced until .* by ana: Card")])
            assert silenced() == [f"B>{like}"]
            page.get_by_role("navigation").get_by_text("core").click()
            page.get_by_role("searchbox").fill(ODD)
            page.get_by_role("link", name=ODD, exact=True).click()
            silence(page.get_by_role("link", name="Silence this router"))
            page.goto(url)
            expect(page.locator(".headline")).to_contain_text("3 incidents silenced")
            assert silenced() == sorted([f"B>{like}", f"B>{ODD}", f"{ODD}>B"])
            stack.close()
            expect(page.get_by_role("alert")).to_contain_text("Cannot ask alertmanager which incidents are silenced")
            expect(page.locator(".silenced")).to_have_count(0)
            page.goto("about:blank")


def test_alertmanager_accepts_the_manuals_route_to_slack(tmp_path):
    manual = (Path(__file__).parents[5] / "docs" / "alerting.md").read_text()
    (path := tmp_path / "config.yml").write_text(re.search(r"```yaml\n(.*?)```", manual, re.S)[1])
    assert "slack_configs" in yaml.safe_load(path.read_text())["receivers"][0]
    subprocess.run([program("amtool"), "check-config", path], check=True, capture_output=True)


@pytest.mark.parametrize(
    "keys", [{"type": "slack"}, {"public_address": "javascript:alert(1)"}, {"public_address": "http://a:b@c/"}]
)
def test_public_address_is_a_plain_address_of_an_alertmanager(keys):
    with pytest.raises(ValueError, match="public_address"):
        Receiver(**{"type": "alertmanager", "public_address": "https://example.com/", **keys})
