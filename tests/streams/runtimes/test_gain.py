import csv
import io
import math
from itertools import permutations

import pytest

from streams.errors import UserError
from streams.inputs.config import load_config
from streams.runtimes.gain import predict
from tests.support.command import tomostream
from tests.support.sites import EPOCH, config_in, jsonl

RADIOS = {"a": (0, 0), "b": (10, 0), "c": (10, 10), "d": (0, 10), "e": (5, 0), "f": (0, 3)}
SITES = '[radio.hall]\nslot = "1s"\nnodes = "radios.csv"\ncell = 1\n[regression.fit]\nslot = "1s"\nfeatures = 1\n'


def free_space(metres):
    return -35 - 25 * math.log10(metres)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gain")
    config_in(folder, SITES, radios="name,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in RADIOS.items()))
    samples = [
        {"kind": "rss", "site": "hall", "time": EPOCH + t, "tx": a, "rx": b}
        | {"rss_dbm": free_space(math.dist(RADIOS[a], RADIOS[b]))}
        for t in range(60)
        for a, b in permutations(RADIOS, 2)
    ]
    tomostream("replay", "sites.toml", "-", "--out", "out", cwd=folder, stdin=jsonl(samples))
    return folder


@pytest.mark.slow
def test_rows_come_back_with_a_prediction_and_names_stay_text(folder):
    pairs = b"TX;tx_x;tx_y;rx_x;rx_y\n=cmd;2;2,5;8;2,5\n;-1;0;3;3\n"
    done = tomostream("gain", "sites.toml", "hall", "-", "--state", "out/state", cwd=folder, stdin=pairs)
    header, *rows = csv.reader(io.StringIO(done.stdout))
    assert "hall has never heard =cmd" in done.stderr
    assert header == ["tx", "tx_x", "tx_y", "rx_x", "rx_y", "rss_dbm"]
    assert [row[:5] for row in rows] == [["'=cmd", "2", "2.5", "8", "2.5"], ["", "-1", "0", "3", "3"]]
    assert [float(row[5]) for row in rows] == pytest.approx([free_space(6), free_space(5)], abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("site", "state", "message"),
    [("hal", "out", "did you mean 'hall'"), ("fit", "out", "needs a radio site"), ("hall", "none", "no saved state")],
)
def test_a_wrong_request_says_why(folder, site, state, message):
    pairs = b"tx_x,tx_y,rx_x,rx_y\n"
    assert (
        message
        in tomostream("gain", "sites.toml", site, "-", "--state", state, cwd=folder, stdin=pairs, status=1).stderr
    )


def test_a_radio_s_name_stands_for_its_place_and_the_deviation_grows_with_distance(folder):
    (folder / "named.csv").write_text("tx,rx,rx_x,rx_y,deviation_db\na,c,,,1\na,,6,8,1\na,,90000,0,1\n")
    header, *rows = predict(load_config(folder / "sites.toml"), "hall", folder / "named.csv", folder / "out", True)
    assert header[-3:] == ["measured_deviation_db", "rss_dbm", "deviation_db"]
    assert [float(row[-2]) for row in rows[:2]] == pytest.approx([free_space(200**0.5), free_space(10)], abs=0.5)
    assert float(rows[1][-1]) < 2
    assert float(rows[2][-1]) > 20


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ("tx,rx\naa,b\n", "line 2: the site knows no position of 'aa'"),
        ("tx,rx_x,rx_y\na,1,\n", "line 2: rx_y is missing"),
        ("tx_x,tx_y\n1,1\n", "no header line has the columns tx_x, tx_y, rx_x, rx_y"),
        ("tx,rx,rx_lat,rx_lon\na,b,60,10\n", "line 2: the row has rx_lat, but the site takes rx_x and rx_y"),
        ("tx,rx,rx_floor\na,b,5000\n", "line 2: rx_floor"),
        ("tx,rx,rx_flor\na,b,1\n", "did you mean 'rx_floor'"),
    ],
)
def test_a_pair_that_cannot_be_placed_says_why(folder, pairs, message):
    (folder / "bad.csv").write_text(pairs)
    with pytest.raises(UserError, match=message):
        predict(load_config(folder / "sites.toml"), "hall", folder / "bad.csv", folder / "out")
