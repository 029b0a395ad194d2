"""Fields that most samples leave out, and that must cost those samples nothing."""

from functools import cache
from typing import cast

import msgspec

from operators.schema import Sample
from streams.text.shapes import fields

SPARSE = ("sparse", "address", "protocol")
"""The titles of the fields that get a column only if some sample gives them."""


@cache
def without_sparse(struct: type[Sample]) -> type[Sample]:
    """The same kind of sample without those fields, which refuses any field that it does not have.

    Where it decodes some lines, it gives the columns that `struct` would, in less time.
    """
    sparse = {field.name for field in fields(struct) if field.title in SPARSE}
    if not sparse:
        return struct
    members = [
        (one.name, one.type) if one.required else (one.name, one.type, one.default)
        for one in msgspec.structs.fields(struct)
        if one.name not in sparse and one.name not in Sample.__struct_fields__
    ]
    tag = struct.__struct_config__.tag
    lean = msgspec.defstruct(
        struct.__name__, members, bases=(Sample,), tag=tag, kw_only=True, omit_defaults=True, forbid_unknown_fields=True
    )
    return cast(type[Sample], lean)
