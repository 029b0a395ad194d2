import json

import msgspec
import pytest

from operators.batch import Batch
from operators.traffic.samples import Flow
from streams.core.samples.columns import render, to_batch
from streams.core.samples.sparse import without_sparse

PLAIN = {"kind": "flow", "site": "core", "time": 60, "source": "A", "target": "B", "bytes": 5}
FULL = PLAIN | {
    "src_addr": "2001:db8::1",
    "dst_addr": "192.0.2.1",
    "proto": 17,
    "src_as": 2**32 - 1,
    "caveats": "egress",
}


def batch_of(*samples, struct=Flow):
    return to_batch([msgspec.convert(sample, struct) for sample in samples], None)[0]


def rows(batch):
    return [json.loads(render("core", batch, row)) for row in range(len(batch))]


def test_the_lean_type_gives_the_same_columns_or_refuses():
    lean, full = batch_of(PLAIN, struct=without_sparse(Flow)), batch_of(PLAIN)
    assert (rows(lean), [*lean.numbers, *lean.names]) == (rows(full), [*full.numbers, *full.names])
    with pytest.raises(msgspec.ValidationError):
        batch_of(FULL, struct=without_sparse(Flow))


def test_batches_with_and_without_sparse_columns_join_and_are_saved():
    joined = Batch.load("flow", Batch.join([batch_of(PLAIN), batch_of(FULL, PLAIN), batch_of(PLAIN)]).save())
    assert rows(joined) == [sample | {"sampling": 1} for sample in (PLAIN, FULL, PLAIN, PLAIN)]


def test_text_is_read_where_it_means_something():
    (row,) = rows(batch_of(PLAIN | {"proto": "udp", "src_port": "53", "dst_port": "70000", "src_addr": "a-host"}))
    assert row == PLAIN | {"sampling": 1, "proto": 17, "src_port": 53}


def test_whole_numbers_that_were_saved_as_floats():
    (row,) = rows(batch_of(PLAIN | {"proto": "6.0", "dst_port": "443.0", "src_port": "443.5"}))
    assert row == PLAIN | {"sampling": 1, "proto": 6, "dst_port": 443}
