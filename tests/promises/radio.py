"""A room with twelve radios, in which antennas fail, transmitters die, and an unknown transmitter comes on."""

import numpy as np

from operators.base import Slot
from tests.promises.storm import GAP, Promise, active
from tests.support.radio import PAIRS, PLACES, free_space, heard_from, power, rss
from tests.support.sites import EPOCH

CONFIG = '[radio.hall]\nslot = "10s"\nnodes = "nodes.csv"\ncell = 1\n'
TABLES = {"nodes": "name,x,y\n" + "".join(f"{number},{x},{y}\n" for number, (x, y) in enumerate(PLACES.tolist()))}
WARM_UP, HOLD, LONG_GAP, PAUSES, LATE = 60, 120, 70, (8, 25), 3
SYMPTOMS = {
    "antenna": Promise(delay=12, linger=8, lengths=(14, 30), flaps=True),
    "transmitter": Promise(delay=12, linger=5, lengths=(14, 30)),
    "emitter": Promise(delay=8, linger=10, lengths=(10, 30)),
}
SPOTS = ["2 2", "5 4", "8 6", "7 2"]


def places(symptom):
    return SPOTS if symptom == "emitter" else [str(number) for number in range(len(PLACES))]


def takes(symptom, place):
    return ["emitter" if symptom == "emitter" else place]


def hides(gap, fault):
    """A gap is one of the whole site's collector."""
    return True


def is_habit(*_):
    return False


def may_follow(_):
    return False


def names(alert, fault):
    if fault.symptom == "emitter":
        x, y = map(float, fault.place.split())
        return alert["kind"] == "emitter" and np.hypot(alert["details"]["x"] - x, alert["details"]["y"] - y) < 2
    kind = "coverage_loss" if fault.symptom == "antenna" else "silence"
    return (alert["kind"], alert["subject"]) == (kind, fault.place)


def slots(_, faults, count, rng):
    for time in range(count):
        now = active(faults, time)
        if any(fault.symptom == GAP for fault in now):
            yield Slot(time=EPOCH + 10 * time)
            continue
        dbm, sent, emitters = rng.normal(free_space(), 1), np.ones(len(PAIRS), bool), []
        gains = np.ones(len(PLACES))
        for fault in now:
            if fault.symptom == "antenna":
                dbm -= 12 * (int(fault.place) == PAIRS).any(axis=1)
                gains[int(fault.place)] = 10**-1.2
            elif fault.symptom == "transmitter":
                sent &= PAIRS[:, 0] != int(fault.place)
            else:
                emitters.append((*map(float, fault.place.split()), 1.0))
        noise, mw = 10 ** (heard_from() / 10), 10 ** (heard_from(*emitters) / 10)
        powers = rng.normal(10 * np.log10(noise + gains * (mw - noise)), 0.5)
        samples = {"rss": rss(dbm[sent], PAIRS[sent]), "power": power(powers)}
        yield Slot(time=EPOCH + 10 * time, samples=samples, heard=[(str(number),) for number in range(len(PLACES))])
