"""From exporters' series to a site's samples. The tables are consulted once for a series, and the rest is arrays."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce

import numpy as np

from operators.arrays import ranges
from operators.batch import Array, Batch
from operators.latency.samples import Probe
from operators.schema import Sample
from operators.traffic.samples import Status, Uptime
from streams.core.samples.columns import alike, to_batch
from streams.inputs.collectors.base import CollectorReading, Unusable
from streams.inputs.collectors.polls.base import add_poll
from streams.inputs.collectors.polls.metric_polls import poll_of, status, unread
from streams.inputs.collectors.polls.vocabulary import Vocabulary, plain
from streams.inputs.collectors.probes.base import MAX_PROBES, MAX_RTT_MS, add_probes
from streams.inputs.collectors.tables.directory import Directory
from streams.inputs.prometheus import exporters
from streams.inputs.prometheus.exporters import ICMP_SECONDS, PROBE_SUCCESS, SMOKEPING, UP
from streams.inputs.prometheus.page import EARLIER, Placed

Columns = dict[str, Array]
"""`line`, `time`, and the field that a series' values go into."""
_WIDER = {"ifinoctets": "ifhcinoctets", "ifoutoctets": "ifhcoutoctets"}
"""For each 32-bit counter, the one that supersedes it."""


def meaning(
    directory: Directory, name: str, labels: Mapping[str, str], source: str, known: Vocabulary
) -> CollectorReading:
    """What any one sample of a series gives: samples whose time and value are yet to be filled in, or a note.

    `source` is the node that sent the pings whose labels do not say. Raises Unusable.
    """
    reading = CollectorReading()
    if exporters.kind_of(name, known) == "traffic":
        if poll := poll_of(1.0, labels, {name: 1.0}, known):
            add_poll(reading, 0, directory, poll)
        elif known.role(name) == "uptime":
            raise Unusable("missing_field", f"{name} has no label instance to name its device")
        else:
            reading.note(directory.site, *unread(name, labels, [name], known))
    elif name in (SMOKEPING[0], UP) or (name == ICMP_SECONDS and labels.get("phase") == "rtt"):
        targets, sources, guesses = exporters.ping_ends(name, labels)
        nodes = {found.node for found in map(directory.device, targets) if found}
        guesses = [one for one in guesses if not (found := directory.device(one)) or found.node not in nodes]
        sources += [one for one in guesses if directory.device(one)] + ([source] if source else guesses[:1])
        if not sources or (sources == [labels.get("job")] and not directory.device(sources[0])):
            raise Unusable(
                "missing_field", "no label says where the ping came from; add one called source, or --source"
            )
        add_probes(reading, 0, directory, sources, targets, 1.0, [1.0])
    return reading


def sound(placed: Placed) -> Array:
    """Which samples of a series hold a value that its metric can have."""
    series, _ = placed
    fit: Array = (series.values >= 0) & (series.values < (MAX_RTT_MS / 1000 if series.name == ICMP_SECONDS else 2**64))
    return fit


def columns(template: Sample, own: Placed, kin: Mapping[str, Placed], known: Vocabulary) -> Columns:
    """The samples of one series. `kin` holds, by name, the series that have the same labels."""
    series, lines = own
    if isinstance(template, Uptime):
        return {"line": lines, "time": series.times, "uptime": series.values / 100}
    if isinstance(template, Status):
        return _status(template, own, known)
    if isinstance(template, Probe):
        return _smokeping(kin) if series.name in SMOKEPING else _blackbox(own, kin.get(PROBE_SUCCESS))
    rows = np.ones(len(lines), bool)
    wider = _WIDER.get(plain(series.name))
    if wide := next((one for name, one in kin.items() if plain(name) == wider), None):
        # The 32-bit counter is needed only where the 64-bit one is absent, stuck or 0.
        moved = np.append(wide[0].times[wide[0].values != np.append(0, wide[0].values[:-1])], np.inf)
        rows = moved[moved.searchsorted(series.times)] != series.times
    return {"line": lines[rows], "time": series.times[rows], "octets": series.values[rows].astype(np.uint64)}


