import json

import numpy as np
import pytest

from streams.outputs.web import serve
from streams.outputs.web.store.recording import open_recording
from tests.support.broker import wait_for
from tests.support.command import records, tomostream
from tests.support.sites import config_in, jsonl
from tests.support.web import alert, ask, at, map_data, serving, site

HOSTS = [f"h{number}" for number in range(300)]


def matrix(slot):
    return map_data("a", "latency", slot, HOSTS, HOSTS, np.full((300, 300), slot))


@pytest.fixture
def folder(tmp_path):
    mesh = site("a", "latency", nodes=[{"name": host} for host in HOSTS])
    (tmp_path / "sites.json").write_text(json.dumps([mesh.to_json()]))
    (tmp_path / "alerts.jsonl").write_bytes(jsonl([alert("a", "h1", 0).record().data]))
    return tmp_path


def held(url):
    if not ask(url, "sites")["sites"][0]["maps"]:
        return []
    return ask(url, "history", site="a", map="latency", row="h299", column="h0")["values"]["h299"]["h0"]


@pytest.mark.slow
def test_view_gives_the_maps_that_replay_wrote(tmp_path):
    config_in(tmp_path, '[regression.fit]\nslot = "1m"\nfeatures = 2\n')
    common = {"kind": "observation", "site": "fit"}
    samples = jsonl({**common, "time": at(n), "features": [1, n % 3], "value": 2 * (n % 3)} for n in range(20))
    tomostream("replay", tmp_path / "sites.toml", "-", "--out", tmp_path / "out", stdin=samples)
    written = [one for one in records(tmp_path / "out", "maps") if one["map"] == "coefficients"]
    assert len(written) == 20
    with serving("view", tmp_path / "out") as url:
        assert ask(url, "sites")["source"] == "recording"
        for one in written:
            assert ask(url, "map", site="fit", map="coefficients", time=one["time"]).items() <= one.items()


def test_view_of_another_folder_is_one_line(tmp_path):
    assert "is not the folder of a replay" in tomostream("view", tmp_path, status=1).stderr


def test_damage_and_unfinished_maps_are_left_out(folder):
    lines = [*matrix(0), b"garbage", *matrix(1)[:1], *matrix(2), *matrix(3)[1:], *matrix(2)]
    (folder / "maps.jsonl").write_bytes(jsonl(lines))
    with open_recording(folder) as cache, serve(cache, ("127.0.0.1", 0)) as url:
        wait_for(lambda: not cache.loading, "the index")
        assert held(url) == [0, 2]
        assert f"damaged line at byte {len(jsonl(matrix(0))):,}" in ask(url, "sites")["problems"][0]
        assert ask(url, "incidents")["total"] == 1


@pytest.mark.slow
def test_the_file_may_appear_grow_and_be_written_anew(folder):
    path, text = folder / "maps.jsonl", jsonl(matrix(0) + matrix(1))
    with open_recording(folder) as cache, serve(cache, ("127.0.0.1", 0)) as url:
        wait_for(lambda: "Cannot read maps.jsonl" in str(ask(url, "sites")["problems"]), "the complaint")
        path.write_bytes(text[:-10])
        wait_for(lambda: held(url) == [0], "the first map")
        with open(path, "ab") as file:
            file.write(text[-10:])
        wait_for(lambda: held(url) == [0, 1], "the second map")
        (folder / "new").write_bytes(jsonl(matrix(5) + matrix(6) + matrix(7)))
        (folder / "new").replace(path)
        wait_for(lambda: ask(url, "sites")["sites"][0]["last"] == at(7), "the new file")
        assert held(url) == [5, 6, 7]
        assert ask(url, "sites")["problems"] == []
