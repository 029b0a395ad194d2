"""Fixtures that tests in several packages share."""

import uuid

import pytest

from tests.support import needs

SLOWEST = ("tests/lab/", "tests/streams/runtimes/worker/", "tests/deploy/")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="skip slow tests, and those that need more than Python")


def pytest_configure(config):
    needs.QUICK = config.getoption("--quick")


def pytest_collection_modifyitems(items):
    """The tests that mostly wait go first, so that none is left to run alone at the end."""
    begun = set()
    for item in items if needs.QUICK else ():
        test = item.nodeid.partition("[")[0]
        if item.get_closest_marker("slow") or (item.get_closest_marker("many") and test in begun):
            item.add_marker(pytest.mark.skip("slow"))
        begun.add(test)
    items.sort(key=lambda item: next((n for n, start in enumerate(SLOWEST) if item.nodeid.startswith(start)), 9))


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """The address of a real Kafka broker, which other tests use too: give topics a `prefix`."""
    from tests.support.broker import any_broker

    needs.skip_if_quick()
    with any_broker(tmp_path_factory.mktemp("broker")) as address:
        yield address


@pytest.fixture
def prefix():
    """A topic prefix that no other test has."""
    return f"test-{uuid.uuid4().hex[:10]}"
