"""Draws faults that overlap, runs a site through them with restarts, and lists every promise that its alerts break.

A *world* is a module with the `CONFIG` and `TABLES` of a site, its `SYMPTOMS`, and some functions: `places` lists
where a symptom can strike, `takes` what no other fault can have meanwhile, and `slots` what is measured. `names` says
whether an alert names a fault, `hides` whether a gap keeps a fault from being seen, and `is_habit` whether
the fifth promise lets earlier faults excuse it.
"""

import json
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streams.core.checkpoint.format import dumps, loads
from streams.core.sites.model import Model
from tests.support.sites import EPOCH, config_in

SECOND_STAY = 12
GAP = "gap"
"""Not a fault, but a stretch in which a place is not measured."""


@dataclass(frozen=True)
class Promise:
    """In slots: within how many a fault is named, for how many its incident may outlast it, and how long it lasts."""

    delay: int
    linger: int
    lengths: tuple[int, int]
    flaps: bool = False


@dataclass(frozen=True)
class Fault:
    symptom: str
    place: str
    first: int
    end: int


@dataclass
class Incident:
    alert: dict
    first: int
    end: float = np.inf
    ending: str = ""
    faults: list = field(default_factory=list)


def draw(world, rng, count):
    """Storms of two to four faults at different places, which begin within a few slots of each other or overlap."""
    faults, time = [], world.WARM_UP
    while sum(fault.symptom != GAP for fault in faults) < count:
        storm, busy = [], set()
        for symptom in rng.choice(list(world.SYMPTOMS), rng.integers(2, 5)).tolist():
            promise = world.SYMPTOMS[symptom]
            free = [place for place in world.places(symptom) if busy.isdisjoint(world.takes(symptom, place))]
            if not free:
                continue
            place, first = str(rng.choice(free)), time + int(rng.integers(rng.choice([4, 25])))
            busy.update(world.takes(symptom, place))
            for _ in range(rng.integers(3, 6) if promise.flaps and rng.random() < 0.2 else 1):
                storm.append(Fault(symptom, place, first, first + int(rng.integers(*promise.lengths))))
                first = storm[-1].end + int(rng.integers(2, 12))
        if rng.random() < 0.4:
            hidden = storm[rng.integers(len(storm))]
            first = int(rng.integers(hidden.first, hidden.end))
            storm.append(Fault(GAP, hidden.place, first, first + int(rng.choice([2, 4, 10, world.LONG_GAP]))))
        faults += storm
        time = max(fault.end for fault in storm) + int(rng.integers(*world.PAUSES))
    return faults


def run(world, faults, rng):
    """The incidents, in slots. About every fortieth slot begins with a restart from the saved state."""
    with tempfile.TemporaryDirectory() as folder:
        [config] = config_in(Path(folder), world.CONFIG + "emit_every = 1000000\n", **world.TABLES).sites.values()
    model, slot, incidents = Model(config), config.settings.slot, {}
    for time, measured in enumerate(world.slots(config.settings, faults, max(one.end for one in faults) + 160, rng)):
        if rng.random() < 1 / 40:
            saved, model = dumps(model.save()), Model(config)
            assert model.load(loads(saved)) == []
        for record in model.update(round(EPOCH / slot) + time, measured):
            if record.stream == "alerts" and (alert := json.loads(record.data))["status"] == "firing":
                incidents[alert["incident"]] = Incident(alert, time)
            elif record.stream == "alerts":
                incidents[alert["incident"]].end, incidents[alert["incident"]].ending = time, alert["summary"]
        assert not model.failures
    return incidents


