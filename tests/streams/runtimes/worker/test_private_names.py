"""A worker on a release of aiokafka that lacks a private name which the worker sets."""

from tests.support.worker import Worker

RENAMED = """
import sys
from aiokafka.consumer.fetcher import Fetcher
from streams.cli import main

made = Fetcher.__init__

def without_the_name(self, *arguments, **keywords):
    made(self, *arguments, **keywords)
    del self._max_partition_fetch_bytes

Fetcher.__init__ = without_the_name
sys.exit(main())
"""


def test_the_worker_does_not_start_and_says_which_name_is_gone(pipeline_with, tmp_path):
    pipeline = pipeline_with()
    (tmp_path / "renamed.py").write_text(RENAMED)
    with Worker(pipeline.config.path, module="renamed", env={"PYTHONPATH": str(tmp_path)}) as worker:
        assert worker.process.wait(30) == 1
    assert "has no AIOKafkaConsumer._fetcher._max_partition_fetch_bytes" in worker.log
