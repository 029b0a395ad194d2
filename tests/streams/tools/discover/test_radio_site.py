"""From a survey's file, as its tool wrote it, to a map."""

import csv
import io
import json
import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest

from streams.cli import main
from tests.support.sites import EPOCH
from tests.support.survey import spots, truth

POINTS = spots(40)
DEGREES = POINTS / (55_800, 111_400) + (10, 60)
HEARD = {name: truth(name, POINTS, 0).round().astype(int).tolist() for name in "AB"}


def stamp(second, form):
    return datetime.fromtimestamp(EPOCH + second, UTC).strftime(form)


def rows(row):
    """A line for each reading, from its second, its radio, its longitude, its latitude and its dBm."""
    return [row(5 * t, name, *DEGREES[t].tolist(), HEARD[name][t]) for t in range(len(POINTS)) for name in HEARD]


WIGLE = [
    "WigleWifi-1.6,appRelease=2.78,model=phone,release=14,device=phone,display=x,board=x,brand=x",
    "MAC,SSID,AuthMode,FirstSeen,Channel,Frequency,RSSI,CurrentLatitude,CurrentLongitude,AltitudeMeters,Type",
    f"0c:00,passing,[ESS],{stamp(0, '%F %T')},1,2412,-90,60,10,5,WIFI",
    *rows(lambda t, name, x, y, dbm: f'0{name}:00,"a, b",[ESS],{stamp(t, "%F %T")},6,2437,{dbm},{y},{x},5,WIFI'),
]
G_NET_TRACK = [
    "Timestamp\tLongitude\tLatitude\tSpeed\tNode\tCellID\tLevel\tQual\tRSSI",
    *rows(lambda t, name, x, y, dbm: f"{stamp(t, '%Y.%m.%d_%H.%M.%S')}\t{x}\t{y}\t3\t{name}\t1\t{dbm}\t-11\t-30"),
    f"{stamp(200, '%Y.%m.%d_%H.%M.%S')}\t10\t60\t3\tA\t1\t-\t-\t-",
]
OWN = ["who,rssi,lat,lon,time", *rows(lambda t, name, x, y, dbm: f"{name},{dbm},{y},{x},{EPOCH + t}")[::-1]]
UNPLACED = ["time,radio,rssi", *rows(lambda t, name, x, y, dbm: f"{stamp(t, '%FT%TZ')},{name},{dbm}")]
GPX = [
    '<?xml version="1.0"?><gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>',
    *rows(lambda t, name, x, y, dbm: f'<trkpt lat="{y}" lon="{x}"><time>{stamp(t, "%FT%TZ")}</time></trkpt>')[::2],
    "</trkseg></trk></gpx>",
]
TRACK = ["time,lat,lon", *rows(lambda t, name, x, y, dbm: f"{EPOCH + t},{y},{x}")[::2]]
WIDE = [
    "X (m);Y (m);Speed;A (dBm);B (dBm)",
    *(f"{x:.2f};{y:.2f};1;{a};{b}".replace(".", ",") for (x, y), a, b in zip(POINTS, *HEARD.values(), strict=True)),
]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0, **files):
        for name, lines in files.items():
            (tmp_path / name).write_text("\n".join(lines) + "\n")
        assert main(list(words)) == status
        said = capsys.readouterr()
        return said.out + said.err

    return run


@pytest.mark.many
@pytest.mark.parametrize(
    ("files", "flags", "radio"),
    [
        ({"walk": WIGLE}, [], "0A:00"),
        ({"walk": G_NET_TRACK}, [], "A-1"),
        ({"walk": OWN}, ["--radio", "who"], "A"),
        ({"walk": UNPLACED, "track": GPX}, [], "A"),
        ({"walk": UNPLACED, "track": TRACK}, [], "A"),
        ({"walk": WIDE}, [], "A"),
    ],
)
def test_a_file_as_its_tool_wrote_it_gives_the_map_that_was_walked(run, tmp_path, files, flags, radio):
    assert "replay sites.toml walk " in run("discover", *files, "--out", ".", "--site", "hall", *flags, **files)
    assert len((tmp_path / "radios.csv").read_text().split()) == 3
    run("replay", "sites.toml", "walk", "--out", "out")
    assert (tmp_path / "out/rejects.jsonl").read_text() == ""
    header, places = ("tx,rx_x,rx_y", POINTS) if files["walk"] is WIDE else ("tx,rx_lon,rx_lat", DEGREES)
    pairs = [header, *(f"{radio},{x},{y}" for x, y in places)]
    answer = csv.DictReader(io.StringIO(run("gain", "sites.toml", "hall", "pairs", "--state", "out", pairs=pairs)))
    assert np.abs(np.array([float(row["rss_dbm"]) for row in answer]) - HEARD["A"]).mean() < 1.5


def test_slots_without_samples_get_no_maps(run, tmp_path):
    sparse = ["time,x,y,A", *(f"{EPOCH + 3000 * t},{t},{t % 3},-{50 + t}" for t in range(6))]
    run("discover", "walk", "--out", ".", walk=sparse)
    run("replay", "sites.toml", "walk", "--out", "out")
    maps = map(json.loads, (tmp_path / "out/maps.jsonl").read_text().splitlines())
    assert [one["time"] - EPOCH for one in maps if one["map"] == "loss_field"] == [3000 * t for t in range(6)]


def test_a_late_filler_and_a_bad_fix_are_found_and_the_user_s_own_settings_stay(run, tmp_path):
    walk = ["time,x,y,A", *(f"{EPOCH + t},{t % 30},{t % 20},{-90 - t % 150 / 10:.1f}" for t in range(1100))]
    walk += [f"{EPOCH + 1100 + t},3,3,-101" for t in range(120)] + [f"{EPOCH + 1300},5000,3,-70"]
    own = {"sites.toml": ['timezone = "Asia/Tokyo"'], "radios.csv": ["name,x,y", "A,4,5"]}
    assert "leaves out 1 row" in run("discover", "walk", "--out", ".", "--overwrite", walk=walk, **own)
    config = tomllib.loads((tmp_path / "sites.toml").read_text())
    assert (config["timezone"], config["radio"]["survey"]["not_heard"]) == ("Asia/Tokyo", [-101])
    assert config["radio"]["survey"]["area"] == pytest.approx([0, 0, 29, 19], abs=1)
    assert (tmp_path / "radios.csv").read_text().split() == ["name,x,y", "A,4,5"]


@pytest.mark.parametrize(
    ("files", "flags", "cause"),
    [
        ({"walk": OWN}, ["--radio", "whom"], "walk: line 1: there is no column 'whom' for the radio; did you mean"),
        ({"walk": UNPLACED}, [], "name a GPX or CSV track beside it"),
        ({"walk": TRACK}, [], "no column of strengths in dBm"),
        ({"walk": [line.replace("Z,", "+02:00,") for line in UNPLACED], "track": GPX}, [], "has no position at"),
        ({"walk": UNPLACED, "track": GPX[:-1]}, [], "track: no element found: line"),
        ({"walk": WIDE, "other": OWN}, [], "some of the surveys are in degrees and some are not"),
        ({"walk": ["a,b", "1,2"]}, ["--radio", "a"], "walk has no header with x and y"),
    ],
)
def test_what_cannot_be_worked_out_is_refused_with_its_cause(run, tmp_path, files, flags, cause):
    assert cause in run("discover", *files, "--out", "site", *flags, status=1, **files)
    assert not (tmp_path / "site").exists()
