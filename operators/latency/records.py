"""Structured arrays with one record for each pair or group, as plain arrays in a checkpoint."""

import numpy as np

from operators.batch import Array, State


def grown(records: Array, count: int) -> Array:
    """The records, followed by zeros up to `count`."""
    return np.concatenate([records, np.zeros(count - len(records), records.dtype)])


def save_records(records: Array) -> State:
    """One array for each field."""
    return {field: np.ascontiguousarray(records[field]) for field in records.dtype.names or ()}


def load_records(dtype: np.dtype[np.void], state: State) -> Array:
    """The inverse of `save_records`."""
    records = np.zeros(len(next(iter(state.values()))), dtype)
    for field in dtype.names or ():
        records[field] = state[field]
    return records
