"""Asks a traffic site's saved model what its links would carry after a change, and words the answer."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from operators.batch import Floats
from operators.traffic.alert.wording import listed, rate_text
from operators.traffic.operator import TrafficOperator
from operators.traffic.planning.planner import Planner
from operators.traffic.planning.scenarios import Outcome, caveats, outcome, single_failures, utilisation
from operators.traffic.settings import TrafficSettings
from operators.words import count
from streams.config import Config
from streams.core.sites.meter import Tally
from streams.core.sites.site import Site
from streams.errors import UserError, suggestion
from streams.runtimes.saved import saved_operator
from streams.text.table import as_text
from streams.text.times import show_time

MOST_ROWS = 20
"""Of a table for people, unless more rows than that are about a full link."""


class Question(NamedTuple):
    """Circuits and routers that fail, new weights by link, and the factor by which all traffic grows."""

    fail: Sequence[str]
    weights: Mapping[str, float]
    growth: float
    busy_hour: bool


def ask(config: Config, name: str, question: Question, folder: Path | None) -> "Answer":
    """From a replay's state in `folder`, or else from Kafka. Raises UserError."""
    site = Site(config.site(name), Tally())
    if not isinstance(settings := site.config.settings, TrafficSettings):
        raise UserError(f"{name} is a {site.config.kind_name} site; whatif needs a traffic site")
    links = settings.link_names[: len(settings.links)]
    for one in question.fail:
        if one not in (known := [*settings.link_names, *settings.nodes]):
            raise UserError(f"--fail: {name} has no link or router {one!r}; {suggestion(one, known)}")
    for one in question.weights:
        if one not in links:
            raise UserError(f"--weight: {name} has no link {one!r}; {suggestion(one, links)}")
    operator = saved_operator(site, config, folder)
    assert isinstance(operator, TrafficOperator)
    return Answer(name, operator.planner, question)


