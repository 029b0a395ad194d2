import numpy as np
import pytest

from streams.errors import UserError
from streams.inputs.prometheus.client import Client
from streams.inputs.prometheus.series import one_of
from tests.support.prometheus import openmetrics, prometheus

START = 1_767_225_600
TIMES = START + np.arange(2000) * 15.0
ODD = "xe-0/0/1.0 (a|b)"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    lines = openmetrics("octets", {"job": "a", "port": ODD}, TIMES, range(2000))
    lines += openmetrics("octets", {"job": "b", "port": "xe-0/0/100"}, TIMES + 0.123, [2**53] * 2000)
    lines += openmetrics("odd", {"job": "a"}, TIMES[:3], ["NaN", "+Inf", "-1e-3"])
    with prometheus(tmp_path_factory.mktemp("db"), lines, "--query.max-samples=300") as url:
        yield url


def test_pages_give_each_raw_sample_once_within_the_servers_limit(url):
    a, b = Client(url).series(["octets"], START - 86_400, START + 86_400)
    assert (a.name, a.labels) == ("octets", {"job": "a", "port": ODD})
    assert (a.times.tolist(), a.values.tolist()) == (TIMES.tolist(), list(range(2000)))
    assert (b.times.tolist(), set(b.values)) == ((TIMES + 0.123).tolist(), {2**53})


def test_a_range_has_its_end_and_lacks_its_start(url):
    (one,) = Client(url, 'job="a"').series(["octets"], TIMES[3], TIMES[6])
    assert one.values.tolist() == [4, 5, 6]


def test_values_that_are_no_numbers_arrive(url):
    (one,) = Client(url).series(["odd"], START - 1, START + 60)
    np.testing.assert_array_equal(one.values, [np.nan, np.inf, -0.001])


def test_a_matcher_takes_its_values_literally_and_may_be_long(url):
    where = one_of("port", [ODD, "xe-0/0/1.0", *(f"port {number}" for number in range(1000))])
    assert Client(url).labels(["octets"], START, START + 60, where) == [{"__name__": "octets", "job": "a", "port": ODD}]


def test_an_address_copied_from_the_browser_works(url):
    assert Client(f"{url}/graph?g0.expr=up").now() > START


def test_a_wrong_path_and_a_wrong_query_are_explained(url):
    with pytest.raises(UserError, match=r"does not answer /api/v1 as Prometheus does \(HTTP 404\)"):
        Client(f"{url}/elsewhere").now()
    with pytest.raises(UserError, match=r"refused a query .*error parsing regexp"):
        Client(url, 'job=~"("').series(["octets"], START, START + 60)
