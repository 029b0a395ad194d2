"""A simulated room of 10 by 8 with twelve radios on its walls, and a grid with links that are hard on it."""

from itertools import permutations

import numpy as np

from operators.base import Slot
from operators.batch import Batch, Names
from operators.radio import Grid
from operators.radio.operator import RadioOperator
from operators.radio.settings import Radio, RadioSettings

PLACES = np.array([(x, y) for x in (0, 3.3, 6.8, 10) for y in (0, 8)] + [(x, y) for x in (0, 10) for y in (2.7, 5.4)])
PAIRS = np.array(list(permutations(range(len(PLACES)), 2)))
ENDS = PLACES[PAIRS].reshape(-1, 4)
GRID = Grid((-3, 10, 9, 17.2), 0.5)


def awkward_links(rng):
    """Thirty links inside and outside `GRID`. The first three are upright, level and of no length."""
    ends = rng.uniform([-8, 5] * 2, [14, 22] * 2, (30, 4))
    ends[0, 2], ends[1, 3], ends[2, 2:] = ends[0, 0], ends[1, 1], ends[2, :2]
    return ends


def room(unit=1, **settings):
    nodes = tuple(Radio(name=str(i), x=unit * x, y=unit * y) for i, (x, y) in enumerate(PLACES.tolist()))
    return RadioOperator(RadioSettings(**{"slot": 1, "nodes": nodes, "cell": 0.5 * unit} | settings))


def batch(kind, names, **numbers):
    size = len(names["rx"])
    unplaced = {f"{end}_{axis}": np.full(size, np.nan) for end in ("tx", "rx") if end in names for axis in "xy"}
    columns = {field: np.asarray(column, float) for field, column in numbers.items()}
    names = {field: Names.of(list(column)) for field, column in names.items()}
    return Batch(kind, {"time": np.zeros(size)} | unplaced | columns, names)


def rss(dbm, pairs=PAIRS, channel=None, **positions):
    tx, rx = np.transpose(pairs).tolist()
    return batch("rss", {"tx": tx, "rx": rx, "channel": [channel] * len(tx)}, rss_dbm=dbm, **positions)


def power(dbm):
    return batch("power", {"rx": range(len(PLACES))}, power_dbm=dbm)


def slot(*batches):
    return Slot(time=0, samples={one.kind: one for one in batches})


def free_space(ends=ENDS):
    return -40 - 20 * np.log10(np.hypot(*(ends[:, :2] - ends[:, 2:]).T))


def blocked(at, ends=ENDS, db=8):
    """What each link loses to a body at a point, by its distance from the straight line."""
    start, along = ends[:, :2], ends[:, 2:] - ends[:, :2]
    share = (((at - start) * along).sum(axis=1) / (along**2).sum(axis=1)).clip(0, 1)
    return db * (np.hypot(*(start + share[:, None] * along - at).T) < 0.5)


def heard_from(*emitters):
    """The dBm at each radio from emitters given as (x, y, mW), over a noise floor."""
    mw = sum((mw * 1e-4 / ((PLACES - (x, y)) ** 2).sum(axis=1) for x, y, mw in emitters), np.full(len(PLACES), 1e-9))
    return 10 * np.log10(mw)


def peak(table):
    row, column = np.unravel_index(np.abs(table.values).argmax(), table.values.shape)
    return np.array([table.columns[column], table.rows[row]])


def position(finding):
    return np.array([finding.details["x"], finding.details["y"]])


def incidents(findings_by_slot):
    """The slots at which the runtime would open an incident."""
    opened, last_seen = [], {}
    for number, findings in enumerate(findings_by_slot):
        for finding in findings:
            is_open = number - last_seen.get(finding.kind, -9) <= 3
            if finding.strong and not is_open:
                opened.append(number)
            if finding.strong or is_open:
                last_seen[finding.kind] = number
    return opened


def restarted(operator, fresh):
    """`fresh` with a copy of the operator's state, and what it dropped."""
    return fresh, fresh.load({key: value.copy() for key, value in operator.save().items()})
