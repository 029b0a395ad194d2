"""python -m tests.compatibility.surface > tests/fixtures/surface-N.json

Describes all that a user's program can depend on, as JSON. Each release adds a file, which then never changes.
"""

import argparse
import inspect
import json
import tempfile
from importlib import import_module
from pathlib import Path

import msgspec

import operators
from streams.cli import COMMANDS
from streams.config.inputs import Input
from streams.config.kafka import KafkaSettings
from streams.config.notify import ALERT_KINDS, Receiver
from streams.core.samples.native import sample_types
from streams.outputs.metrics import Metrics
from streams.outputs.web.server.routes import API
from streams.records import Alert, Map, Reject
from streams.text.shapes import fields
from tests.support.command import records, tomostream

PUBLIC_PACKAGES = ("traffic", "latency", "radio", "regression", "lowrank")
RECIPE = {
    "base": ("Finding", "Gatherer", "Kind", "Operator", "Slot", "Table"),
    "batch": ("Batch",),
    "hindsight": ("Hindsight", "Solvers"),
    "points": ("Points",),
    "schema": ("Sample", "Settings"),
}
"""What docs/architecture.md offers for a new kind of site."""


def surface():
    """By section and then by name: a table of members, each with `required` and whatever else must not change."""
    return {
        "commands": {name: _flags(name) for name in COMMANDS},
        "settings": _settings(),
        "records": {one.__name__: _fields(one) for one in (Map, Alert, Reject, *sample_types().values())},
        "routes": {name: {parameter: {} for parameter in parameters} for name, (_, parameters) in API.items()},
        "metrics": _metrics(),
        "python": _python(),
        "outputs": _outputs() | {"kinds of alert": {kind: {} for kind in ALERT_KINDS}},
    }


def _flags(command):
    parser, found, position = argparse.ArgumentParser(), {}, 0
    import_module(f"streams.cli.{command}").arguments(parser)
    for action in parser._actions:
        facts = {"required": action.required, "nargs": action.nargs, "default": str(action.default)}
        for name in action.option_strings or [f"argument {(position := position + 1)}"]:
            found[name] = facts
            found |= {f"{name} {choice}": {} for choice in action.choices or ()}
    return found


def _settings():
    sections = {"kafka": KafkaSettings, "input": Input, "notify": Receiver}
    sections |= {kind: operators.kind(kind).settings for kind in operators.KINDS}
    tables = {f"{name}.{f.name}": f.struct() for name, one in sections.items() for f in fields(one) if f.struct()}
    return {name: _fields(struct) for name, struct in (sections | tables).items()}


def _fields(struct):
    found = {}
    for field, declared in zip(fields(struct), msgspec.structs.fields(struct), strict=True):
        found[field.name] = {"required": field.required}
        if declared.default is not msgspec.NODEFAULT:
            found[field.name]["default"] = repr(declared.default)
        found |= {f"{field.name} = {value}": {} for one in field.types for value in getattr(one, "values", ())}
    return found


def _metrics():
    collectors = [one for one in Metrics().registry._collector_to_names if hasattr(one, "_labelnames")]
    return {one._name: {one._type: {"labels": list(one._labelnames)}} for one in collectors}


def _python():
    modules = {name: import_module(f"operators.{name}") for name in (*PUBLIC_PACKAGES, *RECIPE)}
    found = {}
    for package, module in modules.items():
        for name in RECIPE.get(package) or module.__all__:
            thing = getattr(module, name)
            found[f"{package}.{name}"] = _parameters(thing)
            if inspect.isclass(thing) and not issubclass(thing, Warning):
                for member in (member for member in dir(thing) if not member.startswith("_")):
                    method = getattr(thing, member)
                    found[f"{package}.{name}.{member}"] = _parameters(method) if inspect.isfunction(method) else {}
    return found


def _parameters(function):
    if inspect.isclass(function) and issubclass(function, Warning):
        return {}
    found = {}
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        variadic = one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
        found[one.name] = {"required": one.default is one.empty and not variadic}
        if isinstance(one.default, str | int | float | None):
            found[one.name]["default"] = repr(one.default)
        if one.kind is not one.KEYWORD_ONLY:
            found[one.name]["position"] = position
    return found


def _outputs():
    """The named columns of each map, and the details of each alert, as the demo's sites write them."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        tomostream("demo", "--write", folder, "--minutes", "60")
        tomostream("replay", folder / "sites.toml", folder / "samples.jsonl", "--out", folder / "out")
        maps, alerts = records(folder / "out", "maps"), records(folder / "out", "alerts")
    found = {}
    for record in maps:
        named = [column for column in record["columns"] if isinstance(column, str) and column not in record["rows"]]
        found.setdefault(f"map {record['map']}", {}).update({column: {} for column in named})
    for alert in alerts:
        found.setdefault(f"alert {alert['kind']}", {}).update({key: {} for key in alert["details"]})
    return found


if __name__ == "__main__":
    lines = [
        f"{json.dumps(section)}: {{\n" + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in things.items())
        for section, things in surface().items()
    ]
    print("{" + "\n},\n".join(lines) + "\n}}")
