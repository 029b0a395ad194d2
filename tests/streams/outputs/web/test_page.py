"""The page in Chromium, on caches that the tests fill."""

import csv
import re
import time
from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from streams.config import SiteConfig
from streams.outputs.web import PageCache, serve
from tests.support.web import at, both_ways, by_name, feed_alert, feed_map, site

LOADS, ANOMALIES = ["observed_bps", "expected_bps"], ["excess_bps", "score"]
MARKUP = "<img src=x onerror=alert(1)>"
TAGS = ["<b>a</b>", '<a href="/x">', "%{x}&amp;"]


@pytest.fixture
def show(page):
    """Serve a cache of some sites, and give it with a function that opens a place."""
    cache = PageCache({}, "recording")
    with serve(cache, ("127.0.0.1", 0)) as url:

        def show(*sites):
            cache.sites = by_name(*sites)
            return cache, lambda **place: page.goto(f"{url}/#{urlencode(place)}")

        yield show
        page.goto("about:blank")


def feed_traffic(cache, name, slots, surging):
    settings = cache.sites[name].settings
    anomalies = [[5e8, 20] if flow == surging else [0, 0.1] for flow in settings.flows]
    for slot in slots:
        feed_map(cache, name, "link_anomalies", slot, settings.flows, ANOMALIES, anomalies)
        feed_map(cache, name, "link_loads", slot, settings.link_names, LOADS, [[2e9, 2e9]] * len(settings.links))


def test_names_stay_text(page, show):
    links = both_ways(TAGS[:2], TAGS[1:])
    cache, visit = show(
        site(MARKUP, "traffic", links=links),
        site("mesh", "latency", links=links),
        site("hall", "radio", area=[0, 0, 2, 2], cell=1),
        site("fit", "regression", features=TAGS),
    )
    flow = f"{TAGS[0]}>{TAGS[2]}"
    feed_traffic(cache, MARKUP, (0, 1), flow)
    feed_alert(cache, MARKUP, flow, 1)
    for slot in (0, 1):
        feed_map(cache, "mesh", "latency", slot, TAGS, TAGS, np.ones((3, 3)))
        feed_map(cache, "fit", "coefficients", slot, TAGS, ["value"], [[3], [2], [1]])
        feed_map(cache, "hall", "loss_field", slot, [0.5, 1.5], [0.5, 1.5], np.eye(2))
        feed_map(cache, "hall", "radios", slot, TAGS[:1], ["x", "y"], [[1, 1]])

    def hover(locator, across, down):
        box = locator.bounding_box()
        page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
        return page.locator(".hoverlayer").first

    visit()
    page.get_by_text(f"{flow} is odd").click()
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.get_by_role("heading", name=f"Flow {flow}")).to_be_visible()
    assert sorted(page.locator(".node text").all_text_contents()) == sorted(TAGS)
    assert page.title() == f"(1) {MARKUP} · tomostream"
    assert page.locator("img").count() == 1
    visit(site="mesh")
    expect(page.locator(".square .ytick")).to_have_text(TAGS)
    expect(hover(page.locator(".hm image"), 0.5, 0.9)).to_contain_text(f"{TAGS[2]} to {TAGS[1]}")
    visit(site="hall")
    expect(page.get_by_text("There is no such map")).to_be_visible()
    expect(hover(page.locator(".hm image"), 0.5, 0.5)).to_contain_text(f"Radio {TAGS[0]}")
    visit(site="fit")
    expect(page.locator(".legendtext")).to_have_text(TAGS)
    expect(hover(page.locator(".nsewdrag"), 0.02, 0.5)).to_contain_text(TAGS[1])


