"""Reads raw samples through Prometheus's HTTP API.

An instant query for a range selector, `{...}[600s]`, returns the samples as they were scraped; `query_range` would
repeat them on a grid. Prometheus 2 includes the start of that range and Prometheus 3 does not, so it is cut off here.
"""

import logging
import math
import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TypeVar

import msgspec
import numpy as np
import orjson

from operators.batch import Floats
from streams.errors import UserError
from streams.inputs.prometheus.connection import Connection, TooLarge, Unavailable
from streams.inputs.prometheus.series import Series, joined, one_of

log = logging.getLogger(__name__)

DataT = TypeVar("DataT")

PAGE_SAMPLES = 500_000
"""What a page aims to hold: some 15 MB of JSON, and a hundredth of what Prometheus allows by default."""
RETRY_SECONDS = 120.0
_TIMEOUT_SECONDS = 130.0
"""A little over Prometheus's own default limit for a query, so that its verdict arrives."""
_CLOCK_TIMEOUT_SECONDS = 15.0
_FIRST_PAGE_SECONDS = 600.0
_LONGEST_PAGE_SECONDS = 86_400.0
_LONGEST_WAIT_SECONDS = 30.0


class _Range(msgspec.Struct):
    metric: dict[str, str]
    values: msgspec.Raw = msgspec.Raw(b"[]")
    """Absent from a native histogram."""


class _Matrix(msgspec.Struct):
    result: list[_Range] | None


class _Scalar(msgspec.Struct):
    result: tuple[float, str]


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
        self._warnings: set[str] = set()
        self._page_seconds: dict[str, float] = {}
        """By query."""
        self._longest_page = _LONGEST_PAGE_SECONDS

    def labels(self, names: Collection[str], start: float, end: float, where: str = "") -> list[dict[str, str]]:
        """The labels, with `__name__`, of the series of these metrics. May include some from just outside the range."""
        parameters = [("match[]", self._query(names, where)), ("start", f"{start:.3f}"), ("end", f"{end:.3f}")]
        return self._ask("series", parameters, list[dict[str, str]])

    def series(self, names: Collection[str], start: float, end: float, where: str = "") -> list[Series]:
        """All samples of these metrics in the range, at 16 bytes each. For a long range, consider `pages`."""
        return joined(one for _, page in self.pages(names, start, end, where) for one in page)

    def pages(
        self, names: Collection[str], start: float, end: float, where: str = ""
    ) -> Iterator[tuple[float, list[Series]]]:
        """Consecutive pages that cover the range."""
        while start < end:
            start, page = self.page(names, start, end, [where])
            yield start, page

    def page(
        self, names: Collection[str], start: float, end: float, wheres: Sequence[str] = ("",)
    ) -> tuple[float, list[Series]]:
        """The first part of the range, of a size that suits the server: where it ends, and the series with samples.

        It takes a query for each of `wheres`, which must have no series in common.
        """
        query = self._query(names, wheres[0])
        while True:
            seconds = min(self._page_seconds.get(query, _FIRST_PAGE_SECONDS), self._longest_page)
            reached = min(end, math.floor(start + seconds + 1))
            try:
                page = [one for where in wheres for one in self._range(self._query(names, where), start, reached)]
                break
            except TooLarge:
                if (refused := min(seconds, reached - start)) <= 1:
                    self._longest_page = _LONGEST_PAGE_SECONDS  # the length was not the cause
                    raise
                self._longest_page = refused / 2
        # A time-out may have been the server's load, which passes.
        self._longest_page = min(1.02 * self._longest_page, _LONGEST_PAGE_SECONDS)
        if reached < end:
            # An empty page says nothing of how full the next is, so pages grow by steps.
            growth = min(4.0, PAGE_SAMPLES / max(1, sum(len(one.times) for one in page)))
            self._page_seconds[query] = max(1.0, seconds * growth)
        return reached, page

    def now(self) -> float:
        """The time by the server's clock, which is the one that stamps its samples."""
        return self._ask("query", [("query", "time()")], _Scalar, _CLOCK_TIMEOUT_SECONDS).result[0]

    def _query(self, names: Collection[str], where: str) -> str:
        return f"{{{','.join(filter(None, [one_of('__name__', names), self.selector, where]))}}}"

    def _range(self, query: str, start: float, end: float) -> list[Series]:
        # The server counts whole milliseconds, so the range is widened to be sure of both ends.
        parameters = [("query", f"{query}[{math.ceil(end - start + 0.005)}s]"), ("time", f"{end + 0.001:.3f}")]
        page = []
        for one in self._ask("query", parameters, _Matrix).result or ():
            try:
                times, values = _numbers(bytes(one.values)).reshape(-1, 2).T
            except ValueError:
                raise UserError(f"{self.name} sent samples that are not pairs of a time and a number") from None
            page.append(Series(one.metric.pop("__name__", ""), one.metric, times, values).between(start, end))
        return [one for one in page if len(one.times)]

    def _ask(
        self, endpoint: str, parameters: list[tuple[str, str]], shape: type[DataT], timeout: float = _TIMEOUT_SECONDS
    ) -> DataT:
        waited = 0.0
        while True:
            try:
                answer = self._connection.ask(endpoint, parameters, timeout)
                break
            except Unavailable as error:
                # A server that has never answered is more likely mistyped than restarting.
                if waited >= min(self.retry_seconds, math.inf if self._answered else 1.0):
                    raise
                if self._answered and not waited:
                    log.warning("%s; trying again", error)
                wait = min(max(0.5, waited, error.retry_after), _LONGEST_WAIT_SECONDS)
                self.sleep(wait)
                waited += wait
        self._answered = True
        for warning in {*(answer.warnings or ())} - self._warnings:
            log.warning("%s warns: %s", self.name, warning[:300])
            self._warnings.add(warning)
        try:
            return msgspec.json.decode(answer.data, type=shape)
        except msgspec.MsgspecError as error:
            raise UserError(f"{self.name} does not answer /api/v1/{endpoint} as Prometheus does: {error}") from None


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
