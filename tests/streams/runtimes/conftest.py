from contextlib import ExitStack

import pytest

from tests.support.pipeline import Pipeline


@pytest.fixture
def pipeline_with(tmp_path, broker, prefix):
    """Makes the test's pipeline from the keywords of `Pipeline`. Called again, it rewrites the config."""
    with ExitStack() as stack:
        yield lambda **keywords: stack.enter_context(Pipeline(tmp_path, broker, prefix, **keywords))


@pytest.fixture
def pipeline(pipeline_with):
    return pipeline_with()
