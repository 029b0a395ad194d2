"""How a channel map follows real walks of a library floor, which were made two months apart.

The method was developed on this floor, mostly on its first two walks. The changes are scored on the last two.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.accuracy.result import Result
from operators.base import Slot
from operators.batch import Batch, Floats, Names
from operators.radio.operator import RadioOperator
from operators.radio.settings import Radio, RadioSettings

NOT_HEARD = 100
CHANGE_DB = 10
CASES = {"1m slots, 2 hours": (60, 7_200), "1s slots, 2 hours": (1, 7_200), "1m slots, 2 days": (60, 172_800)}
PAIRS = ((4, 5), (5, 6), (6, 7), (7, 4))
"""The access point that is raised, and the one that is lowered."""
ORDERS = ((3, 2, 1, 0), (1, 3, 0, 2), (2, 0, 3, 1))
TWO_MONTHS = 5_000_000
Z_90 = 1.645


def streamed(walks: Sequence[Floats], slot: int, pause: float) -> RadioOperator:
    """A site that has seen these walks, whose rows hold the second, x, y and each access point's dBm."""
    rows, radios = np.vstack(walks), [str(number) for number in range(walks[0].shape[1] - 3)]
    slots = np.concatenate([walk[:, 0] + pause * number for number, walk in enumerate(walks)]) // slot
    x1, y1 = (rows[:, 1:3].max(axis=0) + 2).tolist()
    nodes = tuple(Radio(name=name) for name in radios)
    operator = RadioOperator(RadioSettings(slot=slot, area=(0, 0, x1, y1), nodes=nodes))
    for index in np.unique(slots).tolist():
        time, x, y = np.repeat((own := rows[slots == index])[:, :3], len(radios), axis=0).T
        numbers = {"time": time, "rx_x": x, "rx_y": y, "rss_dbm": own[:, 3:].ravel(), "survey": np.ones(len(x))}
        names: dict[str, Sequence[str | None]] = {
            "tx": radios * len(own),
            "rx": ["phone"] * len(x),
            "channel": [None] * len(x),
        }
        batch = Batch("rss", numbers, {field: Names.of(column) for field, column in names.items()})
        operator.update(Slot(time=index * slot, samples={"rss": batch}))
    return operator


def asked(operator: RadioOperator, radios: Sequence[int], places: Floats) -> tuple[Floats, Floats]:
    """The RSS and its deviation from each access point to its place."""
    stated = np.full((len(places), 2, 5), np.nan)
    stated[:, 1, :2] = places
    return operator.estimate(stated, [str(radio) for radio in radios], None)


def measure(data: Path) -> list[Result]:
    """The movement of the map after a change, and its intervals on a later walk."""
    table = np.genfromtxt(data / "surveys/library.csv.gz", delimiter=",", skip_header=1)
    walks = [table[table[:, 0] == number, 1:] for number in range(4)]
    places, results = np.unique(table[:, 2:4], axis=0), []
    for case, (slot, pause) in CASES.items():
        unchanged, moves = streamed(walks[2:], slot, pause), []
        for pair in PAIRS:
            walk = walks[3].copy()
            for radio, sign in zip(pair, (1, -1), strict=True):
                walk[:, 3 + radio] += sign * CHANGE_DB * (walk[:, 3 + radio] != NOT_HEARD)
            changed = streamed([walks[2], walk], slot, pause)
            for radio in pair:
                after, before = (asked(one, [radio] * len(places), places)[0] for one in (changed, unchanged))
                moves.append(abs(float(np.mean(after - before))))
        task = f"Radio: dB by which the map moves after a change of {CHANGE_DB} dB"
        results += [Result(task, case, "Least", min(moves)), Result(task, case, "Most", max(moves))]
    for *known, last in ORDERS:
        rows, radios = np.nonzero(walks[last][:, 3:] != NOT_HEARD)
        operator = streamed([walks[number] for number in known], 60, TWO_MONTHS)
        dbm, deviation = asked(operator, radios.tolist(), walks[last][rows, 1:3])
        inside = float(np.mean(np.abs(dbm - walks[last][rows, 3 + radios]) < Z_90 * deviation))
        results.append(Result("Radio: a later walk inside the 90% interval", f"Walk {last + 1}", "tomostream", inside))
    return results
