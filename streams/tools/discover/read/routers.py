"""Finds the routers that share an address in the polls, and what tells them apart."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from operators.batch import Floats
from streams.inputs.collectors.polls.base import InterfacePoll
from streams.tools.discover.read.interfaces import COUNTERS, add_counter
from streams.tools.discover.report import listed
from streams.tools.discover.survey import Survey

_OF_POLLERS = ("job", "replica", "prometheus_replica", "pod", "host", "instance", "path")
"""The labels that are least likely to name a router."""
_MAX_COMPARED = 8
"""Series of one interface that are held against each other."""


class Counted(NamedTuple):
    """The readings of the counter in one `field` of polls like this one, in order of time."""

    poll: InterfacePoll
    field: str
    times: Floats
    octets: Floats


class Routers:
    """Two series of one interface are one router's only if they show one counter, as two pollers' do."""

    def __init__(self, survey: Survey, counted: Sequence[Counted]) -> None:
        """Add the counters of one source to the survey."""
        self._label = ""
        self._by_port: set[str] = set()
        """The addresses at which each port leads to another router."""
        rivals = list(_rivals(counted))
        self._by_port = {a.agents[0] for a, b in rivals if a.endpoint != b.endpoint}
        if rivals := [(a, b) for a, b in rivals if a.endpoint == b.endpoint]:
            self._label = _telling_label(rivals, [one.poll for one in counted])
        if self._label:
            survey.router_label = self._label
        mixed = {a.agents[0] for a, _ in rivals if not self._label}
        mixed |= {self.of(one.poll) for one in counted if _is_mixed(one)}
        mixed |= self._with_ports_twice(counted)
        if mixed:
            survey.skipped.append(
                f"The counters of {listed(mixed)} are those of several devices. Give each a label of its own, and set"
                " router under [names] to that label."
            )
        for one in counted:
            add_counter(survey.agents[self.of(one.poll)], *one)

    def of(self, poll: InterfacePoll) -> str:
        """The agent of a poll that has an address."""
        own = poll.endpoint if poll.agents[0] in self._by_port else ""
        return poll.tags.get(self._label) or own or poll.agents[0]

    def _with_ports_twice(self, counted: Iterable[Counted]) -> set[str]:
        """The agents on which most values of ifName stand for two interfaces at a time. One router has few such."""
        by_agent: dict[str, dict[str, list[Counted]]] = defaultdict(lambda: defaultdict(list))
        for one in counted:
            if one.field == "out_octets" and "ifName" in one.poll.tags and len(one.times) > 1:
                by_agent[self.of(one.poll)][one.poll.tags["ifName"]].append(one)
        return {
            agent
            for agent, by_name in by_agent.items()
            if sum(_agree(some[0], some[-1]) is False for some in by_name.values()) > max(1, len(by_name) / 2)
        }


def _rivals(counted: Iterable[Counted]) -> Iterator[tuple[InterfacePoll, InterfacePoll]]:
    """Pairs of polls that have one address, and cannot be of one router."""
    by_name, by_source = defaultdict(list), defaultdict[object, dict[str, Counted]](dict)
    for one in counted:
        if len(one.times) > 1 and COUNTERS[one.field][1] == 64:
            by_name[one.poll.agents[0], one.poll.names].append(one)
            by_source[one.poll.agents[0], frozenset(one.poll.tags)].setdefault(one.poll.endpoint, one)
    joined = set()
    for same_name in by_name.values():
        for a, b in combinations(same_name[: 2 * _MAX_COMPARED], 2):
            # One router may give two interfaces one name, but then nothing else tells them apart.
            namesakes = a.poll.index != b.poll.index and _others(a.poll) == _others(b.poll)
            if a.field == b.field and not namesakes and (agree := _agree(a, b)) is not None:
                joined |= {a.poll.agents[0]} if agree and a.poll.endpoint != b.poll.endpoint else set()
                if not agree and a.poll.tags.keys() == b.poll.tags.keys():
                    yield a.poll, b.poll
    # One kind of poll at two ports of an address is of two routers, unless a counter shows otherwise.
    for by_endpoint in by_source.values():
        for a, b in combinations(list(by_endpoint.values())[:_MAX_COMPARED], 2):
            if a.poll.agents[0] not in joined and max(a.times[0], b.times[0]) < min(a.times[-1], b.times[-1]):
                yield a.poll, b.poll


def _others(poll: InterfacePoll) -> dict[str, str]:
    return {tag: value for tag, value in poll.tags.items() if not tag.lower().startswith(("if", "index"))}


def _agree(a: Counted, b: Counted) -> bool | None:
    """Whether most readings of `b` lie among those of `a` at about their time. None if they were not made together."""
    inside = (b.times >= a.times[0]) & (b.times <= a.times[-1])
    if inside.sum() < 2:
        return None
    at = a.times.searchsorted(b.times[inside])
    low, high = a.octets[np.maximum(at - 2, 0)], a.octets[np.minimum(at + 1, len(a.times) - 1)]
    return bool(np.mean((low <= b.octets[inside]) & (b.octets[inside] <= high)) >= 0.5)


def _is_mixed(one: Counted) -> bool:
    """Whether one series keeps falling by more than it gains, as it does if it alternates between two counters."""
    steps = np.diff(one.octets)
    if COUNTERS[one.field][1] == 32 or len(steps) < _MAX_COMPARED:
        return False
    return bool(np.mean(steps < -np.abs(np.median(one.octets[2:] - one.octets[:-2]))) > 0.2)


def _telling_label(rivals: Sequence[tuple[InterfacePoll, InterfacePoll]], polls: Sequence[InterfacePoll]) -> str:
    """A label in which all rivals differ, and which joins no two addresses. Empty if there is none."""
    labels = [tag for tag in _others(rivals[0][0]) if all(a.tags.get(tag) != b.tags.get(tag) for a, b in rivals)]
    for label in sorted(labels, key=lambda label: (label in _OF_POLLERS, label)):
        pairs = {(poll.tags[label], poll.agents[0]) for poll in polls if label in poll.tags}
        if len(pairs) == len(dict(pairs)):
            return label
    return ""
