"""Reads a config file. Every fault is a UserError that names the file, the key and the cause."""

import re
import tomllib
from collections.abc import Collection, Iterator
from datetime import tzinfo
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
from msgspec import inspect

import operators
from operators.schema import MAX_NAME_LENGTH, Row
from streams.config.doubts import header_doubts, unweighted_link
from streams.config.inputs import Input
from streams.config.kafka import KafkaSettings
from streams.config.large_table import read_large_table
from streams.config.model import Config, SiteConfig
from streams.config.names import Naming
from streams.config.notify import Receiver, receiver_faults, with_page_url
from streams.errors import UserError, suggestion
from streams.text.encoding import read_text
from streams.text.shapes import Field, explain, fields
from streams.text.table import Sheet, read_table
from streams.text.times import parse_duration

StructT = TypeVar("StructT", bound=msgspec.Struct)

_TOP_LEVEL = ("timezone", "page_url")
"""The settings that belong to no section."""


class _Fault(Exception):
    """A fault at a key; `load` adds the file's name."""

    def __init__(self, where: str, cause: object) -> None:
        super().__init__(f"{where}: {cause}" if where else str(cause))


def load(path: Path | str) -> Config:
    """Read and check a config, and the tables that it names. Commands call `streams.inputs.config.load_config`."""
    path = Path(path)
    try:
        document = _document(path)
        sites: dict[str, SiteConfig] = {}
        for site in _sites(document, path.parent):
            if site.name in sites:
                raise _Fault(
                    f"{site.kind_name}.{site.name}", f"there is also a {sites[site.name].kind_name} site so named"
                )
            sites[site.name] = site
        if not sites:
            raise _Fault("", "no site is defined; add a section such as [traffic.core]")
        inputs = _list(document, "input", Input, path.parent)
        kafka = _section(document.get("kafka", {}), KafkaSettings, "kafka", path.parent)
        receivers = _list(document, "notify", Receiver, path.parent)
        for number, cause in receiver_faults(receivers, sites):
            raise _Fault(f"notify {number}", cause)
        try:
            receivers = with_page_url(receivers, document.get("page_url"))
        except ValueError as error:
            raise _Fault("", error) from None
        return Config(
            path=path,
            sites=sites,
            kafka=kafka,
            inputs=inputs,
            receivers=receivers,
            timezone=_zone(document.get("timezone")),
        )
    except _Fault as fault:
        raise UserError(f"{path}: {fault}") from None


def load_kafka(path: Path) -> KafkaSettings:
    """Only the `[kafka]` section, for a command that has no sites."""
    try:
        return _section(_document(path).get("kafka", {}), KafkaSettings, "kafka", path.parent)
    except _Fault as fault:
        raise UserError(f"{path}: {fault}") from None


def load_naming(path: Path) -> Naming:
    """Only the `[names]` section, for `discover`, which has yet to write the sites."""
    try:
        return _naming(_document(path))
    except _Fault as fault:
        raise UserError(f"{path}: {fault}") from None


def _document(path: Path) -> dict[str, Any]:
    return _keys(_parse(read_text(path)), ["kafka", "input", "notify", "names", *_TOP_LEVEL, *operators.KINDS], "")


def _naming(document: dict[str, Any]) -> Naming:
    """One name may stand for a list of one."""
    if isinstance(section := document.get("names", {}), dict):
        section = {key: [value] if isinstance(value, str) else value for key, value in section.items()}
    return _section(section, Naming, "names", Path())


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.replace("\u00a0", " ").rstrip("\x1a\n"))
    except RecursionError:
        raise _Fault("", "nested too deeply") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        hints = {
            r"[\u201c\u201d\u2018\u2019]": "use straight quotes",
            r"=\s*-?\d+,\d": "write decimals with a point",
            r'"[^"]*\\': "write paths with forward slashes",
            r"=\s*[\w.]*[A-Za-z]": "put text and durations in quotes",
        }
        hint = next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
        raise _Fault("", f"not valid TOML: {error}{hint}") from None


