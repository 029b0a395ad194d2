"""The columns of flow samples that serve the site's checks and its talkers, rather than its sums."""

from collections.abc import Sequence

import numpy as np

from operators.addresses import address_text, is_given
from operators.arrays import mixed
from operators.batch import Array, Floats, Names
from operators.traffic.flow_sample import BINNED, EGRESS, INTERNAL, NEXT_HOP, NO_BYTES, RATE
from operators.traffic.talkers.sample import SAMPLED
from streams.inputs.collectors.flows.pending import FlowRecords

_UNSPECIFIED = 0xFFFF << 32
"""The low half of 0.0.0.0."""


def unsigned(numbers: Floats, dtype: np.typing.DTypeLike) -> Array:
    """Numbers as an unsigned type, with 0 for those that do not fit."""
    column = numbers.astype(dtype)
    column[column != numbers] = 0
    return column


def talker_columns(records: FlowRecords) -> dict[str, Array]:
    """The columns of `TALKER_FIELDS`."""
    return {name: one if one.ndim > 1 else unsigned(one, SAMPLED[name]) for name, one in records.talkers.items()}


def is_specified(addresses: Array) -> Array:
    """The mask of the addresses that are given, and are not 0.0.0.0."""
    given: Array = is_given(addresses) & (addresses[:, 1] != _UNSPECIFIED)
    return given


def signs_of_life(groups: Sequence[Array], source: Array, start: Floats, end: Floats, slot: float) -> Array:
    """Of each mask of ignored records, one for each router and range of slots.

    They become samples without bytes, which tell the site that the router exports, and so that its absent flows are 0.
    """
    signs = np.zeros(len(source), bool)
    for group in groups:
        if len(rows := group.nonzero()[0]):
            slots = np.floor(start[rows] / slot), np.ceil(end[rows] / slot)
            signs[rows[np.unique(mixed([source[rows], *slots]), return_index=True)[1]]] = True
    return signs


def caveats(
    records: FlowRecords, counted: Array, empty: Array, internal: Array, suspect: Array, default: Floats, strayed: Array
) -> Names | None:
    """The column `caveats`, unless it would be empty. `suspect` is about rates, and `strayed` about next hops."""
    flags = {NO_BYTES: empty, INTERNAL: internal, EGRESS: counted & records.egress}
    flags |= {} if records.binned is None else {BINNED: counted & records.binned}
    suspect, strayed = suspect & counted, strayed & counted
    if not len(rows := np.logical_or.reduce([*flags.values(), suspect, strayed]).nonzero()[0]):
        return None

    def words(row: int) -> str:
        said = [word for word, flagged in flags.items() if flagged[row]]
        said += [f"{RATE}={records.sampling[row]:.10g}/{default[row]:.10g}"] if suspect[row] else []
        said += [f"{NEXT_HOP}={address_text(records.next_hop[row])}"] if strayed[row] else []
        return " ".join(said)

    parts = [*flags.values(), suspect * records.sampling, suspect * default, *(strayed * records.next_hop.T)]
    _, examples, example = np.unique(mixed([part[rows] for part in parts]), return_index=True, return_inverse=True)
    distinct = Names.of(["", *map(words, rows[examples].tolist())])
    codes = np.zeros(len(counted), np.int32)
    codes[rows] = distinct.codes[1:][example]
    return Names(codes, distinct.labels)
