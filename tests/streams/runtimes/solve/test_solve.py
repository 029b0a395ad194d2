import dataclasses
import json

import numpy as np
import pytest

from operators.base import Slot, Table
from operators.hindsight import Hindsight
from operators.regression import hindsight
from streams.cli import main
from streams.outputs.folder import read_sites
from streams.runtimes.solve.windows import WindowedModel
from tests.support.command import records, tomostream
from tests.support.sites import EPOCH, config_in, jsonl

REGRESSION = '[regression.fit]\nslot = "1s"\nfeatures = 2\n'


def observations(folder, slots):
    rows = np.random.default_rng(0).normal(size=(slots, 2)).tolist()
    samples = [
        {"kind": "observation", "site": "fit", "time": EPOCH + t, "features": row, "value": row[0]}
        for t, row in enumerate(rows)
    ]
    (folder / "samples.jsonl").write_bytes(jsonl([*samples, b"broken"]))
    return ["solve", folder / "sites.toml", folder / "samples.jsonl", "--out", folder / "out"]


def replace_solver(monkeypatch, solve):
    monkeypatch.setattr(hindsight, "SOLVERS", dataclasses.replace(hindsight.SOLVERS, solve=solve))


@pytest.mark.slow
def test_all_kinds_give_their_maps_and_incidents(tmp_path):
    tomostream("demo", "--write", tmp_path, "--minutes", 25)
    done = tomostream("solve", "sites.toml", "samples.jsonl", "--out", "out", "--method", "bcd", cwd=tmp_path)
    for method in ("two-way", "kernel", "bcd", "lasso"):
        assert f"method {method}, 1 window" in done.stdout
    maps = {one["map"] for one in records(tmp_path / "out", "maps")}
    assert maps >= {"link_anomalies", "link_loads", "latency", "link_delays", "loss_field", "coefficients"}
    kinds = {alert["kind"] for alert in records(tmp_path / "out", "alerts")}
    assert kinds >= {"traffic_anomaly", "slow_link", "obstruction", "coefficient_change"}
    assert len(read_sites(tmp_path / "out")) == 5


@pytest.mark.parametrize("window", [8, 9, 16, 25])
def test_every_slot_is_answered_once_from_inside_a_full_window(tmp_path, monkeypatch, window):
    def solve(settings, slots, method, progress):
        return Hindsight(
            maps=lambda place: {"where": Table([0], [0], np.array([[slots[place].time, place, len(slots)]]))}
        )

    replace_solver(monkeypatch, solve)
    site = config_in(tmp_path, REGRESSION).sites["fit"]
    for count in range(1, 3 * window):
        model = WindowedModel(site, "lasso", window)
        out = [record for t in range(count) for record in model.update(t, Slot(time=t, heard=[("x",)]))]
        answers = [json.loads(record.data)["values"][0] for record in [*out, *model.flush()] if record.label == "where"]
        assert [time for time, _, _ in answers] == list(range(count))
        for time, place, size in answers:
            assert size == min(window, count)
            assert place >= min(time, window // 8)
            assert size - 1 - place >= min(count - 1 - time, window // 8)


def test_the_default_window_is_bounded_by_the_samples_that_it_holds(tmp_path, monkeypatch):
    sizes = []
    replace_solver(monkeypatch, lambda _, slots, *__: sizes.append(len(slots)) or Hindsight(maps=lambda _: {}))
    monkeypatch.setattr("streams.runtimes.solve.windows.MAX_VALUES", 80)
    config_in(tmp_path, REGRESSION)
    assert main([*map(str, observations(tmp_path, 45))]) == 0
    assert sizes == [20, 20, 20]
    assert len(records(tmp_path / "out", "maps")) == 45


def test_says_what_did_not_converge(tmp_path, monkeypatch, capsys, caplog):
    replace_solver(monkeypatch, lambda _, slots, *__: Hindsight(maps=lambda _: {}, converged=slots[0].time > EPOCH))
    config_in(tmp_path, REGRESSION)
    assert main([*map(str, observations(tmp_path, 15)), "--window", "10s"]) == 0
    assert "2 windows (1 not converged, 1 solved)" in capsys.readouterr().out
    assert "lasso did not converge for 2026-01-01T00:00:00Z to 2026-01-01T00:00:09Z" in caplog.text


@pytest.mark.slow
def test_keeps_rejects_and_the_last_map_and_refuses_a_used_folder(tmp_path):
    config_in(tmp_path, REGRESSION + "emit_every = 20\n")
    tomostream(*(words := observations(tmp_path, 50)))
    maps = records(tmp_path / "out", "maps")
    assert [one["time"] - EPOCH for one in maps] == [0, 20, 40, 49]
    np.testing.assert_allclose(maps[0]["values"], [[1], [0]], atol=1e-4)
    assert [reject["line"] for reject in records(tmp_path / "out", "rejects")] == [51]
    assert "already holds results" in tomostream(*words, status=1).stderr
    assert records(tmp_path / "out", "maps") == maps


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--method laso", "did you mean 'lasso'?"),
        ("--window 3", "less than 8 slots of fit"),
        ("--window soon", "--window: "),
    ],
)
@pytest.mark.slow
def test_bad_options_are_one_line(tmp_path, words, message):
    config_in(tmp_path, REGRESSION)
    assert message in tomostream(*observations(tmp_path, 5), *words.split(), status=1).stderr
