"""Arrays and JSON as one checksummed string of bytes.

    "TOMOSTRM" | version: u32 | CRC-32 of the rest: u32 | header length: u32 | header | each array's bytes

Numbers are little-endian. From version 3 on, the CRC starts from the version, and so covers it too.
The header is a JSON list of `[name, dtype, shape, "C" or "F"]`. JSON values are
arrays of their UTF-8 bytes. Nothing is ever unpickled.
"""

import math
import struct
import zlib
from functools import cache
from typing import Any, Literal

import msgspec
import numpy as np

from operators.batch import Array, State
from streams.core.checkpoint.migrations import add_new_columns
from streams.errors import UserError
from streams.records import to_json

VERSION = 3
_MAGIC = b"TOMOSTRM"
_PREFIX = struct.Struct("<8sIII")
_Header = list[tuple[str, str, list[int], Literal["C", "F"]]]


class Damaged(Exception):
    """A checkpoint is not what was written. The one before it may be."""


class TooNew(UserError):
    """A later release wrote the checkpoint. Falling back on an older one would lose what it holds."""


def dumps(state: State) -> bytes:
    """Encode a state."""
    return b"".join(pieces(state))


def pieces(state: State) -> list[bytes | memoryview]:
    """`dumps` in pieces, which may be views of the arrays.

    The order of an array in memory is kept, because it can change how sums round.
    """
    header: _Header = []
    body = []
    for name, value in state.items():
        array = np.asarray(value)
        if array.dtype.kind not in "biufU":
            raise TypeError(f"{name} is an array of {array.dtype}, which cannot be saved")
        order: Literal["C", "F"] = "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"
        header.append((name, array.dtype.str, list(array.shape), order))
        body.append(array.ravel(order).view(np.uint8).data)
    head = msgspec.json.encode(header)
    checksum = zlib.crc32(head, _seed(VERSION))
    for data in body:
        checksum = zlib.crc32(data, checksum)
    return [_PREFIX.pack(_MAGIC, VERSION, checksum, len(head)), head, *body]


def loads(data: bytes) -> State:
    """Decode a state of any released format into arrays that the caller owns. Raises Damaged or TooNew."""
    if len(data) < _PREFIX.size or not data.startswith(_MAGIC):
        raise Damaged("it does not begin as a checkpoint does")
    _, version, checksum, length = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise TooNew(
            f"the saved state has format {version}, and this release reads up to {VERSION}: upgrade tomostream"
        )
    if version < 1 or zlib.crc32(memoryview(data)[_PREFIX.size :], _seed(version)) != checksum:
        raise Damaged("its checksum is wrong")
    state, at = {}, _PREFIX.size + length
    try:
        for name, dtype, shape, order in msgspec.json.decode(data[_PREFIX.size : at], type=_Header):
            array = np.frombuffer(data, dtype, math.prod(shape), at)
            state[name] = array.reshape(shape, order=order).copy(order)
            at += array.nbytes
    except (msgspec.MsgspecError, ValueError, TypeError) as error:
        raise Damaged(f"its header is wrong: {error}") from None
    return state if version == VERSION else add_new_columns(state)


def _seed(version: int) -> int:
    return version if version >= 3 else 0


def pack_json(value: object) -> Array:
    """A JSON value or a struct as an array, to be saved beside the others."""
    data = msgspec.json.encode(value) if isinstance(value, msgspec.Struct) else to_json(value)
    return np.frombuffer(data, np.uint8)


def unpack_json(array: Array) -> Any:
    """The inverse of `pack_json`."""
    return msgspec.json.decode(array.tobytes())


def unpack_struct(state: State, name: str, shape: Any) -> Any:
    """The JSON value saved under `name`, checked against a type. Raises Damaged."""
    try:
        return _decoder(shape).decode(state[name].tobytes())
    except (KeyError, msgspec.DecodeError):
        raise Damaged(f"it has no {name} that can be read") from None


@cache
def _decoder(shape: Any) -> "msgspec.json.Decoder[Any]":
    return msgspec.json.Decoder(shape)
