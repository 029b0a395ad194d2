import base64

import numpy as np
import pytest
from playwright.sync_api import expect

from operators.radio.frame import Projection
from operators.radio.operator import RadioOperator
from streams.outputs.web import PageCache, serve
from streams.records import map_records
from tests.support.sites import config_in
from tests.support.survey import ACCESS_POINTS, spots, walked
from tests.support.web import ask, at

PROJECTION = Projection.around((10, 60, 10, 60))
AREA = PROJECTION.to_site([0, 0, 30, 20]).tolist()
SITES = f"""
[radio.office]
slot = "1m"
nodes = "nodes.csv"
coordinates = "degrees"
area = {AREA}
cell = 2.6
plans = [{{ floor = 1, image = "first.svg" }}, {{ floor = 2, image = "sites.toml" }}]
[radio.hall]
slot = "1m"
area = [0, 0, 5, 5]
"""
PLAN = '<?xml version="1.0"?>\n<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 3 2"><path d="M1 0V2H2"/></svg>'


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder, places = tmp_path_factory.mktemp("radio"), PROJECTION.to_site(list(ACCESS_POINTS.values())).tolist()
    (folder / "first.svg").write_text(PLAN)
    nodes = "".join(f"{name},{lon},{lat},1\n" for name, (lon, lat) in zip(ACCESS_POINTS, places, strict=True))
    config = config_in(folder, SITES, nodes="name,lon,lat,floor\n" + nodes)
    operator, cache = RadioOperator(config.sites["office"].settings), PageCache(config.sites)
    lon, lat = np.tile(PROJECTION.to_site(spots(40)), (4, 1)).T
    for floor in (1, 2):
        lost = dict.fromkeys(ACCESS_POINTS, 20 * (floor - 1))
        operator.update(walked(spots(40), floor, lost, shadowing_db=1, rx_lon=lon, rx_lat=lat, rx_floor=floor))
    for name, table in (operator.maps() | operator.slow_maps()).items():
        for record in map_records("office", name, at(0), True, table):
            cache.feed("maps", record.data)
    with serve(cache, ("127.0.0.1", 0)) as url:
        yield url


def test_coverage_is_a_grid_of_one_floor(url):
    first, second = (ask(url, "coverage", site="office", floor=floor) for floor in (1, 2))
    assert first == ask(url, "coverage", site="office")
    assert [first["radios"][first["server"][row][column]] for row, column in ((1, 1), (1, -2), (-2, -3))] == [*"ABC"]
    assert np.mean(first["rss_dbm"]) - np.mean(second["rss_dbm"]) == pytest.approx(20, abs=2)
    own = ask(url, "coverage", site="office", radio="B")
    assert own["rss_dbm"][1][-2] == first["rss_dbm"][1][-2] > own["rss_dbm"][1][1] + 15
    assert "it has 1, 2" in ask(url, "coverage", 404, site="office", floor=3)["error"]


def test_geojson_tiles_the_area_with_closed_anticlockwise_rings(url):
    features = ask(url, "geojson", site="office")["features"]
    rings = np.array([one["geometry"]["coordinates"][0] for one in features if one["properties"]["kind"] == "coverage"])
    assert (rings[:, 0] == rings[:, -1]).all()
    x, y = (rings - AREA[:2]).T
    areas = (x[:-1] * y[1:] - x[1:] * y[:-1]).sum(axis=0) / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx((AREA[2] - AREA[0]) * (AREA[3] - AREA[1]), rel=0.01)
    radios = {one["properties"]["radio"]: one["geometry"] for one in features if one["properties"]["kind"] == "radio"}
    assert PROJECTION.to_plane(radios["B"]["coordinates"]) == pytest.approx(ACCESS_POINTS["B"], abs=0.5)
    assert "degrees" in ask(url, "geojson", 400, site="hall")["error"]


def test_only_an_image_is_served_as_a_plan(url):
    plan = ask(url, "plan", site="office", floor=1)
    assert plan["image"] == "data:image/svg+xml;base64," + base64.b64encode(PLAN.encode()).decode()
    assert plan["area"] == pytest.approx(AREA)
    assert "not a PNG" in ask(url, "plan", 409, site="office", floor=2)["error"]
    ask(url, "plan", 404, site="office", floor=3)


def test_the_page_draws_each_floor_over_its_plan(url, page):
    page.goto(f"{url}/#site=office")
    coverage = page.get_by_role("img", name="Coverage")
    expect(coverage.locator(".imagelayer image")).to_have_count(1)
    page.get_by_label("Radio").select_option("B")
    expect(page.get_by_text("What is heard of B")).to_be_visible()
    assert "radio=B" in page.get_by_role("link", name="GeoJSON").get_attribute("href")
    page.get_by_role("link", name="Measure next").click()
    expect(page.get_by_role("img", name="Measure next")).to_be_visible()
    page.get_by_label("Floor").select_option("2")
    expect(page.get_by_text("No plan is shown")).to_be_visible()
    page.complaints[:] = [said for said in page.complaints if "409" not in said]


def test_the_page_draws_no_walker_and_saves_the_coverage_as_a_picture(url, page):
    page.goto(f"{url}/#site=office&radio=B")
    expect(page.get_by_role("img", name="Loss field").locator(".point")).to_have_count(len(ACCESS_POINTS))
    with page.expect_download() as saving:
        page.get_by_role("button", name="Save picture").click()
    assert saving.value.suggested_filename == "office-B.png"
    picture = saving.value.path().read_bytes()
    assert picture.startswith(b"\x89PNG")
    assert len(picture) > 20_000  # a blank one is a tenth of that
