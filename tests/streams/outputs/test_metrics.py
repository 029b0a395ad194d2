from prometheus_client.parser import text_string_to_metric_families

from streams.outputs.metrics import Metrics
from streams.runtimes.demo.run import Pipeline
from tests.support.sites import EPOCH, config_in, jsonl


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