def broken(world, faults, incidents, hold):
    """A sentence for each promise that is broken."""
    gaps, faults = [one for one in faults if one.symptom == GAP], [one for one in faults if one.symptom != GAP]
    pages = [one for one in incidents.values() if one.alert["severity"] != "info"]

    def blind(fault, first, end):
        """The slots of this stretch in which the fault's place is not measured."""
        return {t for gap in gaps if world.hides(gap, fault) for t in range(max(gap.first, first), min(gap.end, end))}

    def after(fault, time, slots):
        """The slot by which the place has been measured in so many slots on end since `time`."""
        while unseen := blind(fault, time, time + slots + 1):
            time = max(unseen) + 1
        return time + slots

    for fault in faults:
        promise = world.SYMPTOMS[fault.symptom]
        near = [one for one in incidents.values() if one.end > fault.first and one.first < fault.end + hold]
        own = [one for one in near if world.names(one.alert, fault)]
        for one in own:
            one.faults.append(fault)
        told = [one for one in own if one.alert["severity"] != "info" or world.may_follow(one.alert)]
        for time in range(fault.first + promise.delay, 0 if world.is_habit(fault, faults) else fault.end):
            if not blind(fault, time - promise.delay, time + 1) and not any(
                one.first <= time < one.end for one in told
            ):
                yield f"1: nobody has been woken for {fault} at {time}"
                break
        for one in own:
            ended = one.ending.startswith("Ended") and one.alert["severity"] != "info"
            retold = any(other.first <= one.end < other.end for other in told)
            if (
                ended
                and not (retold and one.first < fault.first)
                and after(fault, max(fault.first, one.first), promise.delay) <= one.end < fault.end
            ):
                yield f"2: {fault} is said to have ended at {one.end}"
        woken = [one for one in own if one in pages and fault.first <= one.first < fault.end]
        lost = sum(one.ending.startswith("No longer observed") for one in own)
        if len({one.alert["severity"] for one in woken}) + lost < len(woken):
            yield f"4: {fault} has woken someone at {[one.first for one in woken]}"

    for page in pages:
        if page.alert["kind"] == "silence" and not page.faults:
            if not any(gap.first <= page.first <= gap.end for gap in gaps):
                yield f"3: nothing was silent at {page.first}: {page.alert['summary']}"
            continue
        if not page.faults and any(blind(one, page.first - 3, page.first) for one in active(faults, page.first - 2)):
            continue  # It tells what can be seen of a fault whose own place is not measured.
        if not any(fault.first <= page.first <= after(fault, fault.end, world.LATE) for fault in page.faults):
            yield f"3: no fault goes on at {page.first}: {page.alert['summary']}"
            continue
        last = max((fault for fault in page.faults if fault.first < page.end), key=lambda fault: fault.end)
        again = sum((one.symptom, one.place) == (last.symptom, last.place) for one in _chain(faults, last, hold, blind))
        stay = (0, 0, SECOND_STAY, hold)[min(again, 3)]
        if page.end > after(last, last.end, world.SYMPTOMS[last.symptom].linger + stay):
            yield f"2: {last} is still open at {page.end}: {page.alert['summary']}"
        earlier = {one.first for one in pages if last in one.faults or {*_chain(faults, last, 15)} & {*one.faults}}
        if len(earlier) > 3 + sum(world.hides(gap, last) for gap in gaps if abs(gap.first - last.end) < 2 * hold):
            yield f"4: {last} flaps, and has woken someone at {sorted(earlier)}"


def _chain(faults, last, pause, blind=lambda *_: ()):
    """The fault, and the earlier ones like it between which it has never been seen to stay away for long."""
    chain = [last]
    for one in sorted(faults, key=lambda one: -one.end):
        alike = (one.symptom, one.place) == (last.symptom, last.place)
        if alike and 0 <= chain[-1].first - one.end <= pause + 15 + len(blind(last, one.end, chain[-1].first)):
            chain.append(one)
    return chain


def weather(world, seed, count):
    """How many faults were drawn, and the promises that were broken."""
    rng = np.random.default_rng(seed)
    faults = draw(world, rng, count)
    problems = list(dict.fromkeys(broken(world, faults, run(world, faults, rng), world.HOLD)))
    return sum(fault.symptom != GAP for fault in faults), problems


def active(faults, time):
    return [fault for fault in faults if fault.first <= time < fault.end]
