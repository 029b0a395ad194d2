import random

import pytest

from streams.outputs.notify.progress import MAX_LISTED, DeliveryProgress


@pytest.mark.parametrize("owed", [0, 1, MAX_LISTED, MAX_LISTED + 1, 1000])
def test_a_commit_fits_and_never_calls_settled_what_is_owed(owed):
    offsets = range(10**18, 10**18 + 1000)
    progress, left = DeliveryProgress(offsets[0]), set(random.Random(owed).sample(offsets, owed))
    for offset in offsets:
        progress.owe(offset)
        if offset not in left:
            progress.settle(offset)
    assert len(progress.commit()[1]) <= 4096
    restored = DeliveryProgress.from_commit(*progress.commit())
    unsettled = {offset for offset in offsets if not restored.is_settled(offset)}
    assert unsettled == left if owed <= MAX_LISTED else unsettled >= left


def test_what_expired_is_counted_and_no_longer_owed():
    progress = DeliveryProgress.from_commit(10, "owed:3,7")
    assert progress.expire(5) == 1
    assert progress.expire(12) == 3
    assert progress.commit() == (12, "owed:")