def test_the_keyboard_moves_through_time_and_picks_a_flow(page, show):
    cache, visit = show(site("core", "traffic", links=both_ways("AB", "BC")))
    feed_traffic(cache, "core", range(5), None)
    feed_traffic(cache, "core", range(5, 10), "A>C")
    feed_alert(cache, "core", "A>C", 5, links=["A>B", "B>C"])

    def tab_to(locator):
        expect(locator).to_be_visible()
        for _ in range(30):
            page.keyboard.press("Tab")
            if locator.evaluate("element => element === document.activeElement"):
                return
        pytest.fail(f"Tab never reaches {locator}")

    visit()
    tab_to(page.locator("a.incident"))
    page.keyboard.press("Enter")
    expect(page.locator('.link[data-lit="alarmed"]')).to_have_count(2)
    tab_to(page.get_by_role("slider"))
    page.keyboard.press("ArrowLeft")
    expect(page.locator(".now")).to_have_text("No incident was open at 00:04.")
    expect(page.locator("[data-lit]")).to_have_count(0)
    tab_to(page.get_by_role("searchbox"))
    page.keyboard.type("c>a")
    flow = page.get_by_role("link", name="C>A")
    tab_to(flow)
    page.keyboard.press("Enter")
    expect(page.get_by_text("It crosses C>B, B>A.")).to_be_visible()
    expect(flow).to_be_focused()
    tab_to(page.get_by_role("button", name="Play"))
    page.keyboard.press("Space")
    expect(page.locator(".timeline time")).to_have_text("2026-01-01 00:09 UTC")


def test_490_hosts_and_9900_flows(page, show):
    hosts, routers = [f"host{n}" for n in range(490)], [f"r{n}" for n in range(100)]
    grid = [(routers[n], routers[n + step]) for n in range(100) for step in (1, 10) if n + step < 100]
    cache, visit = show(
        site("mesh", "latency", nodes=[{"name": host} for host in hosts]),
        site("core", "traffic", links=both_ways(*grid)),
    )
    feed_traffic(cache, "core", (0, 1), "r3>r97")
    feed_map(cache, "mesh", "latency", 0, hosts, hosts, np.add.outer(np.arange(490), np.arange(490)))
    feed_map(cache, "mesh", "probed", 0, hosts, hosts, np.tri(490))

    visit(site="core")
    expect(page.locator("tbody tr").first).to_contain_text("r3>r97+500 Mbit/s")
    expect(page.get_by_text("9,850 more")).to_be_visible()
    page.get_by_role("searchbox").fill("r99>r98")
    page.get_by_role("row", name="r99>r98 Flow").get_by_role("link").click()
    expect(page.locator('.link[data-lit="picked"]')).to_have_attribute("data-key", "r99>r98")

    visit(site="mesh")
    expect(page.get_by_text("50% of pairs probed")).to_be_visible()
    page.get_by_label("History from").select_option("host488")
    expect(page.locator("tbody tr").first).to_have_text("host489977 msinferred")
    expect(page.locator("tbody tr").nth(1)).to_have_text("host487975 msprobed")


def test_a_browser_gives_the_token_as_a_password(browser, monkeypatch):
    monkeypatch.setenv("TOMOSTREAM_TOKEN", "sesame")
    with (
        serve(PageCache({}), ("127.0.0.1", 0)) as url,
        browser.new_context(http_credentials={"username": "anyone", "password": "sesame"}) as context,
    ):
        page = context.new_page()
        page.goto(url)
        expect(page.get_by_text("The config names no site.")).to_be_visible()


def test_empty_states_and_a_kind_without_a_view(page, show):
    fit = site("fit", "regression", features=2)
    cache, visit = show(fit, SiteConfig("sky", "weather", fit.settings))
    cache.source = "live"
    visit(site="gone")
    expect(page.get_by_role("alert")).to_have_text("There is no site named “gone”.")
    expect(page.locator("h1")).to_have_text("Nothing firing, but 2 sites not live")
    visit(site="fit")
    expect(page.get_by_text("No slot has closed yet")).to_be_visible()
    feed_map(cache, "fit", "coefficients", 5, ["x0", "x1"], ["value"], [[0], [0]])
    expect(page.get_by_text("Every coefficient is zero")).to_be_visible()
    expect(page.locator(".title .state")).to_contain_text("behind")
    visit(site="fit", time=at(1))
    expect(page.get_by_text("The maps of 2026-01-01 00:01 are not held")).to_be_visible()

    feed_map(cache, "sky", "rain", 0, ["north"], ["mm", "wind"], [[2.5, np.nan]])
    visit(site="sky")
    expect(page.locator("tbody td")).to_have_text(["2.5", "\N{EN DASH}"])
    expect(page.locator(".legendtext")).to_contain_text(["mm"])


