"""The best loss field for a whole window of slots."""

import dataclasses
import math
from collections.abc import Sequence

import msgspec
import numpy as np

from operators.base import Slot
from operators.hindsight import Hindsight, Progress, Solvers
from operators.radio.estimate.channel.locate import Locator
from operators.radio.estimate.channel.model import ChannelModel
from operators.radio.estimate.field.convex import FieldPenalties
from operators.radio.estimate.field.fit import settle, solve_problem
from operators.radio.maps import channel_maps
from operators.radio.measure.radios import Radios
from operators.radio.settings import RadioSettings

STEPS_A_ROUND = 20
LOCATING_ROUNDS = 3


def _solve(settings: RadioSettings, slots: Sequence[Slot], method: str, progress: Progress) -> Hindsight:
    """Fit the path loss, then the field for that path loss. Slots count equally unless `memory` is set."""
    batch = msgspec.structs.replace(settings, method="averaged", memory=settings.memory or math.inf)
    radios, channel_model = Radios(settings), ChannelModel(batch)
    for slot in slots:
        if "rss" in slot.samples:
            readings = radios.place(slot.samples["rss"])
            if heard := readings.select(~np.isnan(readings.dbm)):
                channel_model.links.advance(slot.time)
                channel_model.links.add(heard, 0.0, channel_model.links.changes(heard))
    if not len(channel_model.links):
        return Hindsight(maps=lambda _: {})
    for _ in range(LOCATING_ROUNDS if radios.unplaced.any() else 0):
        Locator(settings.grid, radios, channel_model).relocate(np.flatnonzero(radios.unplaced).tolist())
        channel_model.refine(0)

    def one_round() -> FieldPenalties:
        channel_model.refine(STEPS_A_ROUND)
        problem = channel_model.problem()
        return problem.penalties(problem.errors(channel_model.field))

    penalties = settle(one_round).unless(settings.nuclear, settings.l1)
    problem = dataclasses.replace(channel_model.problem(), trends=None)
    fit = solve_problem(problem, method, *penalties, progress=progress)
    maps = channel_maps(settings, fit.field, channel_model, radios)
    return Hindsight(maps=lambda _: maps, converged=fit.converged, certified=fit.certified)


SOLVERS = Solvers(methods=("apg", "bcd"), solve=_solve)