def batches(templates: Sequence[Sample], filled: Sequence[Columns]) -> Iterator[Batch]:
    """For `Reading.batches`: each template, repeated for the rows of its columns."""
    for indices, some in alike(templates):
        own = [filled[index] for index in indices]
        joined = {field: np.concatenate([one[field] for one in own]) for field in own[0]}
        order = joined["line"].argsort(kind="stable")
        order = order[joined["line"][order] != EARLIER]
        if len(order):
            batch = to_batch(some, None)[0].select(np.arange(len(own)).repeat([len(one["line"]) for one in own])[order])
            numbers = {**batch.numbers, **{field: column[order] for field, column in joined.items()}}
            yield Batch(batch.kind, numbers, batch.names)


def failed_scrapes(scrapes: Sequence[Placed]) -> list[Columns]:
    """For each `up` series of one prober, a lost probe for each scrape that failed while the prober was at work.

    A ping that is lost keeps the exporter waiting, and the scrape may be given up first. But if no scrape of the
    prober has succeeded since this target's last, it is the prober that is down, and nothing is known of the path.
    """
    answered = np.sort(np.concatenate([series.times[series.values > 0] for series, _ in scrapes]))
    filled = []
    for series, lines in scrapes:
        since, until = answered.searchsorted(series.times[:-1]), answered.searchsorted(series.times[1:], "right")
        lost = 1 + np.flatnonzero((series.values[1:] == 0) & (until > since))
        filled.append({"line": lines[lost], "time": series.times[lost], "rtt_ms": np.full(len(lost), np.nan)})
    return filled


def _status(template: Status, own: Placed, known: Vocabulary) -> Columns:
    """The status is the series' value, or else it is in a label and holds while the value is not 0."""
    series, lines = own
    flags = {"up": template.up, "admin_up": template.admin_up}
    columns = {flag: np.full(len(lines), said, float) for flag, said in flags.items()}
    role, rows = str(known.role(series.name)), series.values != 0
    if role not in map(known.role, series.labels):
        values, which = np.unique(series.values, return_inverse=True)
        columns[role] = np.array([*map(status, values.tolist())], float)[which]
        rows = ~np.isnan(columns[role])
    return {field: column[rows] for field, column in ({"line": lines, "time": series.times} | columns).items()}


def _blackbox(rtt: Placed, success: Placed | None) -> Columns:
    """The exporter reports a round trip of 0 for a probe that failed."""
    series, lines = rtt
    times, ms = series.times, np.where(series.values > 0, series.values * 1000, np.nan)
    if success:
        failed = success[0].values == 0
        rest = ~np.isin(times, success[0].times[failed])
        times, lines = np.append(times[rest], success[0].times[failed]), np.append(lines[rest], success[1][failed])
        ms = np.append(ms[rest], np.full(failed.sum(), np.nan))
    return {"line": lines, "time": times, "rtt_ms": ms}


def _smokeping(kin: Mapping[str, Placed]) -> Columns:
    """For each scrape, up to `MAX_PROBES` probes with its mean round trip and its share of losses."""
    three = [kin[name] for name in SMOKEPING if name in kin]
    times = reduce(np.intersect1d, (series.times for series, _ in three))
    if len(three) < 3 or not len(times):
        return {"line": np.empty(0, int), "time": np.empty(0), "rtt_ms": np.empty(0)}
    rows = [series.times.searchsorted(times) for series, _ in three]
    sent, received, seconds = (series.values[at] for (series, _), at in zip(three, rows, strict=True))
    replies, lost, rtt = exporters.smokeping_bursts(sent, received, seconds)
    count = np.minimum(replies + lost, MAX_PROBES).astype(int)
    answered = np.maximum((count * replies / np.maximum(replies + lost, 1)).round(), replies > 0)
    scrape = np.arange(len(times)).repeat(count)
    nth = ranges(0, count)
    ms = np.where(nth < answered[scrape], np.minimum(rtt[scrape] * 1000, MAX_RTT_MS), np.nan)
    return {"line": three[0][1][rows[0]][scrape], "time": times[scrape], "rtt_ms": ms}
