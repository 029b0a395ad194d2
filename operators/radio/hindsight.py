"""The best loss field for a whole window of slots."""

import dataclasses
import math
from collections.abc import Sequence

import msgspec

from operators.base import Slot, Table
from operators.radio.atlas import Atlas
from operators.radio.convex import Penalties
from operators.radio.fit import Progress, settle, solve_problem
from operators.radio.maps import atlas_maps
from operators.radio.radios import Radios
from operators.radio.settings import RadioSettings

METHODS = ("apg", "bcd")
STEPS_A_ROUND = 20


@dataclasses.dataclass(frozen=True)
class Solution:
    """The maps of a window, with the verdicts of `FieldFit`."""

    maps: dict[str, Table]
    converged: bool
    certified: bool


def solve(settings: RadioSettings, slots: Sequence[Slot], method: str, progress: Progress | None) -> Solution:
    """Fit the path loss, then the field for that path loss. Slots count equally unless `memory` is set."""
    if method not in METHODS:
        raise ValueError(f"a radio site is solved by {' or '.join(METHODS)}, not {method!r}")
    radios, atlas = Radios(settings), Atlas(msgspec.structs.replace(settings, method="averaged"))
    for slot in slots:
        if "rss" in slot.samples:
            atlas.links.add(radios.place(slot.samples["rss"]), settings.forgetting(math.inf))
    if not len(atlas.links):
        return Solution(atlas_maps(settings.grid, atlas.field, atlas.propagation, radios), True, True)

    def one_round() -> Penalties:
        atlas.refine(STEPS_A_ROUND)
        problem = atlas.problem()
        return problem.penalties(problem.errors(atlas.field))

    penalties = settle(one_round).unless(settings.nuclear, settings.l1)
    fit = solve_problem(dataclasses.replace(atlas.problem(), trends=None), method, *penalties, progress=progress)
    return Solution(atlas_maps(settings.grid, fit.field, atlas.propagation, radios), fit.converged, fit.certified)
