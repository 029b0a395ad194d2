"""Brings a state of an older format up to date, as far as that is the same for every kind of site.

An operator or a gatherer migrates its own arrays in its `load`, and tells an older state by its keys.
"""

import re
from typing import Any

import numpy as np
from msgspec import inspect

from operators.batch import Batch, State, nest
from streams.core.samples.columns import to_batch
from streams.core.samples.native import sample_types
from streams.text.shapes import fields

_BATCH = re.compile(r"((?:.*/)?([^/]+))/numbers/time")
"""The key that every saved `Batch` has: where it is nested, and the kind of its samples."""


def add_new_columns(state: State) -> State:
    """Give each saved batch the columns of the fields that its kind of sample has gained, holding their defaults."""
    added: State = {}
    for key, times in state.items():
        if (match := _BATCH.fullmatch(key)) and match[2] in sample_types():
            added |= nest(match[1], _defaults(match[2]).select(np.zeros(len(times), np.intp)).save())
    return added | state


def _defaults(kind: str) -> Batch:
    """One row, with a column for each optional field."""
    struct = sample_types()[kind]
    required: dict[str, Any] = {f.name: [] if f.holds(inspect.ListType) else 0 for f in fields(struct) if f.required}
    return to_batch([struct(**required)], None)[0].without(*required)