class Answer:
    """The loads before and after the question's changes. One that changes no route is about every single failure."""

    def __init__(self, name: str, planner: Planner, question: Question) -> None:
        period = planner.periods.busy_hour if question.busy_hour else planner.periods.present
        if period is None:
            raise UserError(f"{name} has no busy hour yet: it has not measured a whole hour in the last week")
        demands = planner.demands(period)
        if not demands.link_bps.any():
            raise UserError(f"{name} has measured no traffic")
        self._network = network = planner.network(planner.periods.out)
        self._name, self._question, self._period, self._settings = name, question, period, network.settings
        self._misfit, self._ranks = demands.misfit, not (question.fail or question.weights)
        same_routes = np.array_equal(period.out, planner.periods.out)
        self._now = demands.link_bps if same_routes else network.paths.loads(demands.bps * ~network.cut_off)
        self._grown = question.growth * self._now, question.growth * demands.bps
        self._outcome = outcome(network, *self._grown, question.fail, question.weights)

    def rows(self) -> Iterator[list[str]]:
        """A table for programs, with its header."""
        then = self._network.worst(*self._grown)[0] if self._ranks else self._outcome.link_bps
        yield ["link", "now_bps", "then_bps", "then_utilisation"]
        used = utilisation(self._settings, then)
        for name, now, bps, share in zip(self._settings.link_names, self._now, np.nan_to_num(then), used, strict=True):
            yield [as_text(name), f"{now:.0f}", f"{bps:.0f}", "" if math.isnan(share) else f"{share:.4f}"]

    def remarks(self) -> Iterator[str]:
        """What the loads alone do not say: which traffic has no path, and why the answer may be wrong."""
        settings = self._settings
        if dead := [settings.link_names[at] for at in (self._network.out & ~settings.is_retired).nonzero()[0]]:
            yield f"Already out of service: {listed(dead)}."
        for words, flows in zip(("Lost with the router", "No path is left for"), self._lost(), strict=True):
            if flows:
                largest = listed([f"{flow} ({rate_text(bps)})" for flow, bps in flows.items()])
                yield f"{words}: about {rate_text(sum(flows.values()))} in {count(len(flows), 'flow')}, {largest}."
        if unknown := settings.routing and [flow for flow in self._outcome.stranded if ">" not in flow]:
            yield f"Only a flow that is named A>B can be rerouted, which leaves out {listed(unknown)}."
        yield from (f"{caveat}." for caveat in caveats(settings, self._misfit))

    def lines(self) -> Iterator[str]:
        """The whole answer, for people."""
        question, period = self._question, self._period
        when = f"of {show_time(period.end)}" if period.end > period.start else "that was last expected"
        when = f"of the busy hour from {show_time(period.start)}" if question.busy_hour else when
        yield f"{self._name}, with the traffic {when}" + f", times {question.growth:g}" * (question.growth != 1) + "."
        yield from self._ranking() if self._ranks else self._loads()
        if remarks := list(self.remarks()):
            yield from ("", *remarks)

    def _lost(self) -> tuple[dict[str, float], dict[str, float]]:
        """The stranded flows that begin or end at a failed router, and the others."""
        settings, stranded = self._settings, self._outcome.stranded
        failed = {settings.node_index[name] for name in self._question.fail if name not in settings.link_index}
        own = {flow: bps for flow, bps in stranded.items() if failed & {*settings.flow_ends[settings.flow_index[flow]]}}
        return own, {flow: bps for flow, bps in stranded.items() if flow not in own}

    def _loads(self) -> Iterator[str]:
        names, then = self._settings.link_names, self._outcome.link_bps
        used = utilisation(self._settings, then)
        live = [link for link in self._fullest(then) if not self._outcome.down[link]]
        full, unrated = [names[at] for at in live if used[at] >= 1], sum(math.isnan(used[at]) for at in live)
        if full:
            yield f"{listed(full)} would be full."
        elif unrated < len(live):
            yield "No link would be full" + f", but capacity_bps is missing for {unrated} of them" * (unrated > 0) + "."
        changed = [at for at in live if used[at] >= 1 or not math.isclose(then[at], self._now[at], rel_tol=1e-3)]
        rows = [[names[at], rate_text(self._now[at]), rate_text(then[at]), _percent(used[at])] for at in changed]
        yield from _table(["Link", "Now", "Then", "Used"], rows, len(full)) if rows else ["No other load would change."]

    def _ranking(self) -> Iterator[str]:
        ranked = []
        for name in single_failures(self._network):
            after = outcome(self._network, *self._grown, [name])
            link, lost = self._concerned(after), self._parted(name, after)
            bps, used = after.link_bps[link], utilisation(self._settings, after.link_bps)[link]
            what = f"circuit {name}" if name in self._settings.link_index else f"router {name}"
            row = [what, self._settings.link_names[link], rate_text(bps), _percent(used)]
            ranked.append(((used >= 1, lost, np.nan_to_num(used), bps), [*row, rate_text(lost) if lost else ""]))
        ranked.sort(key=lambda one: one[0], reverse=True)
        filling = sum(bool(key[0]) for key, _ in ranked)
        if np.isfinite(self._settings.capacity_bps).any():
            yield f"{filling or 'None'} of the {len(ranked)} single failures would leave a link full."
        header = ["Failure", "Fullest link", "Then", "Used", "Without a path"]
        yield from _table(header, [row for _, row in ranked], filling, names=2)

    def _concerned(self, after: Outcome) -> int:
        """The fullest link between routers, since no failure adds to an edge."""
        order = self._fullest(after.link_bps)
        return next((link for link in order if link < len(self._settings.links)), order[0])

    def _parted(self, name: str, after: Outcome) -> float:
        """The traffic that a failure leaves without a path, apart from a failed router's own."""
        settings = self._settings
        flows = np.array([settings.flow_index[flow] for flow in after.stranded], np.intp)
        others = (settings.flow_ends[flows] != settings.node_index.get(name, -2)).all(axis=1)
        return float(self._grown[1][flows[others & ~self._network.cut_off[flows]]].sum())

    def _fullest(self, bps: Floats) -> list[int]:
        order: list[int] = np.lexsort((-bps, -np.nan_to_num(utilisation(self._settings, bps)))).tolist()
        return order


def _percent(share: float) -> str:
    return "" if math.isnan(share) else f"{share:.0%}"


def _table(header: list[str], rows: list[list[str]], needed: int, names: int = 1) -> Iterator[str]:
    """After a blank line. The first columns hold `names`, and the `needed` rows are shown however many they are."""
    shown = [header, *rows[: max(MOST_ROWS, needed)]]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    yield ""
    for row in shown:
        cells = (cell.ljust(widths[at]) if at < names else cell.rjust(widths[at]) for at, cell in enumerate(row))
        yield "  ".join(cells).rstrip()
    if (rest := len(rows) + 1 - len(shown)) > 0:
        yield f"and {rest:,} more"
