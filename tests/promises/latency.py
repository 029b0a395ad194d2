"""One prober and twenty targets. Its uplink and the targets are slow and lossy, also at the same time."""

import numpy as np

from operators.base import Slot
from operators.batch import Batch, Names
from tests.promises.storm import GAP, Promise, active
from tests.support.sites import EPOCH

TARGETS, PROBES = [f"t{number:02}" for number in range(20)], 3
CONFIG = '[latency.mesh]\nslot = "1m"\nnodes = "nodes.csv"\n'
TABLES = {"nodes": "\n".join(["name", "P", *TARGETS, ""])}
WARM_UP, HOLD, LONG_GAP, PAUSES, LATE = 120, 120, 130, (15, 50), 3
SYMPTOMS = {
    "slow uplink": Promise(delay=10, linger=20, lengths=(12, 30), flaps=True),
    "lossy uplink": Promise(delay=10, linger=20, lengths=(12, 40)),
    "slow target": Promise(delay=10, linger=20, lengths=(12, 40)),
    "dead target": Promise(delay=10, linger=20, lengths=(12, 40), flaps=True),
}


def places(symptom):
    return ["P"] if symptom.endswith("uplink") else TARGETS


def takes(symptom, place):
    return [symptom if place == "P" else place]


def hides(gap, fault):
    return gap.place in ("P", fault.place)


def is_habit(*_):
    return False


def may_follow(_):
    return False


def names(alert, fault):
    symptom = "delay" if fault.symptom.startswith("slow") else "loss"
    return alert["details"].get("symptom") == symptom and alert["subject"].split(">")[-1] == fault.place


def slots(_, faults, count, rng):
    usual, target = rng.uniform(5, 150, len(TARGETS)).repeat(PROBES), np.array(TARGETS).repeat(PROBES)
    for time in range(count):
        rtt, sent = usual * (1 + rng.exponential(0.01, len(usual))), np.ones(len(usual), bool)
        for fault in active(faults, time):
            hit = (target == fault.place) | (fault.place == "P")
            if fault.symptom == GAP:
                sent &= ~hit
            elif fault.symptom.startswith("slow"):
                rtt += hit * rng.uniform(40, 80, len(rtt)) * (1 if fault.place == "P" else 10)
            else:
                rtt[hit & (rng.random(len(rtt)) < (0.3 if fault.place == "P" else 1))] = np.nan
        ends = {"source": Names.same("P", len(rtt)), "target": Names.of(target.tolist())}
        batch = Batch("probe", {"time": np.full(len(rtt), EPOCH + 60.0 * time), "rtt_ms": rtt}, ends).select(sent)
        samples, heard = ({"probe": batch}, [("P",)]) if sent.any() else ({}, [])
        yield Slot(time=EPOCH + 60 * time, samples=samples, heard=heard)
