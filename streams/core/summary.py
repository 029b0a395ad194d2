"""What a command says when it has run files."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec

from operators.words import count
from streams.core.sites.meter import Tally
from streams.core.sites.site import Site
from streams.records import Reject


def summary(sites: Mapping[str, Site], tally: Tally) -> Iterator[str]:
    """A line for each site, and one for the rejects."""
    for name, site in sites.items():
        samples, slots = (tally.by_label(what, name).total() for what in ("samples", "slots"))
        if not samples:
            yield f"{name}: no samples"
            continue
        line = f"{name}: {count(samples, 'sample')}, {count(slots, 'slot')}, "
        line += breakdown(tally.by_label("alerts", name), "incident")
        if firing := len(site.model.firing):
            line += f", {firing:,} still firing"
        if not site.model.operator.ready:
            line += "; still warming up"
        yield line
        if notes := tally.by_label("notes", name):
            yield f"  ignored or repaired: {_listed(notes)}"
    yield breakdown(tally.by_label("rejects"), "reject")


def breakdown(counts: Counter[str], noun: str) -> str:
    """`3 rejects (2 late, 1 bad_json)`."""
    return f"{count(counts.total(), noun)} ({_listed(counts)})" if counts else f"no {noun}s"


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{number:,} {label}" for label, number in counts.most_common())


def first_reject(folder: Path) -> str:
    """Why a replay had nothing to work on."""
    path = folder / "rejects.jsonl"
    with open(path, "rb") as file:
        if not (line := file.readline()):
            return "the input holds none for these sites; `tomostream check` says what it does hold"
    reject = msgspec.json.decode(line, type=Reject)
    return f"{reject.file} line {reject.line}: {reject.detail} (all rejects are in {path})"