def _sites(document: dict[str, Any], folder: Path) -> Iterator[SiteConfig]:
    for kind in operators.KINDS:
        sections = document.get(kind, {})
        if not isinstance(sections, dict) or not all(isinstance(section, dict) for section in sections.values()):
            raise _Fault(kind, f"a site needs a name, as in [{kind}.main]")
        for name, section in sections.items():
            if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable():
                raise _Fault(kind, f"the name {name[:40]!r} must be 1 to {MAX_NAME_LENGTH} printable characters")
            sheets: dict[str, Sheet] = {}
            settings = _section(section, operators.kind(kind).settings, f"{kind}.{name}", folder, sheets)
            if "routing" not in sheets and (link := unweighted_link(sheets.get("links"))):
                cause = f"{link} has no weight, but other links have; give it the IGP's cost"
                raise _Fault(f"{kind}.{name}.links", cause)
            yield SiteConfig(name, kind, settings, tuple(header_doubts(settings, sheets)), _naming(document))


def _list(document: dict[str, Any], key: str, struct: type[StructT], folder: Path) -> tuple[StructT, ...]:
    sections = document.get(key, [])
    if not isinstance(sections, list):
        raise _Fault(key, f"write each as [[{key}]], with double brackets")
    return tuple(_section(one, struct, f"{key} {number}", folder) for number, one in enumerate(sections, 1))


def _section(
    section: object, struct: type[StructT], where: str, folder: Path, sheets: dict[str, Sheet] | None = None
) -> StructT:
    """`sheets` is given the tables that are read, by their settings' names."""
    sheets = {} if sheets is None else sheets
    known = {field.name: field for field in fields(struct)}
    values = {k: _value(v, known[k], f"{where}.{k}", folder, sheets) for k, v in _keys(section, known, where).items()}
    try:
        return msgspec.convert(values, struct)
    except msgspec.ValidationError as error:
        raise _Fault(where, explain(error)) from None


def _keys(section: object, known: Collection[str], where: str) -> dict[str, Any]:
    if not isinstance(section, dict):
        raise _Fault(where, "expected a table of settings")
    values = {}
    for key, value in section.items():
        name = key.lower().replace("-", "_")
        if name not in known and name in _TOP_LEVEL:
            raise _Fault(where, f"{key} is a setting of the whole file; move it to the top, above the first [section]")
        if name not in known:
            raise _Fault(where, f"unknown key {key!r}; {suggestion(key, known)}")
        if name in values:
            raise _Fault(where, f"{name} is set twice")
        values[name] = value
    return values


def _value(value: object, field: Field, where: str, folder: Path, sheets: dict[str, Sheet]) -> object:
    """Turn what a person writes into what the field's type expects: seconds, rows, a nested struct, a choice."""
    struct = field.struct()
    if struct and issubclass(struct, Row):
        if not isinstance(value, str) or "\0" in value:
            raise _Fault(where, "expected the name of a CSV file")
        try:
            if (rows := read_large_table(folder / value.strip(), struct)) is None:
                rows, sheets[field.name] = read_table(folder / value.strip(), struct)
            return tuple(rows)
        except UserError as error:
            raise _Fault(where, error) from None
    if struct and isinstance(value, dict):
        return _section(value, struct, where, folder)
    if struct and isinstance(value, list):
        return tuple(_section(one, struct, f"{where} {number}", folder) for number, one in enumerate(value, 1))
    if isinstance(value, str) and field.title == "duration":
        try:
            return parse_duration(value)
        except ValueError as error:
            raise _Fault(where, error) from None
    if isinstance(value, str) and field.title == "path":
        return str((folder / value).absolute())
    choices = [str(choice) for one in field.types if isinstance(one, inspect.LiteralType) for choice in one.values]
    if isinstance(value, str) and choices:
        for choice in choices:
            if choice.lower() == value.strip().lower():
                return choice
        raise _Fault(where, f"cannot be {value!r}; {suggestion(value, choices)}")
    return value


def _zone(name: object) -> tzinfo | None:
    if name is None:
        return None
    try:
        return ZoneInfo("UTC" if str(name).upper() == "UTC" else str(name))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise _Fault("timezone", f'unknown zone {name!r}; write "UTC" or a name such as "Europe/Paris"') from None
