import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.core.samples.lines import Lines, Partition
from streams.core.samples.route import route
from streams.errors import UserError
from streams.inputs.config import load_config
from streams.inputs.formats import Hints, choose
from tests.support.sites import EPOCH, Rig, config_in
from tests.support.survey import ACCESS_POINTS, spots, truth

SITES = """
[radio.office]
slot = "1s"
nodes = "office.csv"
area = [0, 0, 30, 20]
cell = 5
emit_every = 1000
[radio.campus]
slot = "1s"
nodes = "campus.csv"
coordinates = "degrees"
area = [10, 60, 10.02, 60.01]
"""
OFFICE = "name,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in ACCESS_POINTS.items()) + "aa:bb-CC,,\n"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return config_in(
        tmp_path_factory.mktemp("survey"), SITES, office=OFFICE, campus="name,lat,lon\nroof,60.005,10.01\n"
    )


def read(config, text, name="survey.csv"):
    return choose(config, name, text.encode(), Hints()).read(Lines.numbered(Partition(name), text.encode()))


def test_each_cell_under_a_radio_is_a_sample(config):
    reading = read(config, "Site walk\nTimestamp;X;Y;Floor;Device;a;AA:BB-cc;B;C;Note\n60;1,5;2;3;p7;-51,5;-70;;127;hi")
    assert [(one.tx, one.rss_dbm) for one in reading.samples] == [("A", -51.5), ("aa:bb-CC", -70), ("C", 100)]
    one = reading.samples[0]
    assert (one.site, one.time, one.rx, one.rx_x, one.rx_y, one.rx_floor, one.survey) == (
        "office",
        60,
        "p7",
        1.5,
        2,
        3,
        True,
    )
    assert [(note.code, note.subject) for note in reading.notes] == [("other_column", "Note")]


def test_a_file_without_times_is_one_moment_and_a_lone_radio_needs_no_name(config, tmp_path):
    (path := tmp_path / "walk.csv").write_text("latitude,longitude,rss_dbm\n60.001,10.002,-99\n60.002,10.002,-200")
    os.utime(path, (EPOCH, EPOCH))
    reading = read(config, path.read_text(), str(path))
    assert [(one.site, one.time, one.tx, one.rx_lat, one.rx_lon) for one in reading.samples] == [
        ("campus", EPOCH, "roof", 60.001, 10.002)
    ]
    assert [note.code for note in reading.notes] == ["not_heard"]


def test_a_file_s_own_marker_is_told_from_a_weak_signal(config):
    rows = "".join(f"\n{t},1,1,-110,{-60 - t}" for t in range(45))
    assert {one.rss_dbm for one in read(config, "time,x,y,A,B" + rows).samples if one.tx == "A"} == {100}
    assert read(config, f"time,x,y,A,B{rows}\n45,1,1,-200,100").samples[0].rss_dbm == 100
    assert read(config, "time,x,y,A,B\n0,1,1,-110,-60").samples[0].rss_dbm == -110


@pytest.mark.parametrize(
    ("row", "detail"),
    [
        ("0,1,,-50,-60", "y is missing"),
        ("0,1,1,-50,weak", "B: 'weak' is not a number"),
        ("0,1,1,-50,64", "B: 64 is not a strength in dBm"),
        ("0,1,1,-5", "the row is cut short"),
    ],
)
def test_a_bad_row_is_rejected_with_its_cause(config, row, detail):
    reading = read(config, f"time,x,y,A,B\n{row}\n1,1,1,-50,-60")
    assert [(fault.line, detail in fault.detail) for fault in reading.faults] == [(1, True)]
    assert reading.lines == [2, 2]


def test_a_survey_of_unlisted_radios_says_what_is_lacking(config):
    with pytest.raises(UserError, match="no column is named after a radio in the nodes of office"):
        read(config, "x,y,WAP001\n1,1,-50")
    with pytest.raises(UserError, match='need coordinates = "degrees" for office'):
        choose(config, "walk", b"lat,lon,A\n60,10,-50", Hints(site="office"))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.text('-0123456789.e ,"x', max_size=6), max_size=7))
