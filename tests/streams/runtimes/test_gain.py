import csv
import io
import math
from itertools import permutations

import pytest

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


def test_rows_come_back_with_a_prediction_and_names_stay_text(folder):
    pairs = b"TX;tx_x;tx_y;rx_x;rx_y\n=cmd;2;2,5;8;2,5\n;-1;0;3;3\n"
    done = tomostream("gain", "sites.toml", "hall", "-", "--state", "out/state", cwd=folder, stdin=pairs)
    header, *rows = csv.reader(io.StringIO(done.stdout))
    assert header == ["tx", "tx_x", "tx_y", "rx_x", "rx_y", "rss_dbm"]
    assert [row[:5] for row in rows] == [["'=cmd", "2", "2.5", "8", "2.5"], ["", "-1", "0", "3", "3"]]
    assert [float(row[5]) for row in rows] == pytest.approx([free_space(6), free_space(5)], abs=0.5)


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
