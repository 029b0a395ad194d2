import pytest

from tests.support.collectors import example


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return example(tmp_path_factory.mktemp("example"))
