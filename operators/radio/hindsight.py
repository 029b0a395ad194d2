"""The best loss field for a whole window of slots."""

import dataclasses
import math
from collections.abc import Sequence

import msgspec

from operators.base import Slot
from operators.hindsight import Hindsight, Progress, Solvers
from operators.radio.estimate.channel import ChannelModel
from operators.radio.estimate.convex import Penalties
from operators.radio.estimate.fit import settle, solve_problem
from operators.radio.maps import channel_maps
from operators.radio.measure.radios import Radios
from operators.radio.settings import RadioSettings

STEPS_A_ROUND = 20


def _solve(settings: RadioSettings, slots: Sequence[Slot], method: str, progress: Progress) -> Hindsight:
    """Fit the path loss, then the field for that path loss. Slots count equally unless `memory` is set."""
    radios, channel_model = Radios(settings), ChannelModel(msgspec.structs.replace(settings, method="averaged"))
    for slot in slots:
        if "rss" in slot.samples:
            channel_model.links.add(radios.place(slot.samples["rss"]), settings.forgetting(math.inf))
    if not len(channel_model.links):
        return Hindsight(maps=lambda _: {})

    def one_round() -> Penalties:
        channel_model.refine(STEPS_A_ROUND)
        problem = channel_model.problem()
        return problem.penalties(problem.errors(channel_model.field))

    penalties = settle(one_round).unless(settings.nuclear, settings.l1)
    problem = dataclasses.replace(channel_model.problem(), trends=None)
    fit = solve_problem(problem, method, *penalties, progress=progress)
    maps = channel_maps(settings.grid, fit.field, channel_model.propagation, radios)
    return Hindsight(maps=lambda _: maps, converged=fit.converged, certified=fit.certified)


SOLVERS = Solvers(methods=("apg", "bcd"), solve=_solve)