def test_a_dead_link_is_called_so_until_it_carries_again(page, show):
    cache, visit = show(site("core", "traffic", links=both_ways("AB")))
    for slot, bps in enumerate([2e9, 0, 2e9, 2e9]):
        feed_map(cache, "core", "link_loads", slot, ["A>B", "B>A"], LOADS, [[bps, 2e9], [2e9 - 1, 2e9]])
    feed_alert(cache, "core", "A>B", 1, 3, severity="critical", failed_links=["A>B"], excess_bps=-2e9)
    feed_alert(cache, "core", "A>B", 2, severity="info")
    visit(site="core", time=at(1))
    expect(page.locator(".now small").first).to_have_text("Dead link · A>B")
    expect(page.locator("tbody td:last-child")).to_have_text(["dead", "0%"])
    expect(page.locator(".legendtext")).to_have_text(["Expected", "Observed", "Info", "Critical"])
    visit(site="core", time=at(2))
    expect(page.locator("tbody td:last-child").first).to_have_text("was dead")
    visit(site="core")
    expect(page.locator(".now")).to_contain_text("No warning was open at 00:03; see 1 minor incident below.")


def test_one_event_is_one_story_and_what_is_minor_is_folded_away(page, show):
    links = both_ways("AB", "BC")
    cache, visit = show(site("core", "traffic", links=links), site("mesh", "latency", links=links))
    feed_traffic(cache, "core", (0, 1), "A>C")
    feed_map(cache, "mesh", "latency", 1, list("ABC"), list("ABC"), np.ones((3, 3)))
    feed_alert(cache, "core", "B>C", 0, kind="link_saturated", links=["B>C"], flows=["A>C"])
    feed_alert(cache, "core", "A>C", 0, talkers=[{"field": "dst_addr", "value": "203.0.113.7", "share": 0.93}])
    feed_alert(cache, "mesh", "C>B", 1, kind="slow_link", links=["C>B"], pairs=[])
    feed_alert(cache, "core", "B>A", 1, severity="info")
    feed_alert(cache, "core", "links", 0, kind="doubt", severity="info", remedy="add the way back")
    visit()
    expect(page.locator("h1")).to_have_text("3 incidents in this recording")
    expect(page.locator(".incidents > li:not(.symptom) strong:visible")).to_have_text(["B>C is odd"])
    expect(page.locator(".symptom strong")).to_have_text(["C>B is odd", "A>C is odd"])
    expect(page.locator(".talker")).to_have_text("to 203.0.113.7 93%")
    expect(page.locator(".doubts li")).to_have_text("core: links is odd.Add the way back.")
    page.get_by_text("1 minor incident").click()
    feed_alert(cache, "core", "C>A", 1, severity="info")
    expect(page.get_by_text("C>A is odd")).to_be_visible()
    visit(site="mesh")
    expect(page.locator(".now")).to_contain_text("core: B>C is odd")


def saved(page, panel):
    with page.expect_download() as download:
        page.locator(panel).get_by_role("button", name="CSV").click()
    return list(csv.reader(download.value.path().read_text("utf-8-sig").splitlines()))


