import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.radio.frame import Projection
from operators.radio.settings import Radio, RadioSettings
from tests.support.radio import restarted
from tests.support.survey import ACCESS_POINTS, asked, office, rms, spots, walked

CORNER = Projection.around((179.9999, -17.0, -179.9998, -16.9998))


def test_a_degree_has_its_known_length():
    assert Projection.around((10, 59, 11, 61)).metres_a_degree == pytest.approx((55_800, 111_412), abs=1)
    assert Projection.around((10, -1, 11, 1)).metres_a_degree == pytest.approx((111_320, 110_574), abs=1)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.floats(-180, 180), st.floats(-85, 85), st.floats(-5e4, 5e4), st.floats(-5e4, 5e4))
def test_positions_come_back_from_degrees(west, south, x, y):
    projection = Projection.around((west, south, west, south))
    assert projection.to_plane(projection.to_site([x, y])) == pytest.approx([x, y], abs=1e-6)


def test_a_site_across_the_date_line_gives_what_metres_give_and_survives_a_larger_area():
    def degrees(points):
        site = CORNER.to_site(points)
        return np.column_stack([(site[:, 0] + 180) % 360 - 180, site[:, 1]])

    def site(low):
        places = degrees(np.array(list(ACCESS_POINTS.values()))).tolist()
        nodes = tuple(
            Radio(name=name, lon=lon, lat=lat) for name, (lon, lat) in zip(ACCESS_POINTS, places, strict=True)
        )
        return office(nodes=nodes, coordinates="degrees", area=tuple(degrees([[low, low], [30, 20]]).ravel().tolist()))

    points, held, plain, globe = spots(80), spots(50, seed=1), office(), site(0)
    plain.update(walked(points))
    lon, lat = np.tile(degrees(points), (4, 1)).T
    globe.update(walked(points, rx_lon=lon, rx_lat=lat))
    expected = asked(plain, "B", held)[0]
    assert rms(asked(globe, "B", degrees(held))[0] - expected) < 0.2
    assert globe.maps()["loss_field"].rows[0] == pytest.approx(-17 + 1.25 / 110_668, abs=1e-8)
    larger, _ = restarted(globe, site(-5))
    assert rms(asked(larger, "B", degrees(held))[0] - expected) < 0.8
    assert restarted(globe, office())[1] == ["all that was learned, since coordinates changed"]


def test_a_place_is_said_in_latitude_and_longitude():
    frame = RadioSettings(slot=1, coordinates="degrees", area=(10, 60, 10.02, 60.01)).frame
    assert frame.name(558, 557) == "(60.0050, 10.0100)"
    assert frame.details(0, 0) == {"x": 10, "y": 60, "lat": 60, "lon": 10}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"coordinates": "degrees", "area": (0, 0, 500, 300)}, "within 180 of longitude"),
        ({"coordinates": "degrees", "area": (11, 60, 10, 61)}, "west of east"),
        ({"nodes": (Radio(name="a", lat=1, lon=2),)}, 'set coordinates = "degrees"'),
        ({"nodes": (Radio(name="a", x=1),)}, "only one of x and y"),
        ({"nodes": (Radio(name="a"),)}, "needs area"),
    ],
)
def test_positions_that_do_not_fit_the_coordinates_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        RadioSettings(slot=1, **keywords)
