"""Reads raw samples through Prometheus's HTTP API.

An instant query for a range selector, `{...}[600s]`, returns the samples as they were scraped; `query_range` would
repeat them on a grid. Prometheus 2 includes the start of that range and Prometheus 3 does not, so it is cut off here.
"""

import json
import logging
import math
import os
import re
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import msgspec
import numpy as np
import orjson

from operators.batch import Floats
from streams.errors import UserError
from streams.inputs.prometheus.connection import Connection, NeedsExactName, Refused, TimedOut, TooLarge, Unavailable
from streams.inputs.prometheus.series import Series, joined, one_of

log = logging.getLogger(__name__)

DataT = TypeVar("DataT")
Selection = tuple[Collection[str], str]
"""Some metrics, and label matchers without braces."""

PAGE_SAMPLES = 500_000
"""What a page aims to hold: some 15 MB of JSON, and a hundredth of what Prometheus allows by default."""
RETRY_SECONDS = 120.0
_TIMEOUT_SECONDS = 130.0
"""A little over Prometheus's own default limit for a query, so that its verdict arrives."""
_CLOCK_TIMEOUT_SECONDS = 15.0
_FIRST_PAGE_SECONDS = 600.0
_LONGEST_PAGE_SECONDS = 86_400.0
_LONGEST_WAIT_SECONDS = 30.0
_SHORTEST_SLOW_PAGE_SECONDS = 10.0
"""If even this times out, its length is not the cause."""


class _Histogram(msgspec.Struct):
    count: str
    sum: str


class _Range(msgspec.Struct):
    metric: dict[str, str]
    values: msgspec.Raw = msgspec.Raw(b"[]")
    histograms: list[tuple[float, _Histogram]] = []
    """What a native histogram has in place of `values`."""


class _Matrix(msgspec.Struct):
    result: list[_Range] | None


class _Instant(msgspec.Struct):
    """A scalar, or from VictoriaMetrics a vector of one element."""

    result: list[float | str | dict[str, Any]]


