"""The checkpoints topic, on the real broker."""

import asyncio

import numpy as np
import pytest

from streams.core.checkpoint.format import dumps
from streams.errors import UserError
from streams.kafka import topics
from streams.kafka.writer import Writer
from streams.runtimes.worker.stage2 import checkpoints


def with_writer(pipeline, body):
    async def run():
        writer = Writer(pipeline.config.kafka, lambda error: None)
        await writer.start()
        try:
            return await body(writer, pipeline.config.kafka)
        finally:
            await writer.stop()

    topics.ensure(pipeline.config)
    return asyncio.run(run())


class Owner:
    """Saves as a worker does: three chunks, a manifest, and away with what is older than its last."""

    def __init__(self, writer, settings, place=None):
        self.writer, self.settings, self.place = writer, settings, place

    async def save(self, offset):
        data, before = dumps({"model": np.full(300_000, offset)}), self.place
        self.place = await checkpoints.write(self.writer, self.settings, 0, data, "log", offset)
        if before is not None:
            await checkpoints.delete_before(self.settings, {0: before})


async def latest(settings):
    checkpoint = await checkpoints.read(settings, 0, "log")
    assert (checkpoint.state["model"] == checkpoint.manifest.offset).all()
    return checkpoint.manifest.offset


def test_two_are_kept_and_what_a_crash_left_is_cleaned_away(pipeline):
    async def body(writer, settings):
        assert await checkpoints.read(settings, 0, "log") is None
        owner = Owner(writer, settings)
        await owner.save(10)
        await writer.send(settings.topic("checkpoints"), b"half", b"crashed/0", 0)
        await writer.flush()
        assert await latest(settings) == 10
        for offset in (20, 30, 40):
            await owner.save(offset)
        assert await latest(settings) == 40

    with_writer(pipeline, body)
    assert [message.key.partition(b"/")[2] for message in pipeline.messages("checkpoints")] == [
        *[b"0", b"1", b"2", b"manifest"] * 2
    ]


def test_a_worker_that_lost_its_partition_cannot_spoil_or_hide_the_new_owners(pipeline):
    async def body(writer, settings):
        zombie = Owner(writer, settings)
        await zombie.save(10)
        heir = Owner(writer, settings, zombie.place)
        await heir.save(50)
        await asyncio.gather(zombie.save(11), heir.save(60))
        await zombie.save(12)
        await heir.save(70)
        await zombie.save(13)
        assert await latest(settings) == 70

    with_writer(pipeline, body)


def test_no_checkpoint_follows_an_output_that_the_broker_refused(pipeline):
    with pipeline.admin() as admin:
        admin.create_topics({pipeline.topic("maps"): {"configs": {"max.message.bytes": "100"}}}, wait_for_metadata=True)

    async def body(writer, settings):
        await writer.send(settings.topic("maps"), b"x" * 1000)
        with pytest.raises(UserError, match=r"Kafka refused a record for .*maps"):
            await Owner(writer, settings).save(10)

    with_writer(pipeline, body)
    assert pipeline.messages("checkpoints") == []


def test_a_record_never_expires_while_it_waits_for_a_leader(pipeline):
    async def body(writer, settings):
        await writer.send(settings.topic("maps"), b"x", partition=0)
        (batch,) = writer._producer._message_accumulator._batches[settings.topic("maps"), 0]
        batch._ctime -= 86_400
        assert not batch.expired()

    with_writer(pipeline, body)


def test_with_every_checkpoint_damaged_there_is_none_and_the_log_says_so(pipeline, caplog):
    async def body(writer, settings):
        await checkpoints.write(writer, settings, 0, dumps({"model": np.ones(9)})[:-1], "log", 10)
        await writer.send(settings.topic("checkpoints"), b"chunk", b"other/0", 0)
        await writer.send(settings.topic("checkpoints"), b"not a manifest", b"other/manifest", 0)
        await writer.flush()
        assert await checkpoints.read(settings, 0, "log") is None

    with_writer(pipeline, body)
    assert "passing over it" in caplog.text
    assert "no other is left" in caplog.text
