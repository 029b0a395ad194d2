"""Decode, check, and sort by site: all that happens to input before a site sees it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from operators.batch import Array, Batch
from operators.schema import Refusal
from streams.config import Config
from streams.core.samples.columns import alike, out_of_bounds, render, to_batch
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.native import sample_types
from streams.core.samples.reading import Fault, Format, Note, Reading
from streams.errors import suggestion
from streams.records import Record

ORIGIN = ("position", "item")
"""The further columns of a site's batches: where in its partition each sample was. See `Lines`."""


@dataclass(frozen=True)
class SiteBatch:
    """One site's samples from a stretch of one partition: a batch for each kind, each in order of arrival."""

    site: str
    partition: Partition
    batches: list[Batch]


@dataclass(frozen=True)
class Routed:
    """What became of some lines."""

    site_batches: list[SiteBatch]
    rejects: list[Record]
    notes: Counter[Note]


def route(config: Config, lines: Lines, format: Format) -> Routed:
    """Every line gives samples, a reject or a note, unless it is blank. Never raises for bad input."""
    return route_reading(config, lines, format.read(lines))


def route_reading(config: Config, lines: Lines, reading: Reading) -> Routed:
    """`route`, for lines that a format has already read."""
    faults = list(reading.faults)
    batches: dict[str, list[Batch]] = {}
    for batch, refusals in _batches(config, reading):
        for site, own in _by_site(_sift(config, batch, refusals, faults)):
            own = _sift(config, own, screen(config, site, own), faults)
            if len(own):
                origin = {"position": lines.positions[own["line"]], "item": lines.items[own["line"]]}
                own = Batch(own.kind, {**own.numbers, **origin}, own.names)
                batches.setdefault(site, []).append(own.without("line", "site"))
    site_batches = [SiteBatch(site, lines.partition, some) for site, some in batches.items()]
    return Routed(site_batches, [lines.reject(*fault) for fault in sorted(faults)], reading.notes)


def first_refusals(refusals: Iterable[Refusal], count: int) -> Iterator[tuple[int, Refusal]]:
    """Each refused row once, with the first refusal that names it."""
    seen = np.zeros(count, bool)
    for refusal in refusals:
        for row in (refusal.rows & ~seen).nonzero()[0].tolist():
            yield row, refusal
        seen |= refusal.rows


def reject_row(site: str, partition: Partition, batch: Batch, row: int, reason: str, detail: str) -> Record:
    """The reject for one row of a site's batch."""
    position, item = (int(batch[column][row]) for column in ORIGIN)
    return partition.reject(position, item, reason, detail, render(site, batch, row), site)


def _batches(config: Config, reading: Reading) -> Iterator[tuple[Batch, list[Refusal]]]:
    """All of a reading as columns, `line` among them, with the rows whose values cannot be used."""
    for indices, samples in alike(reading.samples):
        at = indices if reading.lines is None else np.array(reading.lines)[indices]
        batch, refusals = to_batch(samples, config.timezone)
        yield Batch(batch.kind, {**batch.numbers, "line": at}, batch.names), refusals
    for batch in filter(len, reading.batches):
        yield batch, out_of_bounds(batch)


def _sift(config: Config, batch: Batch, refusals: Iterable[Refusal], faults: list[Fault]) -> Batch:
    """The rows that no refusal names; the others are added to `faults`."""
    refused = []
    for row, refusal in first_refusals(refusals, len(batch)):
        site = batch.names["site"].at(row)
        faults.append(
            Fault(int(batch["line"][row]), refusal.reason, refusal.detail(row), site * (site in config.sites))
        )
        refused.append(row)
    return batch.drop(refused)


def _by_site(batch: Batch) -> Iterator[tuple[str, Batch]]:
    sites = batch.names["site"]
    if len(sites.labels) == 1:
        yield sites.labels[0], batch
        return
    order: Array = sites.codes.argsort(kind="stable")
    ends = np.bincount(sites.codes, minlength=len(sites.labels)).cumsum().tolist()
    for site, start, end in zip(sites.labels, [0, *ends], ends, strict=False):
        if end > start:
            yield site, batch.select(order[start:end]).compact()


def screen(config: Config, name: str, batch: Batch) -> Iterable[Refusal]:
    """The rows of a batch that the config rules out for the site called `name`."""
    site = config.sites.get(name)
    if site is None:
        reason, detail = "unknown_site", f"the config has no site {name!r}; {suggestion(name, config.sites)}"
    elif sample_types()[batch.kind] not in site.kind.samples:
        reason, detail = "wrong_kind", f"{name} is a {site.kind_name} site, which takes no {batch.kind} samples"
    else:
        return site.settings.screen(batch) if len(batch) else ()
    return [Refusal(np.ones(len(batch), bool), reason, lambda _: detail)]
