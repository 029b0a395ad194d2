"""Brings the saved state of a radio operator to the present format. No other module knows of older formats."""

import math

import numpy as np

from operators.batch import State, nest, part
from operators.radio.alert.coverage_loss import LOSS
from operators.radio.estimate.channel.gains.gains import SIDE, STEP_VARIANCE
from operators.radio.estimate.channel.model import MEMORY_SLOTS
from operators.radio.estimate.channel.propagation import FREE_SPACE
from operators.radio.frame import Projection
from operators.radio.measure.link_means import VISIT_SECONDS
from operators.radio.measure.radios import FLOOR, POWER
from operators.radio.settings import RadioSettings
from operators.state import columns


def migrate(state: State, settings: RadioSettings) -> State:
    """A state of any released format, in the present one. A declared field that it lacks needs no entry here."""
    if "projection" not in state:
        state = _from_format_1(state)
    return state if "atlas/links/time" in state else _from_format_2(state, settings)


def _from_format_2(old: State, settings: RadioSettings) -> State:
    """Format 2 counted the links' ages in memories. It had no gains, but the losses that `coverage_loss` had found."""
    memory = settings.memory_slots if math.isfinite(settings.memory_slots) else MEMORY_SLOTS
    links, seconds = part("atlas/links", old), memory * settings.slot
    now = (links["sums"][0] + 1) * seconds
    heard_at = (links.get("heard_at", np.zeros(len(links["key"]))) + 1) * seconds
    lost = old.get("coverage_loss/sides", np.zeros((0, 3)))[:, 2]
    sides, losses = np.zeros(2 * len(old["radios/names"]), SIDE), np.zeros(2 * len(old["radios/names"]), LOSS)
    at = np.flatnonzero(lost)
    for column in ("gain_db", "prior_db"):
        sides[column][at] = -lost[at]
    for column in ("since", "stepped_at"):
        sides[column][at] = now
    sides["prior_variance"][at], losses["since"][at] = STEP_VARIANCE, now
    losses["open"][at] = losses["sure"][at] = True
    kept = {key: saved for key, saved in old.items() if not key.startswith("coverage_loss/")}
    clock = {"sums": np.append(now, links["sums"][1:]), "time": old.get("learned_at", np.array(np.inf))}
    return (
        kept
        | nest("atlas/links", clock | {"heard_at": heard_at, "visited_at": heard_at - seconds - VISIT_SECONDS})
        | nest("atlas/gains/sides", columns(sides))
        | nest("coverage_loss/sides", columns(losses))
    )


def _from_format_1(state: State) -> State:
    # Format 1 had no projection, because every site was in plain coordinates.
    state = state | {"projection": Projection().to_array()}
    upgrades = {"radios": _radios, "atlas": _channel_model, "obstructions": _obstructions, "emitters": _emitters}
    for name, upgrade in upgrades.items():
        state |= nest(name, upgrade(part(name, state)))
    return state


def _radios(old: State) -> State:
    """Format 1 kept the positions that radios reported, and no floors, heights, powers or estimated positions."""
    reported = np.full((len(old["reported_at"]), POWER + 1), np.nan)
    reported[:, :FLOOR] = old["reported_at"]
    return {
        "reported": reported,
        "located": np.zeros((0, POWER + 1)),
        "reference_dbm": np.array(np.nan),
        "key_projection": Projection().to_array(),
    }


def _channel_model(old: State) -> State:
    """Format 1 decayed the links' weights up to the time of saving, and its only slope was the exponent."""
    new = {"links/sums": np.array([0, old["links/weight"].sum(), 0, 0])}
    if "path_loss/exponent" in old:
        floors = FREE_SPACE.floor_db, FREE_SPACE.further_floor_db
        new["path_loss/slopes"] = np.append(old["path_loss/exponent"], floors)
    return new


def _obstructions(old: State) -> State:
    """Format 1 had one track at most, and kept the size of each link's change but not its odds."""
    return {
        "tracks": np.array([[0, *old["cells/peak"], 0, 0]])[: int(old["cells/active"])],
        "track/0/belief": old["cells/belief"],
        "rated": old["slots"],
        "window/odds": 2 * old["window/size"] - 2,
    }


def _emitters(old: State) -> State:
    """Format 1 had one transmitter at most."""
    return {"sources": np.array([[0, *row, 1] for row in old["source"].reshape(-1, 4)], float).reshape(-1, 6)}
