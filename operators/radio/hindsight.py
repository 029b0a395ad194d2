"""The best loss field for a whole window of slots."""

import dataclasses
import math
from collections.abc import Sequence

import msgspec

from operators.base import Slot
from operators.hindsight import Hindsight, Progress, Solvers
from operators.radio.atlas import Atlas
from operators.radio.convex import Penalties
from operators.radio.fit import settle, solve_problem
from operators.radio.maps import atlas_maps
from operators.radio.radios import Radios
from operators.radio.settings import RadioSettings

STEPS_A_ROUND = 20


def _solve(settings: RadioSettings, slots: Sequence[Slot], method: str, progress: Progress) -> Hindsight:
    """Fit the path loss, then the field for that path loss. Slots count equally unless `memory` is set."""
    radios, atlas = Radios(settings), Atlas(msgspec.structs.replace(settings, method="averaged"))
    for slot in slots:
        if "rss" in slot.samples:
            atlas.links.add(radios.place(slot.samples["rss"]), settings.forgetting(math.inf))
    if not len(atlas.links):
        return Hindsight(maps=lambda _: {})

    def one_round() -> Penalties:
        atlas.refine(STEPS_A_ROUND)
        problem = atlas.problem()
        return problem.penalties(problem.errors(atlas.field))

    penalties = settle(one_round).unless(settings.nuclear, settings.l1)
    problem = dataclasses.replace(atlas.problem(), trends=None)
    fit = solve_problem(problem, method, *penalties, progress=progress)
    maps = atlas_maps(settings.grid, fit.field, atlas.propagation, radios)
    return Hindsight(maps=lambda _: maps, converged=fit.converged, certified=fit.certified)


SOLVERS = Solvers(methods=("apg", "bcd"), solve=_solve)
