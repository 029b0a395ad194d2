"""Writes a draft to a folder, or says how it differs from what is there."""

import csv
import io
import json
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from operators.network import Device
from operators.schema import Row
from streams.config.names import Naming
from streams.config.reader import load_naming
from streams.errors import UserError
from streams.inputs.config import load_config
from streams.text.encoding import read_text
from streams.text.table import as_text, read_table
from streams.tools.discover.draft import Draft, FoundLink

CONFIG = "sites.toml"


def given_devices(folder: Path) -> list[Device]:
    """The rows of the folder's `devices` tables, by which a user names nodes for the next run. Raises UserError."""
    paths = [path for name in ("devices.csv", "hosts.csv") if (path := folder / name).exists()]
    # The first row for an address wins, since only a traffic site's has its sampling.
    rows = {row.address: row for path in reversed(paths) for row in read_table(path, Device)[0]}
    return list(rows.values())


def given_naming(folder: Path) -> Naming:
    """The `[names]` of the folder's config, which need hold nothing else. Raises UserError."""
    return load_naming(folder / CONFIG) if (folder / CONFIG).exists() else Naming()


def render(draft: Draft, folder: Path) -> dict[str, str]:
    """The text of each file, by name. The folder's own config keeps all that the draft does not set.

    Raises UserError if the draft by itself is no valid config.
    """
    files = {CONFIG: _with_settings("# Written by tomostream discover. It is yours to edit.\n", draft)}
    files |= {name: _csv(rows, draft.weighted) for name, rows in draft.tables.items()}
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch), files)
        try:
            load_config(Path(scratch, CONFIG))
        except UserError as error:
            cause = str(error).replace(f"{scratch}/", "")
            raise UserError(f"what was found makes no valid config: {cause}; choose a part with --selector") from None
    if (folder / CONFIG).exists():
        files[CONFIG] = _with_settings(read_text(folder / CONFIG), draft)
    return files


def changes(folder: Path, files: dict[str, str]) -> Iterator[str]:
    """The lines that writing `files` would remove and add, under each file's name. The order of lines is ignored."""
    for name, text in files.items():
        old = read_text(folder / name).splitlines() if (folder / name).exists() else []
        new = text.splitlines()
        # A setting is known only together with its section.
        before, after = (_under_headings(lines) if name == CONFIG else dict.fromkeys(lines) for lines in (old, new))
        if marked := [
            f"    {mark} {line}"
            for mark, own, other in (("-", before, after), ("+", after, before))
            for line in own
            if line.strip() and line not in other
        ]:
            yield f"  {name}"
            yield from marked


def write(folder: Path, files: dict[str, str]) -> list[str]:
    """Write the files. One that had other content is kept under a name that ends in `.old`; gives those names."""
    folder.mkdir(parents=True, exist_ok=True)
    kept = []
    for name, text in files.items():
        path = folder / name
        if path.exists() and path.read_bytes() != text.encode():
            copy = path.with_name(f"{name}.old")
            while copy.exists():
                copy = copy.with_name(f"{copy.name}.old")
            copy.write_bytes(path.read_bytes())
            kept.append(copy.name)
        path.write_bytes(text.encode())
    return kept


def _with_settings(config: str, draft: Draft) -> str:
    """A config's text with the draft's settings put in, and its other lines and comments as they are."""
    blocks = re.split(r"(?m)^(?=[ \t]*\[)", config)
    for key, default in draft.defaults.items():
        if not re.search(rf"(?m)^[ \t]*{key}\s*=", blocks[0]):
            blocks[0] += f"{key} = {_toml(default)}\n"
    for heading, settings in draft.sections.items():
        at = next((at for at, block in enumerate(blocks) if block.lstrip().startswith(f"[{heading}]")), len(blocks))
        blocks += [f"\n[{heading}]\n"] * (at == len(blocks))
        for key, value in settings.items():
            setting = f"{key} = {_toml(value)}".replace("\\", "\\\\")
            blocks[at], found = re.subn(rf"(?m)^[ \t]*{key}\s*=[^#\n]*?(?=[ \t]*(#|$))", setting, blocks[at])
            if not found:
                body = blocks[at].rstrip("\n")
                blocks[at] = f"{body}\n{key} = {_toml(value)}{blocks[at][len(body) :]}"
    return "".join(blocks)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(one)}' for key, one in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("#", "\\u0023")  # which would be taken for a comment


def _under_headings(lines: Sequence[str]) -> dict[str, None]:
    heading, settings = "", dict[str, None]()
    for line in (text for raw in lines if (text := raw.strip()) and not text.startswith("#")):
        if line.startswith("["):
            heading = f"{line} "
        else:
            settings[heading + line] = None
    return settings


def _csv(rows: Sequence[Row], weighted: bool) -> str:
    """Without the columns that are empty throughout."""
    cells = [msgspec.structs.asdict(row) for row in rows]
    columns = [column for column in cells[0] if any(row[column] not in (None, "") for row in cells)]
    if isinstance(rows[0], FoundLink) and not weighted:
        columns.remove("weight")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([columns, *([_cell(row[column]) for column in columns] for row in cells)])
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else as_text(str(value))
