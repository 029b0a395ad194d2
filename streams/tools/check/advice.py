"""What to add to a site's tables so that the rest of a file can be placed."""

import csv
import io
from collections import Counter
from collections.abc import Iterator, Sequence

from operators.words import count, some
from streams.inputs.collectors.base import Collector
from streams.inputs.collectors.tables.directory import Directory
from streams.text.table import as_text
from streams.tools.check.dry_run import DryRun

MAX_WIDTH = 60
"""Remarks are aligned after rows of up to so many characters."""


def advice(dry_run: DryRun) -> Iterator[str]:
    """Headings, each with indented rows. NODE and RATE stand for what only the user knows."""
    if isinstance(dry_run.format, Collector):
        for kind, directory in dry_run.format.directories.items():
            yield from _devices(dry_run, directory)
            yield from _prefixes(dry_run, directory)
            yield from _entries(dry_run, directory)
            if kind == "traffic":
                yield from _unpolled(dry_run, directory)
    both = sorted({link for (_, link, _), widths in dry_run.widths.items() if widths >= {32, 64}})
    if both and "counter_stuck" not in dry_run.by_label("notes"):
        yield f"The 32-bit counters of {some(both)} need not be polled: the 64-bit ones are used."


def _devices(dry_run: DryRun, directory: Directory) -> Iterator[str]:
    absent, unrated = _gaps(dry_run, directory, "devices"), _gaps(dry_run, directory, "devices", "sampling")
    rows = []
    for address, records in (absent | unrated).most_common():
        known = directory.device(address)
        rate = ["RATE" if address in unrated else ""] if unrated else []
        rows.append((_csv(known.node if known else "NODE", address, *rate), count(records, "record")))
    if rows:
        rate_is = ", and RATE is 1000 for one packet in 1000" * bool(unrated)
        yield f"Add to the devices table of {directory.site}, where NODE is one of {some([*directory.nodes])}{rate_is}:"
        yield from _table([("node,address" + ",sampling" * bool(unrated), ""), *rows])


def _prefixes(dry_run: DryRun, directory: Directory) -> Iterator[str]:
    if gaps := _gaps(dry_run, directory, "prefixes").most_common():
        yield f"Add these or wider ones to the prefixes table of {directory.site}, where traffic leaves at NODE:"
        yield from _table([("prefix,node", ""), *((_csv(key, "NODE"), count(n, "record")) for key, n in gaps)])


def _entries(dry_run: DryRun, directory: Directory) -> Iterator[str]:
    unindexed = directory.interfaces.unindexed & set(_subjects(dry_run, directory, "entry_assumed"))
    if links := [end for end in directory.interfaces.ends if end.far and end.node in unindexed and not end.indices]:
        yield (
            f"If {some(sorted(unindexed))} exports flows from its backbone interfaces too, they count twice."
            f" Add to the links table of {directory.site}:"
        )
        yield from _table([(end.link, f"target_interface: its ifIndex on {end.node}") for end in links])


def _unpolled(dry_run: DryRun, directory: Directory) -> Iterator[str]:
    """The links without a counter, although one of their routers was polled."""
    spare: dict[str, list[str]] = {}
    for subject in _subjects(dry_run, directory, "other_interface"):
        interface, _, node = subject.rpartition(" on ")
        spare.setdefault(node, []).append(interface)
    counted = {link for site, link, _ in dry_run.widths if site == directory.site}
    for table, ends in (("links", directory.interfaces.ends), ("edges", directory.interfaces.edges)):
        rows = [
            (
                f"{end.link} {end.column if table == 'links' else 'interface'}",
                f"now {end.written or 'empty'}; {end.node} has {some(spare[end.node], 8)}",
            )
            for end in ends
            if end.link not in counted and end.node in spare
        ]
        if rows:
            yield f"No counter was found for these {table}. In the {table} table of {directory.site}, set:"
            yield from _table(rows)


def _gaps(dry_run: DryRun, directory: Directory, table: str, column: str = "") -> Counter[str]:
    own = (directory.site, table, column)
    return Counter({gap.key: n for gap, n in sorted(dry_run.gaps.items()) if (gap.site, gap.table, gap.column) == own})


def _subjects(dry_run: DryRun, directory: Directory, code: str) -> list[str]:
    return sorted(note.subject for note in dry_run.subjects if (note.site, note.code) == (directory.site, code))


def _csv(*cells: str) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(map(as_text, cells))
    return text.getvalue()


def _table(rows: Sequence[tuple[str, str]]) -> Iterator[str]:
    width = min(max(len(row) for row, _ in rows), MAX_WIDTH)
    for row, remark in rows:
        yield f"  {row:{width}}   {remark}".rstrip()
