import json

from prometheus_client.parser import text_string_to_metric_families

from streams.outputs.link_gauges import MAX_LINKS
from streams.outputs.metrics import Metrics
from streams.records import Record
from streams.runtimes.demo.run import Pipeline
from tests.support.sites import EPOCH, config_in, jsonl
from tests.support.web import map_data


def test_a_scrape_tells_what_a_site_did_and_a_site_that_moved_has_no_gauges(tmp_path):
    metrics = Metrics(now=lambda: EPOCH + 100)
    pipeline = Pipeline(config_in(tmp_path, '[regression.fit]\nslot = "1s"\nfeatures = 1\n'), metrics)
    row = {"kind": "observation", "site": "fit", "features": [1], "value": 2}
    samples = [row | {"time": EPOCH + t} for t in [*range(80), 0]] + [row | {"time": 0, "site": "a stranger"}]
    for record in pipeline.feed(jsonl(samples)):
        metrics.record(record)

    def scrape():
        families = text_string_to_metric_families(metrics.text().decode())
        return {
            (s.name.removeprefix("tomostream_"), *sorted(s.labels.values())): s.value
            for f in families
            for s in f.samples
        }

    assert scrape().items() >= {
        ("samples_total", "fit", "observation"): 80,
        ("rejects_total", "fit", "late"): 1,
        ("rejects_total", "", "unknown_site"): 1,
        ("slots_total", "fit"): 74,
        ("update_seconds_count", "fit"): 74,
        ("event_time_delay_seconds", "fit"): 26,
        ("model_ready", "fit"): 1,
        ("alerts_firing", "fit", "silence"): 0,
    }.items()  # fmt: skip
    metrics.forget("fit")
    assert not scrape().keys() & {("model_ready", "fit"), ("alerts_firing", "fit", "silence")}


def test_links_have_gauges_up_to_a_bound_and_flows_have_none():
    metrics, many = Metrics(), [f"l{number}" for number in range(MAX_LINKS + 5)]
    for data in (
        map_data("core", "link_loads", 0, ["A>B", "B>A"], ["observed_bps", "expected_bps"], [[1, 2], [3, None]]),
        map_data("core", "flow_loads", 0, ["A>C"], ["observed_bps", "expected_bps"], [[1, 2]]),
        map_data("core", "headroom", 0, ['"A"'], ["utilisation", "worst_bps"], [[0.1, 7]]),
        map_data("mesh", "link_delays", 0, ["A>B"], ["excess_ms"], [[250]]),
        map_data("wide", "link_loss", 0, many, ["loss"], [[0.5]] * len(many)),
    ):
        head = json.loads(data[0])
        metrics.record(Record("maps", head["site"], head["map"], data[0]))

    def scrape():
        samples = [one for family in text_string_to_metric_families(metrics.text().decode()) for one in family.samples]
        return {(one.name, one.labels["link"]): one.value for one in samples if "link" in one.labels}

    assert len(scrape()) == MAX_LINKS + 3
    metrics.forget("wide")
    assert scrape() == {
        ("tomostream_link_expected_bps", "A>B"): 2,
        ("tomostream_link_worst_bps", '"A"'): 7,
        ("tomostream_link_added_delay_seconds", "A>B"): 0.25,
    }


def test_a_site_does_not_write_the_maps_that_it_skips(tmp_path):
    text = '[latency.mesh]\nslot = "1s"\nnodes = "nodes.csv"\nskip_maps = ["probed"]\n'
    pipeline = Pipeline(config_in(tmp_path, text, nodes="name\nA\nB\n"), Metrics())
    row = {"kind": "probe", "site": "mesh", "source": "A", "target": "B", "rtt_ms": 2}
    names = {one.label for one in pipeline.feed(jsonl([row | {"time": EPOCH + t} for t in range(20)]))}
    assert "latency" in names
    assert "probed" not in names
