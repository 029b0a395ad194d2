"""What the declared types of samples, rows and settings say, in a form that is quick to ask."""

import math
import re
from dataclasses import dataclass
from functools import cache

import msgspec
from msgspec import inspect


@dataclass(frozen=True)
class Field:
    """One field, with its unions and annotations flattened."""

    name: str
    required: bool
    title: str | None
    types: tuple[inspect.Type, ...]

    def holds(self, kind: type[inspect.Type]) -> bool:
        """Whether the field accepts this kind of value."""
        return any(isinstance(one, kind) for one in self.types)

    def bounds(self) -> tuple[float, float]:
        """The least and the greatest number allowed."""
        for one in self.types:
            if isinstance(one, inspect.FloatType | inspect.IntType):
                return -math.inf if one.ge is None else one.ge, math.inf if one.le is None else one.le
        return -math.inf, math.inf

    def struct(self) -> type[msgspec.Struct] | None:
        """The struct that the field holds, alone or as the items of a sequence."""
        for one in self.types:
            item = one.item_type if isinstance(one, inspect.VarTupleType | inspect.ListType) else one
            if isinstance(item, inspect.StructType):
                return item.cls
        return None


@cache
def fields(struct: type[msgspec.Struct]) -> tuple[Field, ...]:
    """The fields of a struct."""
    info = inspect.type_info(struct)
    assert isinstance(info, inspect.StructType)
    return tuple(Field(field.encode_name, field.required, *_flatten(field.type)) for field in info.fields)


def explain(error: msgspec.ValidationError) -> str:
    """msgspec's message with the field first, and without its markup."""
    cause, _, path = str(error).partition(" - at `$")
    cause = re.sub(r"^Object missing required field `(.*)`", r"\1 is missing", cause).replace("`", "")
    cause = re.sub(r"^(Expected|Invalid|Number|Integer) ", lambda match: match[0].lower(), cause)
    cause = cause.replace("invalid enum value", "cannot be")
    return f"{path.strip('.`')}: {cause}" if path else cause


def _flatten(kind: inspect.Type) -> tuple[str | None, tuple[inspect.Type, ...]]:
    if isinstance(kind, inspect.Metadata):
        title, types = _flatten(kind.type)
        return (kind.extra_json_schema or {}).get("title", title), types
    if isinstance(kind, inspect.UnionType):
        members = [_flatten(member) for member in kind.types]
        return next((title for title, _ in members if title), None), tuple(t for _, some in members for t in some)
    return None, (kind,)
