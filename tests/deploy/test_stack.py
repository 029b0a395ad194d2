"""The compose stack without its containers: a real broker, worker, Prometheus and Alertmanager on loopback."""

import json
import os
import re
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from streams.cli import main
from streams.runtimes.demo.scene import HISTORY_SLOTS, INCIDENT_SLOTS, SLOT
from streams.runtimes.demo.simulator import Simulator
from tests.support.broker import wait_for
from tests.support.notify import SECRET, Listener
from tests.support.servers import server
from tests.support.worker import Worker

ROOT = Path(__file__).parents[2]
RESOLVE_TIMEOUT, RESEND = 2, 1


def deployed(name):
    return yaml.safe_load((ROOT / name).read_text())


def get(url, **query):
    with build_opener(ProxyHandler({})).open(f"{url}?{urlencode(query)}", timeout=60) as response:
        return json.load(response)


def set_up(folder, broker):
    """Run the `setup` service's own script, and point the config that it writes at this test's broker."""
    (script,) = deployed("docker-compose.yml")["services"]["setup"]["command"]
    script = script.replace("/tmp/demo", "demo").replace("/config/", "./")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, check=True)
    text = (config := folder / "sites.toml").read_text().replace("127.0.0.1:9092", broker)
    text = text.replace('prefix = "tomostream"', f'prefix = "test-{uuid.uuid4().hex[:10]}"\npartitions = 2')
    config.write_text(f'{text}resend = {RESEND}\nmax_age = "1h"\n')
    return config


def with_faults(minute):
    """A counter reset and a reject, so that their panels have something to show."""
    first, *others = minute.samples.splitlines(keepends=True)
    poll = json.loads(first)
    changed = [poll | {"octets": 0} if minute.number == 1 else poll, poll | {"link": "nowhere"}]
    return replace(minute, samples=b"".join([*(f"{json.dumps(one)}\n".encode() for one in changed), *others]))


def send(config, minutes):
    """The traffic site's samples only, which keeps the test quick."""
    lines = [line for minute in minutes for line in minute.samples.splitlines(keepends=True) if b'"core"' in line]
    (file := config.parent / "samples.jsonl").write_bytes(b"".join(lines))
    assert main(["send", str(config), str(file)]) == 0


@pytest.fixture(scope="module")
def stack(tmp_path_factory, broker):
    """In the middle of the simulator's first surge. `rest` is the minutes in which that ends."""
    folder = tmp_path_factory.mktemp("stack")
    config, length = set_up(folder, broker), HISTORY_SLOTS + INCIDENT_SLOTS + 12
    minutes = list(islice(Simulator(1).minutes(time.time() - (length + 1) * SLOT), length))
    with ExitStack() as running:
        pager = running.enter_context(Listener())
        settings = deployed("deploy/alertmanager/alertmanager.yml")
        settings["global"] = {"resolve_timeout": f"{RESOLVE_TIMEOUT}s"}
        settings["route"] |= {"group_wait": "0s", "group_interval": "1s"}
        settings["receivers"][0]["webhook_configs"] = [{"url": pager.url}]
        options = "--cluster.listen-address=", f"--storage.path={folder / 'silences'}"
        manager = running.enter_context(server("prometheus-alertmanager", folder, settings, *options))
        environment = {"TOMOSTREAM_ALERTMANAGER_URL": manager, "TOMOSTREAM_TOKEN": SECRET}
        worker = running.enter_context(Worker(config, environment))

        settings = deployed("deploy/prometheus/prometheus.yml")
        settings["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        settings["rule_files"] = [str(ROOT / "deploy/prometheus" / name) for name in settings["rule_files"]]
        settings["alerting"]["alertmanagers"] = [{"static_configs": [{"targets": [manager.removeprefix("http://")]}]}]
        (job,) = settings["scrape_configs"]
        del job["dns_sd_configs"]
        job["static_configs"] = [{"targets": [worker.url.removeprefix("http://")]}]
        job["authorization"] = {"credentials": SECRET}
        prometheus = running.enter_context(server("prometheus", folder, settings, f"--storage.tsdb.path={folder}/db"))

        cut = HISTORY_SLOTS + INCIDENT_SLOTS - 1
        worker.wait_ready()
        wait_for(lambda: get(f"{prometheus}/api/v1/query", query="up == 1")["data"]["result"], "the first scrape")
        send(config, [*map(with_faults, minutes[:3]), *minutes[3:cut]])
        (surge,) = [one for one in minutes[HISTORY_SLOTS].injections if one.kind == "traffic_anomaly"]
        yield SimpleNamespace(
            config=config,
            environment=environment,
            worker=worker,
            prometheus=f"{prometheus}/api/v1",
            manager=manager,
            pager=pager,
            flow=surge.words.split()[0],
            rest=minutes[cut:],
        )


def test_every_panel_has_data_and_every_rule_names_series_that_exist(stack):
    def query(expression):
        return get(f"{stack.prometheus}/query", query=expression)["data"]["result"]

    assert stack.worker.get("/metrics")[0] == 401, "Prometheus must need its token"
    dashboard = deployed("deploy/grafana/dashboards/tomostream.json")
    for target in (target for panel in dashboard["panels"] for target in panel["targets"]):
        expression = target["expr"].replace("$site", ".*").replace("$__rate_interval", "1m")
        legend = set(re.findall(r"{{(\w+)}}", target.get("legendFormat", "")))
        stack.worker.wait(lambda: any(legend <= set(one["metric"]) for one in query(expression)), expression)  # noqa: B023
    metric, label = re.findall(r"\w+", dashboard["templating"]["list"][1]["query"])[1:]
    assert "core" in {one["metric"][label] for one in query(metric)}

    (group,) = get(f"{stack.prometheus}/rules")["data"]["groups"]
    for rule in group["rules"]:
        assert rule["health"] == "ok", rule
        selectors = re.findall(r"\b(?:tomostream_\w+|up)\b(?:{.*?})?", rule["query"])
        assert selectors
        grouped = set(re.findall(r"by ?\((\w+)\)", rule["query"]))
        for selector in selectors:
            assert any(grouped <= set(one["metric"]) for one in query(selector)), selector


def test_a_surge_reaches_alertmanager_outlives_its_timeout_and_its_worker_and_resolves(stack):
    def active():
        found = get(f"{stack.manager}/api/v2/alerts", filter='alertname="traffic_anomaly"')
        return [one for one in found if one["labels"]["subject"] == stack.flow]

    def paged():
        return [one for body in stack.pager.accepted for one in body["alerts"] if one["labels"] == first["labels"]]

    (first,) = stack.worker.wait(active, "the surge")
    time.sleep(max(RESOLVE_TIMEOUT, 4 * RESEND) + 1)
    (later,) = stack.worker.wait(active, "the surge to be kept alive")
    assert later["fingerprint"] == first["fingerprint"]
    assert later["endsAt"] > first["endsAt"]
    assert paged()[0]["status"] == "firing"

    assert stack.worker.stop() == 0
    last = max(one["updatedAt"] for one in (later, *active()))
    with Worker(stack.config, stack.environment) as heir:
        heir.wait(lambda: any(one["updatedAt"] > last for one in active()), "the next worker to keep it alive")
        send(stack.config, stack.rest)
        heir.wait(lambda: any("Ended after" in one["annotations"]["summary"] for one in paged()), "the surge's end")
        time.sleep(2 * RESEND)
        assert (active(), paged()[-1]["status"]) == ([], "resolved")
    assert SECRET not in stack.worker.log
    assert stack.manager not in stack.worker.log + heir.log
