"""Brings the saved state of a radio operator to the present format. No other module knows of older formats."""

import numpy as np

from operators.batch import State, nest, part
from operators.radio.estimate.channel.propagation import FREE_SPACE
from operators.radio.frame import Projection
from operators.radio.measure.radios import FLOOR, POWER


def migrate(state: State) -> State:
    """A state of any released format, in the present one. A declared field that it lacks needs no entry here."""
    if "projection" in state:
        return state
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