class Client:
    """One server. Every range is of epoch seconds, after `start` and up to and including `end`.

    `selector` holds label matchers, without braces, that apply to every query; a call's `where` holds further ones.
    All methods block and raise UserError. Once the server has answered, an outage is waited out for `retry_seconds`.
    """

    def __init__(self, url: str, selector: str = "", environment: Mapping[str, str] = os.environ) -> None:
        self._connection, self.selector = Connection(url, environment), selector
        self.name = self._connection.name
        """The address without credentials, for messages."""
        self.retry_seconds = RETRY_SECONDS
        self.sleep: Callable[[float], object] = time.sleep
        self._answered = False
        self._exact_names = False
        """Whether the server takes only one metric in a query, as Google's and Azure's do."""
        self._held: set[str] = set()
        """The metrics that it is known to have."""
        self._page_seconds: dict[str, float] = {}
        """By query."""
        self._longest_page = _LONGEST_PAGE_SECONDS

    def metrics(self, start: float, end: float) -> list[str]:
        """The names of all the server's metrics in the range; none if it does not tell."""
        try:
            names = self._ask("label/__name__/values", _span(start, end), list[str])
        except Unavailable:
            raise
        except UserError:  # a proxy may let only queries through
            return []
        self._held.update(names)
        return names

    def labels(self, names: Collection[str], start: float, end: float, where: str = "") -> list[dict[str, str]]:
        """The labels, with `__name__`, of the series of these metrics. May include some from just outside the range."""

        def ask(query: str) -> list[dict[str, str]]:
            return self._ask("series", [("match[]", query), *_span(start, end)], list[dict[str, str]])

        if self._exact_names:
            self.metrics(start, end)  # it may have gained some
        return self._for_each_query((names, where), start, end, ask)

    def series(self, names: Collection[str], start: float, end: float, where: str = "") -> list[Series]:
        """All samples of these metrics in the range, at 16 bytes each. For a long range, consider `pages`."""
        return joined(one for _, page in self.pages(names, start, end, where) for one in page)

    def pages(
        self, names: Collection[str], start: float, end: float, where: str = ""
    ) -> Iterator[tuple[float, list[Series]]]:
        """Consecutive pages that cover the range."""
        while names and start < end:
            start, page = self.page([(names, where)], start, end)
            yield start, page

    def page(self, selections: Sequence[Selection], start: float, end: float) -> tuple[float, list[Series]]:
        """The first part of the range, of a size that suits the server: where it ends, and the series with samples.

        The `selections` must have no series in common.
        """
        query, waited = str(selections[0]), 0.0
        while True:
            seconds = min(self._page_seconds.get(query, _FIRST_PAGE_SECONDS), self._longest_page)
            reached = min(end, math.floor(start + seconds + 1))
            ask = partial(self._range, start=start, end=reached)
            try:
                page = [one for some in selections for one in self._for_each_query(some, start, reached, ask)]
                break
            except TooLarge:
                if (refused := min(seconds, reached - start)) <= 1:
                    self._longest_page = _LONGEST_PAGE_SECONDS  # the length was not the cause
                    raise
                self._longest_page = refused / 2
            except TimedOut as error:
                # The page may be too long, or the server may be away. So it is both shortened and waited for.
                tried = min(seconds, reached - start)
                self._longest_page = tried / 2 if tried > _SHORTEST_SLOW_PAGE_SECONDS else _LONGEST_PAGE_SECONDS
                waited += self._wait(error, waited)
        # A time-out may have been the server's load, which passes.
        self._longest_page = min(1.02 * self._longest_page, _LONGEST_PAGE_SECONDS)
        if reached < end:
            # An empty page says nothing of how full the next is, so pages grow by steps.
            growth = min(4.0, PAGE_SAMPLES / max(1, sum(len(one.times) for one in page)))
            self._page_seconds[query] = max(1.0, seconds * growth)
        return reached, page

    def now(self) -> float:
        """The time by the server's clock, which is the one that stamps its samples."""
        match self._ask("query", [("query", "time()")], _Instant, _CLOCK_TIMEOUT_SECONDS).result:
            # VictoriaMetrics' value is half a minute behind its stamp: the time up to which its samples can be seen.
            case [_, str(value)] | [{"value": [_, str(value)]}] if re.fullmatch(r"\d+(\.\d+)?(e\+?\d\d?)?", value):
                return float(value)
        raise UserError(f"{self.name} does not answer the query time() as Prometheus does")

    def _for_each_query(
        self, selection: Selection, start: float, end: float, ask: Callable[[str], list[DataT]]
    ) -> list[DataT]:
        """All that `ask` gives for a selection, which is one query unless the server wants one for each metric."""
        names, where = selection
        matchers = [*filter(None, [self.selector, where])]
        if not self._exact_names:
            try:
                return ask(f"{{{','.join([one_of('__name__', names), *matchers])}}}")
            except NeedsExactName:
                self._exact_names = True
                self.metrics(start, end)
        held = {name.lower() for name in self._held}  # Azure ignores case, and would give a metric for each spelling
        asked = {name.lower(): name for name in names if not held or name.lower() in held}
        exact = (f"__name__={json.dumps(name)}" for name in asked.values())
        return [one for name in exact for one in ask(f"{{{','.join([name, *matchers])}}}")]

    def _range(self, query: str, start: float, end: float) -> list[Series]:
        # The server counts whole milliseconds, so the range is widened to be sure of both ends.
        parameters = [("query", f"{query}[{math.ceil(end - start + 0.005)}s]"), ("time", f"{end + 0.001:.3f}")]
        page, native = [], []
        for one in self._ask("query", parameters, _Matrix, shrinks=True).result or ():
            name = one.metric.pop("__name__", "")
            try:
                page.append(Series(name, one.metric, *_numbers(bytes(one.values)).reshape(-1, 2).T))
                if one.histograms:
                    times, counts, sums = np.array([(at, h.count, h.sum) for at, h in one.histograms], float).T
                    native += [Series(f"{name}_count", one.metric, times, counts)]
                    native += [Series(f"{name}_sum", one.metric, times, sums)]
            except ValueError:
                raise UserError(f"{self.name} sent samples that are not pairs of a time and a number") from None
        # A server can keep a histogram in both forms.
        classic = {(one.name, frozenset(one.labels.items())) for one in page} if native else set()
        page += [one for one in native if (one.name, frozenset(one.labels.items())) not in classic]
        return [cut for one in page if len((cut := one.between(start, end)).times)]

    def _ask(
        self,
        endpoint: str,
        parameters: list[tuple[str, str]],
        shape: type[DataT],
        timeout: float = _TIMEOUT_SECONDS,
        shrinks: bool = False,
    ) -> DataT:
        """If the caller `shrinks` its query after a time-out, that is left to it."""
        waited = 0.0
        while True:
            try:
                data = self._connection.ask(endpoint, parameters, timeout)
                break
            except Unavailable as error:
                if shrinks and isinstance(error, TimedOut):
                    raise
                waited += self._wait(error, waited)
        self._answered = True
        try:
            return msgspec.json.decode(data, type=shape)
        except msgspec.MsgspecError as error:
            raise Refused(f"{self.name} does not answer /api/v1/{endpoint} as Prometheus does: {error}") from None

    def _wait(self, error: Unavailable, waited: float) -> float:
        """Sleep before the next try and give the seconds, or raise the error if it has been `waited` out in vain."""
        # A server that has never answered is more likely mistyped than restarting.
        self._answered |= error.answered
        if waited >= min(self.retry_seconds, math.inf if self._answered else 1.0):
            raise error
        if self._answered and not waited:
            log.warning("%s; trying again", error)
        wait = min(max(0.5, waited, error.retry_after), _LONGEST_WAIT_SECONDS)
        self.sleep(wait)
        return wait


def _span(start: float, end: float) -> list[tuple[str, str]]:
    return [("start", f"{start:.3f}"), ("end", f"{end:.3f}")]


def _numbers(pairs: bytes) -> Floats:
    """All numbers in `[[1,"2"],[3,"4"]]`. Raises ValueError."""
    numbers = pairs.translate(None, b'[]" \t\r\n')
    try:
        parsed = orjson.loads(b"[%b]" % numbers)
    except ValueError:
        parsed = numbers.split(b",")  # Slower, but it reads NaN and +Inf.
    try:
        return np.array(parsed, float)
    except TypeError as error:
        raise ValueError(error) from None
