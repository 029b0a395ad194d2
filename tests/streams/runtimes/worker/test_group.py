"""Workers come and go. They share nothing but the broker."""

import re
import signal
import time
from datetime import datetime

from tests.support.pipeline import recording, wait_shared


def test_workers_join_and_leave_and_a_dead_one_is_replaced_within_20_seconds(pipeline_with):
    pipeline, slots = pipeline_with(kafka=""), recording(80)
    first = pipeline.start()
    pipeline.feed(slots[:20])
    wait_shared(first)

    second = pipeline.start()
    pipeline.feed(slots[20:35])
    wait_shared(first, second)
    pipeline.feed(slots[35:50])
    pipeline.check()

    assert first.stop() == 0
    third = pipeline.start()
    pipeline.feed(slots[50:60])
    wait_shared(second, third)

    second.kill()
    died = time.time()
    # Half of these wait in the dead worker's partitions. They must hold the other's sites back, and not be late.
    pipeline.feed(slots[60:])
    wait_shared(third)
    took_over = re.findall(r"(\S+) INFO .*sites here", third.log)[-1]
    assert datetime.fromisoformat(took_over).timestamp() - died < 20
    pipeline.check()


def test_a_worker_frozen_past_its_timeout_does_no_harm_when_woken(pipeline):
    slots = recording(80)
    sleeper, other = pipeline.start(), pipeline.start()
    wait_shared(sleeper, other)
    pipeline.feed(slots[:25])
    sleeper.process.send_signal(signal.SIGSTOP)
    pipeline.feed(slots[25:50])
    wait_shared(other)
    pipeline.check()

    turns = sleeper.log.count("sites here")
    sleeper.process.send_signal(signal.SIGCONT)
    pipeline.feed(slots[50:65])
    sleeper.wait(lambda: sleeper.log.count("sites here") > turns, "it to join again")
    wait_shared(sleeper, other)
    pipeline.feed(slots[65:])
    pipeline.check()
    assert (sleeper.stop(), other.stop()) == (0, 0)
