"""JSON Schemas of what goes in and comes out, made from the types that decode and encode it."""

import operator
from functools import reduce
from typing import Any, Literal

import msgspec

from streams.core.samples.native import sample_types
from streams.records import Alert, Map, Reject, Stream


def schema(name: Literal["samples"] | Stream) -> dict[str, Any]:
    """The schema of one record. It allows further fields, so that a later release can add some."""
    sample: Any = reduce(operator.or_, sample_types().values())
    generated = msgspec.json.schema({"samples": sample, "maps": Map, "alerts": Alert, "rejects": Reject}[name])
    generated.pop("discriminator", None)  # OpenAPI's keyword, which strict validators refuse
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": f"tomostream {name}", **generated}
