"""Coverage as maps: what is heard of each fixed radio in each place, which one is best, and where to measure next."""

import math
from collections.abc import Sequence

import numpy as np

from operators.base import Table
from operators.batch import Array, Floats
from operators.radio.estimate.channel.model import ChannelModel
from operators.radio.frame import are_near
from operators.radio.grid import Grid
from operators.radio.measure.radios import FLOOR, POWER, Radios
from operators.radio.settings import DEFAULT_CELLS_A_SIDE, RadioSettings

MAX_SERVERS = 200
MAX_FLOORS = 20
"""Beyond these, the maps are of the radios and floors with the most links."""
MAX_VALUES = 100_000
"""Radios times floors times places. Beyond it, a place is several cells wide."""
SUGGESTIONS = 10


def coverage_maps(
    settings: RadioSettings, radios: Radios, channel_model: ChannelModel, servers: Sequence[int]
) -> dict[str, Table]:
    """`coverage`, `best_server` and `measure_next`, for radios that have links. Places are labelled "x,y,floor"."""
    links = channel_model.links
    grid = settings.grid if settings.area else _widened(settings.grid, links.ends.reshape(-1, 2))
    sent, received = (np.bincount(links.radios[:, end], minlength=len(radios)) for end in range(2))
    servers = sorted(sorted(servers, key=lambda one: -sent[one] - received[one])[:MAX_SERVERS])
    floors, counts = np.unique(links.levels[:, ::2].round(), return_counts=True)
    floors = np.sort(floors[np.argsort(-counts, kind="stable")[:MAX_FLOORS]]) + 0.0
    stride = 1
    while len(servers) * len(floors) * math.prod(math.ceil(size / stride) for size in grid.shape) > MAX_VALUES:
        stride += 1
    xs, ys = (axis[(len(axis) - 1) % stride // 2 :: stride] for axis in (grid.xs, grid.ys))
    shape = len(floors), len(ys), len(xs)
    floor, y, x = (axis.ravel() for axis in np.meshgrid(floors, ys, xs, indexing="ij"))
    facts = radios.facts

    def links_of(server: Array, place: Array) -> tuple[Floats, Array, Floats]:
        """From each server to its place, or the other way for one that mostly listens."""
        ends = np.column_stack([facts[server, :FLOOR], x[place], y[place]])
        numbers = np.column_stack([server, np.full(len(server), -1)])
        levels = np.column_stack([facts[server, FLOOR:POWER], floor[place], np.full(len(server), np.nan)])
        listens = (received > sent)[server, None]
        ends, numbers, levels = (
            np.where(listens, np.roll(one, one.shape[1] // 2, axis=1), one) for one in (ends, numbers, levels)
        )
        return ends, numbers, levels

    places = np.arange(len(x))
    dbm = channel_model.predict(*links_of(np.repeat(servers, len(x)), np.tile(places, len(servers))))
    power = np.where(received > sent, 0, radios.above_reference(facts[:, POWER]))
    dbm = dbm.reshape(len(servers), -1) + power[servers, None]
    best = dbm.argmax(axis=0)
    deviation = channel_model.estimate(*links_of(np.take(servers, best), places))[1]
    reach = channel_model.tuning.covariance.reach * settings.grid.side / (stride * grid.cell)
    chosen = _most_telling(dbm[best, places].reshape(shape), deviation.reshape(shape), reach)

    columns, rows = settings.frame.labels(xs, ys)
    labels = [f"{east!r},{north!r},{level:g}" for level in floors.tolist() for north in rows for east in columns]
    names = list(radios.numbers)
    served = np.column_stack([best, dbm[best, places].round(1), deviation.round(1)])
    return {
        "coverage": Table([names[server] for server in servers], labels, dbm.round(1)),
        "best_server": Table(labels, ["server", "rss_dbm", "deviation_db"], served),
        "measure_next": Table([labels[place] for place in chosen], ["deviation_db"], served[chosen, 2:]),
    }


def place_of(label: str) -> tuple[float, float, float]:
    """The x, y and floor that a label of these maps stands for."""
    x, y, floor = map(float, label.split(","))
    return x, y, floor


def _widened(grid: Grid, places: Floats) -> Grid:
    """A grid of about as many cells that also covers these places, but for any that a bad fix has put far away."""
    corners = np.reshape(grid.area, (2, 2))
    if ((places >= corners[0] - grid.cell / 2) & (places <= corners[1] + grid.cell / 2)).all():
        return grid
    places = np.unique(places, axis=0)
    places = np.vstack([places[are_near(places)], corners])
    (x0, y0), (x1, y1) = places.min(axis=0).tolist(), places.max(axis=0).tolist()
    return Grid((x0, y0, x1, y1), max(grid.cell, max(x1 - x0, y1 - y0) / max(*grid.shape, DEFAULT_CELLS_A_SIDE)))


def _most_telling(dbm: Floats, deviation: Floats, reach: float) -> list[int]:
    """The places at which a measurement would remove the most variance round it, each given those before it.

    The better-served half counts less, the more so the stronger: beside a radio the exact level is uncertain, but
    coverage is not. The maps are indexed [floor, y, x], and `reach` is the steps over which a measurement tells.
    """
    from scipy.ndimage import gaussian_filter

    reach = float(np.clip(reach, 0.05 * max(deviation.shape[1:]), 0.2 * max(deviation.shape[1:])))
    weakness = np.minimum(2 * np.sort(-dbm, axis=None).searchsorted(-dbm, "right") / dbm.size, 1)
    removable = weakness * (deviation**2 - deviation.min() ** 2 + 1e-6)
    rows, columns = np.indices(deviation.shape[1:])
    chosen: list[int] = []
    for _ in range(min(SUGGESTIONS, deviation.size)):
        worth = (weakness * gaussian_filter(removable, (0, reach / 2, reach / 2), mode="constant")).ravel()
        worth[chosen] = -1
        chosen.append(int(worth.argmax()))
        floor, row, column = np.unravel_index(chosen[-1], deviation.shape)
        removable[floor] *= -np.expm1(-((rows - row) ** 2 + (columns - column) ** 2) / (2 * reach) ** 2)
    return chosen
