"""Sums up the cells of maps over time: for each, how often it was known, and its mean, lowest and highest value.

A cell is known by a hash of its row's and its column's labels, so maps whose rows come and go need no special care.
"""

import hashlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby

import msgspec
import numpy as np

from operators.batch import Array
from streams.outputs.web.store.frames import Frame, cut_up

CELL = np.dtype([("key", "<i8"), ("count", "<f4"), ("mean", "<f4"), ("low", "<f4"), ("high", "<f4")])
COLUMN_BITS = 26
"""The low bits of a key are its column's, so the cells of one row lie together when they are sorted."""
_LABELS, _NUMBERS = msgspec.json.Decoder(list[str | int | float]), msgspec.json.Decoder(list[float | None])


def keys_of(rows: Iterable[object], columns: Iterable[object]) -> Array:
    """The keys of these cells, rows by columns."""
    high, low = (np.array([_hash(str(label)) for label in labels], np.int64) for labels in (rows, columns))
    keys: Array = (high >> COLUMN_BITS << COLUMN_BITS)[:, None] | (low & (1 << COLUMN_BITS) - 1)
    return keys


def of_frames(frames: Iterable[Frame]) -> list[Array]:
    """Summaries that together cover the frames. A damaged record is left out."""
    summaries = []
    parts = sorted(filter(None, (cut_up(data) for frame in frames for data in frame)), key=lambda part: part[0])
    for labels, same in groupby(parts, lambda part: part[0]):
        texts = [values for _, values in same]
        try:
            summaries.append(_of_values(labels, texts))
        except ValueError:
            summaries += filter(len, (_of_one(labels, text) for text in texts))
    return summaries


def merged(summaries: Sequence[Array]) -> Array:
    """One summary of them all, sorted by key."""
    cells = np.frombuffer(b"".join([one.tobytes() for one in summaries]), CELL)
    return combined(cells, cells["key"])


def combined(cells: Array, groups: Array) -> Array:
    """One cell for each group, in their order, with the group as its key."""
    order = np.argsort(groups, kind="stable")
    cells, groups = cells.take(order), groups[order]
    starts = np.flatnonzero(np.append(True, groups[1:] != groups[:-1])[: len(groups)])
    result = cells.take(starts)
    result["key"] = groups[starts]
    if len(starts) < len(cells):
        result["count"] = np.add.reduceat(cells["count"], starts)
        result["mean"] = np.add.reduceat(cells["mean"].astype(float) * cells["count"], starts) / result["count"]
        result["low"] = np.minimum.reduceat(cells["low"], starts)
        result["high"] = np.maximum.reduceat(cells["high"], starts)
    return result


def of_values(keys: Array, values: Array) -> Array:
    """The summary of an array of times by cells. A cell that was never known is left out."""
    known = np.isfinite(values)
    cells = np.empty(len(keys), CELL)
    cells["key"], cells["count"] = keys, known.sum(0)
    with np.errstate(over="ignore"):
        cells["mean"] = values.sum(0, where=known) / np.maximum(cells["count"], 1)
        cells["low"], cells["high"] = np.fmin.reduce(values), np.fmax.reduce(values)
    return cells.compress(cells["count"] > 0)


def _of_values(labels: tuple[bytes, bytes], texts: list[bytes]) -> Array:
    keys = _keys(*labels)
    numbers = _NUMBERS.decode(b"[%s]" % b",".join(texts).translate(None, b"[]"))
    return of_values(keys, np.array(numbers, float).reshape(len(texts), len(keys)))


def _of_one(labels: tuple[bytes, bytes], text: bytes) -> Array:
    try:
        return _of_values(labels, [text])
    except ValueError:
        return np.empty(0, CELL)


@lru_cache(maxsize=32)
def _keys(rows: bytes, columns: bytes) -> Array:
    return keys_of(_LABELS.decode(rows), _LABELS.decode(columns)).ravel()


@lru_cache(maxsize=1 << 15)
def _hash(label: str) -> int:
    return int.from_bytes(hashlib.blake2b(label.encode(errors="replace"), digest_size=8).digest(), signed=True)
