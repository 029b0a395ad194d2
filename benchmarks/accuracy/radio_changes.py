"""A real transmitter that a site must place from what twelve sensors hear, beside choosing the loudest sensor."""

from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path

import numpy as np

from benchmarks.accuracy.result import Result
from operators.base import Slot
from operators.batch import Array
from operators.radio.operator import RadioOperator
from operators.radio.samples import Power, Rss
from operators.radio.settings import Radio, RadioSettings
from streams.core.samples.columns import to_batch

TASK = "Radio: a Bluetooth beacon at 45 spots"
QUIET_SLOTS, FLOOR_DBM = 30, -100


def measure(data: Path) -> list[Result]:
    """The site learns the survey, and then a simulated noise floor. The place is that of the first alert."""
    survey, heard = (_table(data / f"surveys/{name}.csv.gz") for name in ("ble", "ble-emitter"))
    sensors = {str(row["radio"]): (float(row["radio_x"]), float(row["radio_y"])) for row in survey}
    nodes = tuple(Radio(name=name, x=x, y=y) for name, (x, y) in sensors.items())
    site, rng = RadioOperator(RadioSettings(slot=1, nodes=nodes, area=(0, 0, 20.7, 17.7))), np.random.default_rng(0)
    for point in np.unique(survey["point"]):
        rows = survey[survey["point"] == point][["radio", "x", "y", "rss_dbm"]].tolist()
        links = [Rss(site="", time=0, tx="beacon", rx=rx, tx_x=x, tx_y=y, rss_dbm=dbm) for rx, x, y, dbm in rows]
        site.update(_slot(point, links))
    for _ in range(QUIET_SLOTS):
        site.update(_slot(0, [Power(site="", time=0, rx=rx, power_dbm=rng.normal(FLOOR_DBM)) for rx in sensors]))

    misses: dict[str, list[float]] = {"tomostream": [], "The loudest sensor": []}
    for spot in np.unique(np.column_stack([heard["x"], heard["y"]]), axis=0):
        own = heard[(heard["x"] == spot[0]) & (heard["y"] == spot[1])]
        loudest = max(set(own["radio"].tolist()), key=lambda name: own["power_dbm"][own["radio"] == name].mean())
        places = next(_alerts(deepcopy(site), own), (np.inf, np.inf)), sensors[loudest]
        for found, place in zip(misses.values(), places, strict=True):
            found.append(float(np.linalg.norm(spot - place)))
    return [
        Result(TASK, name, f"{label} error, m", float(np.quantile(found, share)))
        for name, found in misses.items()
        for label, share in (("median", 0.5), ("90th percentile", 0.9))
    ]


def _alerts(site: RadioOperator, heard: Array) -> Iterator[tuple[float, float]]:
    for second in np.unique(heard["second"]):
        rows = heard[heard["second"] == second][["radio", "power_dbm"]].tolist()
        findings = site.update(_slot(second, [Power(site="", time=0, rx=rx, power_dbm=dbm) for rx, dbm in rows]))
        yield from ((one.details["x"], one.details["y"]) for one in findings if one.strong)


def _table(path: Path) -> Array:
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def _slot(time: float, samples: list[Rss] | list[Power]) -> Slot:

    batch = to_batch(samples, None)[0]
    return Slot(time=float(time), samples={batch.kind: batch})
