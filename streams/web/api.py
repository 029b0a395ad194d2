"""The routes under `/api/v1/` that serve every kind of site. Each takes a board and a query, and gives JSON values."""

import math
import time
from typing import Any

from streams import __version__
from streams.errors import suggestion
from streams.records import stamp
from streams.web import frames
from streams.web.board import Board
from streams.web.holdings import Holdings
from streams.web.query import ApiError, Query
from streams.web.states import site_states

MAX_HISTORY_BYTES = 96_000_000
"""Of map records that one request for history reads."""
MAX_HISTORY_VALUES = 200_000


def sites(board: Board, query: Query) -> dict[str, Any]:
    """Every site's state, and whether the board can be believed."""
    return {
        "version": __version__,
        "started": round(board.started, 3),
        "source": board.source,
        "loading": bool(board.loading),
        "problems": sorted(set(board.problems.copy().values())),
        "sites": site_states(board, time.time()),
    }


def incidents(board: Board, query: Query) -> dict[str, Any]:
    """The incidents that overlap `from` to `to`, firing first."""
    start, end = query.time("from", -math.inf), query.time("to")
    found = [one for one in board.incidents.all() if one.started <= end and (one.ended is None or one.ended >= start)]
    if "site" in query:
        site = query.choice("site", board.sites)
        found = [one for one in found if one.site == site]
    if "status" in query:
        status = query.choice("status", ("firing", "resolved"))
        found = [one for one in found if one.status == status]
    return {"total": len(found), "incidents": found[: query.count("limit", 200, most=5_000)]}


def whole_map(board: Board, query: Query) -> dict[str, Any]:
    """One map, with its parts joined."""
    holdings, name = _named_map(board, query)
    return frames.joined(holdings.latest(name, query.time("time"))[1])


def history(board: Board, query: Query) -> dict[str, Any]:
    """Some rows of a map through time. Past a limit, the oldest times are left out."""
    holdings, name = _named_map(board, query)
    site, rows = holdings.site, query.texts("row", most=50)
    start, end, limit = query.time("from", -math.inf), query.time("to"), query.count("limit", 300, most=2_000)
    held = holdings.times(name, start, end, limit + 1)
    columns = _columns(holdings.latest(name, end if held else math.inf)[1], query)
    times: list[float] = []
    series: dict[str, list[frames.Cells | None]] = {row: [] for row in rows}
    for moment in reversed(held[-limit:]):
        if (frame := holdings.frame(name, moment)) is None:
            break
        found = frames.pick(frame, rows, columns)
        times.append(stamp(moment))
        for row in rows:
            series[row].append(found.get(row))
        if holdings.bytes_read > MAX_HISTORY_BYTES or len(times) * len(rows) * len(columns) > MAX_HISTORY_VALUES:
            break
    for row in rows:
        if times and not any(series[row]):
            raise ApiError(404, f"{name} of {site} has no row {row!r}")
    values = {
        row: {column: [cells and cells[at] for cells in reversed(some)] for at, column in enumerate(columns)}
        for row, some in series.items()
    }
    return {"site": site, "map": name, "truncated": len(times) < len(held), "times": times[::-1], "values": values}


def _columns(frame: frames.Frame, query: Query) -> list[str]:
    known = frames.columns_of(frame)
    wanted = query.texts("column", most=50) if "column" in query else known
    if unknown := set(wanted) - set(known):
        raise ApiError(404, f"the map has no column {min(unknown)!r}; {suggestion(min(unknown), known)}")
    return wanted


def _named_map(board: Board, query: Query) -> tuple[Holdings, str]:
    holdings = Holdings(board, query.choice("site", board.sites))
    if not holdings.names:
        raise ApiError(404, f"{holdings.site} has no map yet")
    return holdings, query.choice("map", holdings.names)
