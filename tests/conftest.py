"""Fixtures that tests in several packages share."""

import uuid

import pytest

SLOWEST = ("tests/lab/", "tests/streams/runtimes/worker/", "tests/deploy/")


def pytest_collection_modifyitems(items):
    """The tests that mostly wait go first, so that none is left to run alone at the end."""
    items.sort(key=lambda item: next((n for n, start in enumerate(SLOWEST) if item.nodeid.startswith(start)), 9))


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """The address of a real Kafka broker, which other tests use too: give topics a `prefix`."""
    from tests.support.broker import any_broker

    with any_broker(tmp_path_factory.mktemp("broker")) as address:
        yield address


@pytest.fixture
def prefix():
    """A topic prefix that no other test has."""
    return f"test-{uuid.uuid4().hex[:10]}"
