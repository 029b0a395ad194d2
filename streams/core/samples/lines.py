"""Raw input, and where it came from."""

from binascii import hexlify
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from operators.batch import Array
from streams.records import Record, Reject, digest

MAX_LINE_BYTES = 16 << 20
MAX_KEPT_INPUT = 100_000
"""Bytes of input that a reject repeats. Escaped, they still fit a Kafka record."""


class Partition(NamedTuple):
    """A sequence of input that arrives in order: a file, or one partition of a topic."""

    name: str
    number: int | None = None
    """Of a Kafka partition; None for a file."""

    def reject(self, position: int, item: int, reason: str, detail: str, text: bytes | None, site: str = "") -> Record:
        """The reject for a file's line `position`, or for line `item` of the record at offset `position`."""
        kept = None if text is None else text[:MAX_KEPT_INPUT].decode(errors="backslashreplace")
        name, detail = (words.encode(errors="backslashreplace").decode() for words in (self.name, detail[:1000]))
        reject = Reject(
            id=digest(name, self.number, position, item, reason, detail, kept),
            reason=reason,
            detail=detail,
            site=site or None,
            line=position,
            input=kept,
            truncated=len(text or b"") > MAX_KEPT_INPUT,
        )
        if self.number is None:
            reject.file = name
        else:
            reject.topic, reject.partition, reject.offset, reject.line = name, self.number, position, item + 1
        return reject.record()


@dataclass(frozen=True)
class Lines:
    """Consecutive lines of one partition, in one buffer so that they can be decoded in one call."""

    partition: Partition
    data: bytes
    """The lines, separated by newlines, with none after the last."""
    positions: Array
    """For each line, its number in the file or its record's offset."""
    items: Array
    """For each line, its index within its Kafka record; zero in a file."""
    sizes: Array | None = None
    """If the lines are binary records, which may hold newlines themselves: the length of each."""

    @classmethod
    def numbered(cls, partition: Partition, data: bytes, first: int = 1) -> "Lines":
        """Lines of a file, the first of which has the number `first`."""
        count = newlines(data) + 1
        return cls(partition, data, np.arange(first, first + count), np.zeros(count, np.int64))

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def split(self) -> Sequence[bytes]:
        """Each line as text, which for a binary record is hexadecimal."""
        if self.sizes is None:
            return self.data.split(b"\n")
        ends = (self.sizes + 1).cumsum() - 1
        return [hexlify(self.data[end - size : end]) for end, size in zip(ends, self.sizes, strict=True)]

    def reject(self, line: int, reason: str, detail: str, site: str = "") -> Record:
        """The reject for the line at this index."""
        text = self.split[line].removesuffix(b"\r")
        return self.partition.reject(int(self.positions[line]), int(self.items[line]), reason, detail, text, site)


def newlines(data: bytes) -> int:
    """How many there are. Five times as quick as `bytes.count`, in steps that stay in the processor's cache."""
    octets, step = np.frombuffer(data, np.uint8), 1 << 18
    return sum(int(np.count_nonzero(octets[at : at + step] == ord("\n"))) for at in range(0, len(octets), step))
