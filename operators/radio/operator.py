"""The operator of a radio site."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from operators.base import Finding, Operator, Slot, Table
from operators.batch import Array, Floats, State
from operators.radio.alert.coverage_loss import CoverageLoss
from operators.radio.alert.dead_transmitters import DeadTransmitters
from operators.radio.alert.emitters import emitter_finding
from operators.radio.alert.obstructions import Obstructions
from operators.radio.coverage import coverage_maps
from operators.radio.estimate.channel.locate import Locator
from operators.radio.estimate.channel.model import ChannelModel
from operators.radio.estimate.emitters.estimator import EmitterEstimator
from operators.radio.frame import Projection
from operators.radio.grid import NEW_GRID
from operators.radio.maps import channel_maps, grid_table, link_ends
from operators.radio.measure.radios import FLOOR, POWER, Radios, surveyed
from operators.radio.migration import migrate
from operators.radio.settings import RadioSettings
from operators.state import UNCHANGED, Axes, Declared, child, number

WARM_UP_SLOTS = 25
"""Slots until the site is ready. Each point of a survey counts as one, even if many arrive in the same slot."""
MAX_EFFORT = 5
"""How many slots' work may go into one that holds many points of a survey."""


class RadioOperator(Declared, Operator[Slot]):
    """Maps an area from what its radios hear: what is usually there, what has changed, and who transmits."""

    maps_need_samples = True
    _slots = number(0)
    """Slots with samples so far, up to `WARM_UP_SLOTS`."""
    _radios: Radios = child()
    _channel_model: ChannelModel = child("atlas")
    _locator: Locator = child()
    _obstructions: Obstructions = child()
    _emitters: EmitterEstimator = child()
    _coverage_loss: CoverageLoss = child()
    _dead_transmitters: DeadTransmitters = child(when=lambda operator: operator._dead_transmitters.started)

    def __init__(self, settings: RadioSettings) -> None:
        super().__init__()
        self._settings = settings
        self._radios = Radios(settings)
        self._channel_model = ChannelModel(settings)
        self._locator = Locator(settings.grid, self._radios, self._channel_model)
        self._obstructions = Obstructions(settings, self._channel_model)
        self._emitters = EmitterEstimator(settings, self._channel_model)
        self._coverage_loss = CoverageLoss(settings, self._radios, self._channel_model)
        self._dead_transmitters = DeadTransmitters(self._radios)
        self._unobserved: set[str] = set()

    def update(self, slot: Slot) -> list[Finding]:
        rss, power = (self._radios.place(slot.samples[k]) if k in slot.samples else None for k in ("rss", "power"))
        heard, watched, regular, points = None, None, None, 1
        if rss is not None:
            audible, survey = ~np.isnan(rss.dbm), surveyed(slot.samples["rss"])
            placed = ~self._radios.unplaced[rss.keys[:, :2]].any(axis=1)
            watched, regular = rss.select(audible & placed & ~survey), rss.select(~survey)
            if survey.any():
                rss = self._radios.finer(rss, survey)
                points = int(np.bincount(rss.keys[survey, :2].ravel())[rss.keys[survey, :2]].min(axis=1).max())
            heard = rss.select(audible)
            self._channel_model.hear(slot.time, rss, self._radios.listed)
        losses = self._coverage_loss.update(heard=rss is not None)
        explained = None if watched is None else self._coverage_loss.accounts_for(watched)
        findings = self._obstructions.update(watched, explained) + losses
        findings += self._dead_transmitters.update(slot.time, regular, power)
        if heard is not None:
            self._locator.update(heard)
            self._channel_model.learn(heard, min(points, MAX_EFFORT))
        findings += [emitter_finding(self._settings.frame, one) for one in self._emitters.update(power)]
        self._unobserved = {kind for kind, seen in (("obstruction", watched), ("emitter", power)) if seen is None}
        self.residual = math.nan
        if heard or power:
            self._slots = min(self._slots + points, WARM_UP_SLOTS)
            self.ready = self._slots >= WARM_UP_SLOTS
        if (readings := watched or power) is not None:
            error_db = (self._obstructions if watched else self._emitters).error_db
            self.residual = error_db / max(math.sqrt(np.mean(readings.dbm**2)), 1)
        return findings

    def observes(self, finding: Finding) -> bool:
        return finding.kind not in self._unobserved

    def maps(self) -> dict[str, Table]:
        frame = self._settings.frame
        return channel_maps(self._settings, self._channel_model.field, self._channel_model, self._radios) | {
            "loss_change": grid_table(frame, self._obstructions.change),
            "emitters": grid_table(frame, self._emitters.power_mw),
        }

    def slow_maps(self) -> dict[str, Table]:
        """The coverage of the radios in `nodes`, or if none of those has links, of all that stay in one place."""
        radios, model = self._radios, self._channel_model
        linked = np.intersect1d(model.links.radios, np.flatnonzero(~np.isnan(radios.positions[:, 0]))).tolist()
        servers = list(filter(radios.is_listed, linked)) or [one for one in linked if model.map.stays(one)]
        return coverage_maps(self._settings, radios, model, servers) if servers else {}

    def gain(
        self, tx_xy: ArrayLike, rx_xy: ArrayLike, tx: Sequence[str] | None = None, rx: Sequence[str] | None = None
    ) -> Floats:
        """The RSS in dBm between pairs of points, given as N by 2 arrays.

        `tx` and `rx` name the radios at those points. One that the site does not know gets no offset and no kriging.
        """
        ends = link_ends(tx_xy, rx_xy)
        stated = np.full((len(ends), 2, POWER + 1), np.nan)
        stated[:, :, :FLOOR] = ends.reshape(-1, 2, 2)
        return self.estimate(stated, tx, rx)[0]

    def estimate(self, stated: Floats, tx: Sequence[str] | None, rx: Sequence[str] | None) -> tuple[Floats, Floats]:
        """The RSS of links in dBm, and the standard deviation in dB of a new sample about it.

        `stated` is indexed [link, tx or rx, fact], with the facts of `Radios` in the site's coordinates. What is NaN
        is taken from what is known of the named radio. Every end needs a position from one or the other; see `places`.
        """
        radios, model = self._radios, self._channel_model
        numbers = np.full((len(stated), 2), -1)
        for end, names in enumerate((tx, rx)):
            if names is not None:
                numbers[:, end] = [radios.numbers.get(name, -1) for name in names]
        facts = radios.completed(numbers, stated)
        levels = facts[:, :, FLOOR:POWER].reshape(-1, 4)
        dbm, deviation = model.estimate(facts[:, :, :FLOOR].reshape(-1, 4), numbers, levels)
        return dbm + radios.above_reference(facts[:, 0, POWER]), deviation

    def places(self) -> list[str]:
        """The radios whose name is enough to say where they are."""
        placed: Array = ~np.isnan(self._radios.positions[:, 0])
        return [name for name, number in self._radios.numbers.items() if placed[number]]

    def save(self) -> State:
        """The declared fields, and the grid and projection that they were learned on."""
        return {"geometry": self._geometry(), "projection": self._settings.projection.to_array()} | super().save()

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        """Positions move to the present projection. What is indexed by cell is dropped if the grid has changed."""
        state = migrate(state, self._settings)
        projection, saved_on = self._settings.projection, Projection.from_array(state["projection"])
        if saved_on.degrees != projection.degrees:
            return ["all that was learned, since coordinates changed"]
        same_grid = saved_on == projection and np.array_equal(state["geometry"], self._geometry())
        moved = {"atlas/links/ends": projection.taken_from(saved_on, state["atlas/links/ends"])}
        for key in ("radios/reported", "radios/located"):
            moved[key] = np.hstack([projection.taken_from(saved_on, state[key][:, :FLOOR]), state[key][:, FLOOR:]])
        dropped = super().load(state | moved, axes if same_grid else NEW_GRID)
        self.ready = self._slots >= WARM_UP_SLOTS
        return dropped if same_grid else [*dropped, "the changes and emitters located on the old grid"]

    def _geometry(self) -> Floats:
        return np.array([*self._settings.grid.area, self._settings.grid.cell, self._settings.detour], float)