def test_a_range_keeps_its_peak_and_times_can_be_local(browser, show):
    cache, visit = show(site("core", "traffic", links=both_ways("AB")))
    for slot in range(5000):
        feed_map(cache, "core", "link_loads", slot, ["A>B"], LOADS, [[9e9 if slot == 100 else 1e9, 1e9]])
    url = visit(site="core").url
    with browser.new_context(timezone_id="Asia/Kolkata") as context:
        page = context.new_page()
        page.goto(f"{url}#site=core&time=2026-01-02T03:00:00+01:00")
        expect(page.locator(".timeline time")).to_have_text("2026-01-02 02:00 UTC")
        page.get_by_role("link", name="Week").click()
        expect(page.locator(".xtitle")).to_have_text("UTC · mean, lowest and highest of each 16 min")
        head, *rows = saved(page, ".history")
        assert (head[-1], rows[0][0]) == ("Observed, highest (Gbit/s)", "2026-01-01T00:00:00Z")
        assert [row[0] for row in rows if row[-1] == "9"] == ["2026-01-01T01:36:00Z"]

        page.get_by_role("button", name="Times are in UTC").click()
        expect(page.locator(".timeline time")).to_contain_text("2026-01-02 07:30")
        page.get_by_role("button", name="Go to a date").click()
        page.get_by_label("Date and time to go to").fill("2026-01-01T07:10")
        expect(page).to_have_url(re.compile(f"time={at(100)}&"))
        page.locator(".nsewdrag").scroll_into_view_if_needed()
        box = page.locator(".nsewdrag").bounding_box()
        page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 50, steps=3)
        page.mouse.up()
        expect(page.get_by_label("From", exact=True)).to_have_value(re.compile("2026-01-02T"))
        page.goto(f"{url}#site=core&time=noon")
        expect(page.locator(".now")).to_contain_text("“noon” is not a time")


def test_utilisation_ports_and_a_search_that_marks_the_map(page, show):
    links = [link | {"capacity_bps": 1e10} for link in both_ways(("=A", "B"), "BC", "CD")]
    links[2] |= {"source_interface": "xe-0/0/1|517", "target_interface": "et-2"}
    cache, visit = show(site("core", "traffic", links=links, edges=[{"node": "D"}], top_flows=1))
    loads = [[bps * 1e9, 1e9] for bps in (1, 2, 9.5, 3, 0, 4, 5, 6)]
    feed_map(cache, "core", "link_loads", 0, cache.sites["core"].settings.link_names, LOADS, loads)
    feed_alert(cache, "core", "C>D", 0, severity="critical", failed_links=["C>D"], excess_bps=-1e9)
    visit(site="core", colour="utilisation")
    expect(page.locator("tbody tr").nth(1)).to_have_text("B>Cxe-0/0/19.5 Gbit/s95%")
    expect(page.locator("tbody th")).to_contain_text(["into D", "out of D"])
    expect(page.locator(".link.dead")).to_have_attribute("data-key", "C>D")
    assert ["'=A>B", "1000000000", "1000000000", "0.1"] in saved(page, ".ranking")

    page.get_by_role("searchbox").fill("XE-0/0/1")
    expect(page.locator('[data-lit="found"]')).to_have_attribute("data-key", "B>C")
    page.get_by_role("link", name="B:xe-0/0/1").click()
    expect(page.locator(".history")).to_contain_text("From xe-0/0/1 on B to et-2 on C")
    page.get_by_role("searchbox").fill("c>d")
    expect(page.locator("tbody td")).to_have_text(["Incident", "Link", "Flow"])
    page.get_by_role("searchbox").fill("")
    page.locator('.node[data-key="=A"] circle').last.click()
    expect(page.locator("tbody th")).to_have_text(["B>=A", "=A>B"])
    expect(page.locator(".faded .link")).to_have_count(3)


def test_an_incident_goes_on_while_its_site_has_no_maps(page, show):
    cache, visit = show(site("core", "traffic", links=both_ways("AB")))
    cache.source = "live"
    feed_alert(cache, "core", "prometheus", (time.time() - at(0)) / 60 - 125.1, kind="silence", whole_site=True)
    visit()
    expect(page.locator(".when small")).to_have_text(re.compile("firing for 2 h [5-7] min"))
