"""A simulated office of 30 by 20 with four access points, whose shadowing is smooth and differs for each."""

import numpy as np

from operators.base import Slot
from operators.radio.operator import RadioOperator
from operators.radio.settings import Radio, RadioSettings
from tests.support.radio import batch

ACCESS_POINTS = {"A": (4, 5), "B": (25, 4), "C": (22, 16), "D": (8, 15)}
NODES = tuple(Radio(name=name, x=x, y=y) for name, (x, y) in ACCESS_POINTS.items())
NOISE_DB = 2


def office(**settings):
    return RadioOperator(RadioSettings(**{"slot": 1, "nodes": NODES, "area": (0, 0, 30, 20), "cell": 2.5} | settings))


def spots(count, seed=0, east=30):
    return np.random.default_rng(seed).uniform(0, (east, 20), (count, 2))


def truth(name, points, shadowing_db=5):
    """The mean RSS of one access point."""
    rng = np.random.default_rng(ord(name))
    waves = np.cos(points @ rng.normal(0, 0.25, (2, 20)) + rng.uniform(0, 7, 20)).sum(axis=1) / 10**0.5
    metres = np.hypot(np.linalg.norm(points - ACCESS_POINTS[name], axis=1), 1)
    return -35 - 28 * np.log10(metres) + shadowing_db * waves


def walked(points, time=0, lost=None, shadowing_db=5, rx="phone", **more):
    """One slot of a survey. `lost` is in dB by access point, and NaN for not heard. `more` are columns."""
    dbm = np.concatenate([truth(name, points, shadowing_db) - (lost or {}).get(name, 0) for name in ACCESS_POINTS])
    dbm = np.nan_to_num(np.random.default_rng(time).normal(dbm, NOISE_DB), nan=100)
    names = {"tx": np.repeat(list(ACCESS_POINTS), len(points)), "rx": [rx] * len(dbm), "channel": [None] * len(dbm)}
    x, y = np.tile(points, (len(ACCESS_POINTS), 1)).T
    more = {field: np.broadcast_to(column, len(dbm)) for field, column in ({"survey": 1} | more).items()}
    return Slot(time=time, samples={"rss": batch("rss", names, rss_dbm=dbm, rx_x=x, rx_y=y, **more)})


def asked(operator, name, points, floor=np.nan, power_dbm=np.nan):
    """The RSS and its deviation from an access point, by name alone, to points."""
    stated = np.full((len(points), 2, 5), np.nan)
    stated[:, 1, :2], stated[:, 1, 2], stated[:, 0, 4] = points, floor, power_dbm
    return operator.estimate(stated, [name] * len(points), None)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))