def test_any_row_gives_samples_or_a_fault(config, cells):
    reading = read(config, "time,x,y,A,B\n" + ",".join(cells))
    assert not (reading.samples and reading.faults)
    assert all(one.rss_dbm == 100 or -200 < one.rss_dbm < 0 for one in reading.samples)


def test_a_survey_with_pauses_and_markers_raises_no_alert_and_gives_the_path_loss(config):
    points = spots(60)
    heard = [truth(name, points, 0).round(1) for name in ACCESS_POINTS]
    heard[0][::3], heard[1][::4], heard[2][::5] = 100, 127, -200
    rows = zip([EPOCH + t + 500 * (t // 40) for t in range(60)], *points.T, *heard, strict=True)
    text = "\n".join(["time,x,y,A,B,C,D", *(",".join(map(str, row)) for row in rows)]).encode()
    rig = Rig(config)
    routed = route(config, Lines.numbered(Partition("walk"), text), choose(config, "walk", text, Hints()))
    rig.keep(rig.sites["office"].accept(routed.site_batches[0]))
    rig.finish()
    assert (routed.rejects, rig.out["alerts"], rig.reasons()) == ([], [], [])
    last = {record["map"]: record for record in rig.out["maps"]}
    assert last["path_loss"]["values"][1][0] == pytest.approx(2.8, abs=0.25)
    assert last["coverage"]["rows"] == list(ACCESS_POINTS)


def test_a_row_for_each_reading_needs_no_setting_and_counts_the_radios_that_are_not_listed(config):
    reading = read(config, "Time (s),X (m),Y (m),BSSID,RSSI [dBm]\n0,1,2,AA:BB-CC,-60 dBm\n1,1,2,passing,-70\n2,1,2,A,")
    assert [(one.tx, one.rx_y, one.rss_dbm) for one in reading.samples] == [("aa:bb-CC", 2, -60)]
    assert [(note.code, note.subject) for note in reading.notes] == [("other_radio", "passing"), ("not_heard", "")]


def test_a_point_far_outside_the_area_is_rejected_with_its_cause(config):
    reading = read(config, "time,lat,lon,roof\n0,10.01,60.005,-70\n1,60.012,10.01,-70")
    assert [(fault.reason, "far outside the area" in fault.detail) for fault in reading.faults] == [
        ("bad_position", True)
    ]
    assert len(reading.samples) == 1


def test_a_track_places_readings_between_its_fixes_and_not_in_its_gaps(tmp_path):
    sites = SITES.replace("cell = 5", 'tracks = [{ file = "track.csv" }]')
    track = "time,x,y,floor\n100,0,0,1\n110,10,4,2\n900,20,4,2\n"
    config = config_in(tmp_path, sites, office=OFFICE, campus="name,lat,lon\nroof,60.005,10.01\n", track=track)
    reading = read(config, "time,A\n104,-50\n113,-50\n500,-50\n4000,-50")
    assert [(one.rx_x, one.rx_y, one.rx_floor) for one in reading.samples] == [(4, 1.6, 1), (10, 4, 2)]
    assert ["gap" in reading.faults[0].detail, "time zones" in reading.faults[1].detail] == [True, True]


def test_a_missing_plan_is_named_and_a_missing_track_is_refused(tmp_path, caplog):
    site = '[radio.hall]\nslot = "1s"\narea = [0, 0, 9, 9]\n'
    (path := tmp_path / "sites.toml").write_text(site + 'plans = [{ image = "first.png" }]')
    load_config(path)
    assert f"hall: there is no file {tmp_path / 'first.png'}" in caplog.text
    path.write_text(site + 'tracks = [{ file = "walk.gpx" }]')
    with pytest.raises(UserError, match=r"radio\.hall\.tracks: .*walk\.gpx"):
        load_config(path)
