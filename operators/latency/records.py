"""Structured arrays with one record for each pair or group."""

import numpy as np

from operators.batch import Array


def grown(records: Array, count: int) -> Array:
    """The records, followed by zeros up to `count`."""
    return np.concatenate([records, np.zeros(count - len(records), records.dtype)])
