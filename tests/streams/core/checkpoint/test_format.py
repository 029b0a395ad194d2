from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from operators.batch import Batch, load_batches, nest, part, save_batches
from streams.core.checkpoint import files
from streams.core.checkpoint.format import Damaged, TooNew, dumps, loads
from streams.errors import UserError

DTYPES = st.sampled_from(["?", "u1", "i4", "u8", "f4", "f8", "U3"])
ARRAYS = arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0))


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.dictionaries(st.text(max_size=5), ARRAYS | ARRAYS.map(np.transpose), max_size=4))
@pytest.mark.slow
def test_arrays_come_back_bit_for_bit(state):
    loaded = loads(dumps(state))
    assert list(loaded) == list(state)
    for name, array in state.items():
        assert (loaded[name].dtype, loaded[name].shape) == (array.dtype, array.shape)
        assert loaded[name].tobytes() == array.tobytes()
        assert loaded[name].flags.f_contiguous == array.flags.f_contiguous
        assert loaded[name].flags.writeable


def test_every_flipped_bit_and_every_cut_is_noticed():
    data = dumps({"a": np.arange(5.0), "b": np.array(["x"])})
    for at in range(len(data)):
        for spoilt in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises((Damaged, TooNew)):
                loads(spoilt)


def test_objects_are_never_saved():
    with pytest.raises(TypeError, match="cannot be saved"):
        dumps({"a": np.array([{}])})


def test_a_damaged_file_falls_back_on_the_one_before(tmp_path, caplog):
    for number in range(3):
        files.save(tmp_path, {"number": np.array(number)})
    older, newest = sorted(tmp_path.iterdir())
    newest.write_bytes(newest.read_bytes()[:-1])
    assert files.load(tmp_path)["number"] == 1
    assert "using the one before" in caplog.text
    older.write_bytes(b"")
    with pytest.raises(UserError, match="every checkpoint is damaged"):
        files.load(tmp_path)


def test_a_newer_format_is_reported_and_not_skipped(tmp_path):
    for number in range(2):
        files.save(tmp_path, {"number": np.array(number)})
    newest = max(tmp_path.iterdir())
    newest.write_bytes(b"TOMOSTRM\x63" + newest.read_bytes()[9:])
    with pytest.raises(UserError, match=r"format 99.*upgrade"):
        files.load(tmp_path)


def test_a_batch_of_an_older_format_gains_the_columns_that_it_lacks():
    old = Batch("rss", {"time": np.arange(3.0), "rss_dbm": np.full(3, -60.0), "tx_x": np.ones(3)}, {})
    with patch("streams.core.checkpoint.format.VERSION", 1):
        data = dumps(nest("open", save_batches([old])))
    [batch] = load_batches(part("open", loads(data)))
    assert batch["tx_x"].tolist() == [1, 1, 1]
    assert np.isnan(batch["rx_x"]).tolist() == [True] * 3
    assert [batch.names["channel"].at(row) for row in range(3)] == [""] * 3
    assert "site" not in batch.names
