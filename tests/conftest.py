"""Fixtures that tests in several packages share."""

import uuid

import pytest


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
