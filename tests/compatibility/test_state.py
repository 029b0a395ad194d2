"""State that a release has saved opens, whole, in this one. `tests/fixtures/make.py` makes the fixtures."""

import gzip
import hashlib
import json
from pathlib import Path

import pytest

from operators.batch import part
from streams.config import load
from streams.core.checkpoint.format import VERSION, dumps, loads, unpack_struct
from streams.core.sites.site import site_key
from streams.outputs.folder import read_sites
from streams.outputs.metrics import Metrics
from streams.runtimes.worker.stage2.checkpoints import Manifest
from streams.runtimes.worker.stage2.shard import Shard
from tests.support.sites import EPOCH, Rig

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASED = {1: "aa0effa62c5a37e4", 2: "04915f5691b9f6af"}
"""The digest of each released format's fixture."""
pytestmark = pytest.mark.parametrize("version", sorted(int(path.name[6:]) for path in FIXTURES.glob("state-*")))


def fixture(version, name):
    path = FIXTURES / f"state-{version}" / name
    return load(path) if name == "sites.toml" else gzip.decompress(path.with_name(f"{name}.gz").read_bytes())


def went_on(sites, firing, outputs):
    """No model warmed up again, no slot was lost, and the incidents that were open are the ones that resolved."""
    maps, alerts = ([record for record in outputs if key in record] for key in ("map", "incident"))
    assert {record["site"] for record in maps} == set(sites)
    assert all(record["ready"] for record in maps)
    assert min(record["time"] for record in maps) < EPOCH + 60 * 112
    assert not any(site.model.failures for site in sites.values())
    assert {"traffic_anomaly", "latency_anomaly", "obstruction"} <= {alert.kind for alert in firing}
    assert {alert["incident"] for alert in alerts if alert["started"] < EPOCH + 60 * 108} <= {
        a.incident for a in firing
    }
    assert any(alert["status"] == "resolved" for alert in alerts)
    assert [record for record in outputs if "reason" in record] == []


def test_a_replay_goes_on(version, caplog):
    rig, state = Rig(fixture(version, "sites.toml")), loads(fixture(version, "replay.bin"))
    for name, site in rig.sites.items():
        assert site.load(part(site_key(name), state)) == []
        if version == VERSION:
            assert dumps(site.save()) == dumps(part(site_key(name), state)), "a new layout needs a new VERSION"
    firing = [alert for site in rig.sites.values() for alert in site.model.firing]
    rig.feed(fixture(version, "later.jsonl").splitlines()).finish()
    went_on(rig.sites, firing, [record for records in rig.out.values() for record in records])
    assert caplog.text == ""


def test_a_worker_goes_on_with_the_log_that_it_left(version, caplog):
    assert unpack_struct(loads(fixture(version, "manifest.bin")), "manifest", Manifest).offset == 7
    shard = Shard(fixture(version, "sites.toml"), 0, 1, Metrics())
    assert shard.load(loads(fixture(version, "worker.bin"))) == []
    firing = [alert for site in shard.sites for alert in site.model.firing]
    entries = [fixture(version, f"log-{number}.bin") for number in range(len(shard.sites) + 1)]
    outputs = [record for offset, entry in enumerate(entries) for record in shard.take(offset, EPOCH + 9, entry)]
    outputs += [record for site in shard.sites for record in site.finish()]
    went_on({site.config.name: site for site in shard.sites}, firing, [json.loads(record.data) for record in outputs])
    assert caplog.text == ""


def test_view_reads_the_sites_of_an_old_folder(version, tmp_path):
    (tmp_path / "sites.json").write_bytes(fixture(version, "sites.json"))
    assert read_sites(tmp_path) == fixture(version, "sites.toml").sites


def test_a_released_fixture_is_never_rewritten(version):
    files = sorted((FIXTURES / f"state-{version}").iterdir())
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]
    assert digest == RELEASED[version] if version in RELEASED else version == VERSION
