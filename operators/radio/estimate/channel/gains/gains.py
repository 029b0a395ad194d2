"""The gain of each radio as a sender and as a receiver: by how many dB all its links differ from their means."""

import math

import numpy as np

from operators.batch import Array, Floats
from operators.radio.estimate.channel.channel_map import Tuning
from operators.radio.estimate.channel.gains.comparisons import Comparisons
from operators.radio.estimate.channel.gains.floors import Floors
from operators.radio.estimate.channel.gains.references import References, references, sides_of
from operators.radio.estimate.channel.gains.steps import (
    CHANGES_DB,
    LEAST_STEP_DB,
    PAUSE_SECONDS,
    RETURN_DB,
    Step,
    likeliest_step,
)
from operators.radio.estimate.channel.propagation import Propagation
from operators.radio.measure.link_means import AT_FLOOR_DB, LinkMeans, ageing
from operators.radio.measure.radios import PlacedSamples
from operators.state import Declared, array, child, number, records

REVIEW_SECONDS, REVIEW_SLOTS = 10, 10
"""The gains are estimated anew this often. Links that are heard all the time, and show nothing, also wait the slots."""
SUDDEN_DB, MOST, LEAST_LINKS = 6.0, 2 / 3, 3
"""If most of a side's links in a slot have changed by this much, the gains are reviewed at once."""
LEAST_SAMPLES = 20
"""A gain is estimated afresh after a pause only if it has had so many samples, or rare ones would never add up."""
GAIN_DRIFT = 0.5
"""The variance in dB² by which a gain changes for each unit of `ageing`."""
STEP_VARIANCE = 36.0
"""Of a step's first estimate, in dB²."""
MAX_STEPS, MAX_ROWS = 20, 400
"""The steps that one review may find, and the latest comparisons of a side that it looks at."""
LEAST_CHANGE_DB = 0.1

SIDE = np.dtype(
    [
        *((name, float) for name in ("gain_db", "since", "prior_db", "prior_variance", "variance")),
        *((name, float) for name in ("stepped_at", "former_db", "heard_at", "pause", "samples", "x", "y")),
        ("roams", bool),
    ]
)
"""A side's gain has held `since` its last step or pause, and has a prior from then and a `variance` now. Before its
last step it was `former_db`. The side was last heard at `heard_at`, and `pause` is the last long gap before that. It
`roams` if it has left the place x, y at which it was first heard."""


class Gains(Declared):
    """A gain drifts slowly, and now and then it steps, as when a cable breaks or a phone goes into a pocket.

    Samples are compared with what was heard in the same places before. A change that is common to one radio's sectors
    is its gain. It is found some places late, so the links that were heard since its onset are then corrected.
    A side is a radio as tx or as rx, numbered `2 * radio + end`. Times are on the clock of `LinkMeans`.
    """

    sides = records(SIDE, "sides")
    comparisons: Comparisons = child()
    _floors: Floors = child()
    _misses = array(0, 10)
    """The radios, ends and levels of what was not heard since the last review."""
    _unreviewed_since = number(math.inf)
    _unreviewed_slots = number(0)
    _reviewed_at = number(-math.inf)

    def __init__(self, links: LinkMeans, propagation: Propagation) -> None:
        super().__init__(sides=0)
        self._links, self._propagation = links, propagation
        self.comparisons, self._floors = Comparisons(links), Floors()
        self.fallen = np.zeros(0, np.intp)
        """By side, how many links it had in the latest slot if most of them had fallen suddenly, or else zero."""

    def each(self, radios: Array) -> Floats:
        """The two gains in dB for rows of (tx, rx) numbers; zero for -1 and for a radio that was never heard."""
        return _by_radio(self.sides["gain_db"], radios, 0.0)

    def of(self, radios: Array) -> Floats:
        """Their sum."""
        total: Floats = self.each(radios).sum(axis=1)
        return total

    def roaming(self, radios: Array) -> Floats:
        """For each radio, 1 if it has moved about and otherwise 0."""
        roams: Floats = _by_radio(self.sides["roams"], np.column_stack([radios, radios]), 0.0).max(axis=1, initial=0)
        return roams

    def applied(self, dbm: Floats, radios: Array) -> Floats:
        """Predictions with the gains added. A loss takes none below its noise floor."""
        floors = self._floors.of(sides_of(radios))
        return np.maximum(dbm + self.of(radios), np.minimum(dbm, floors))

    def variance(self, radios: Array) -> Floats:
        """The variance in dB² that the gains, and the time until it is taken, add to a new sample between two radios.

        A site that is walked now and then is taken to be asked about its next walk, after a pause like the last. A
        radio that is not named is taken to be like those that roam.
        """
        sides, links = self.sides, self._links
        ahead = np.maximum(sides["pause"] - (sides["heard_at"] - sides["since"]), links.now - sides["heard_at"])
        ahead *= sides["heard_at"] > 0
        own = sides["variance"] + self._drift(ahead)
        stranger = float(own[sides["roams"]].min(initial=np.inf)) if sides["roams"].any() else 0.0
        places = links.drifts * links.drift * ageing(_by_radio(ahead, radios, 0.0).max(axis=1))
        total: Floats = _by_radio(own, radios, stranger).sum(axis=1) + places
        return total

    def hear(self, readings: PlacedSamples, listed: Array, tuning: Tuning) -> None:
        """Put a slot's samples among the links, less the gains, and review the gains if that is due."""
        links, sides = self._links, sides_of(readings.keys)
        if len(self.sides) < 2 * len(listed):
            self.sides = np.append(self.sides, np.zeros(2 * len(listed) - len(self.sides), SIDE))
        self._floors.grow(len(self.sides))
        self._resume(sides, readings.positions, listed, tuning)
        gains, audible = self.sides["gain_db"][sides].sum(axis=1), ~np.isnan(readings.dbm)
        # While its radios are weak, a reading at the floor says nothing of the link.
        usable = audible & ~((gains < -AT_FLOOR_DB) & (readings.dbm <= self._floors.of(sides) + AT_FLOOR_DB))
        steady, sudden = False, False
        self.fallen = np.zeros(len(self.sides), np.intp)
        if (heard := readings.select(usable)) is not None:
            changes = links.changes(heard, gains[usable])
            sudden = self._is_sudden(sides[usable][changes.first], changes.db)
            if sudden:
                self._review(tuning)  # what came before the change is kept apart from it
                gains = self.sides["gain_db"][sides].sum(axis=1)
            steady = links.add(heard, gains[usable], changes)
        if not audible.all():
            missed = np.hstack([readings.keys[:, :2], readings.positions, readings.levels])[~audible]
            self._misses = np.vstack([self._misses, missed])
        self._unreviewed_since = min(self._unreviewed_since, links.now)
        self._unreviewed_slots += 1
        waits = steady and audible.all() and self._unreviewed_slots < REVIEW_SLOTS
        if sudden or (links.now - self._reviewed_at >= REVIEW_SECONDS and not waits):
            self._review(tuning)

    def _resume(self, heard: Array, positions: Floats, listed: Array, tuning: Tuning) -> None:
        """Note that these sides were heard. One that has been away for a while may have drifted meanwhile."""
        sides, now = self.sides, self._links.now
        heard, places = heard.ravel(), positions.reshape(-1, 2)
        last = sides["heard_at"][heard]
        if (new := last == 0).any():
            sides["x"][heard[new]], sides["y"][heard[new]] = places[new].T
            sides["since"][heard[new]] = now
        if not listed.all():
            away = np.hypot(places[:, 0] - sides["x"][heard], places[:, 1] - sides["y"][heard])
            sides["roams"][heard[(away > self._links.grid.cell) & ~listed[heard // 2]]] = True
        paused = (now - last > max(PAUSE_SECONDS, self._links.visit_seconds)) & ~new
        if paused.any() and len(back := heard[paused & (sides["samples"][heard] >= LEAST_SAMPLES)]):
            self._review(tuning)
            sides["samples"][back] = 0
            sides["pause"][back] = now - sides["heard_at"][back]
            sides["since"][back], sides["prior_db"][back] = now, sides["gain_db"][back]
            drift = self._drift(sides["pause"][back])
            sides["prior_variance"][back] = sides["variance"][back] = sides["variance"][back] + drift
        sides["heard_at"][heard] = now
        sides["samples"] += np.bincount(heard, minlength=len(sides))

    def _drift(self, seconds: Floats | float) -> Floats:
        return self._links.drifts * GAIN_DRIFT * ageing(seconds)

    def _is_sudden(self, sides: Array, change_db: Floats) -> bool:
        """Whether most links of any side have changed at once. Sets `fallen`."""
        if np.count_nonzero(np.abs(change_db) >= SUDDEN_DB) < LEAST_LINKS:
            return False
        known, down, up = (
            np.bincount(sides[chosen].ravel(), minlength=len(self.sides))
            for chosen in (~np.isnan(change_db), change_db <= -SUDDEN_DB, change_db >= SUDDEN_DB)
        )
        least = np.maximum(MOST * known, LEAST_LINKS)
        self.fallen = np.where(down >= least, known, 0)
        return bool((np.maximum(down, up) >= least).any())

    def _review(self, tuning: Tuning) -> None:
        """Compare what was heard since the last review, take the steps that it shows, and refine all gains."""
        if not self._unreviewed_slots:
            return
        began, self._unreviewed_since = self._unreviewed_since, math.inf
        self._unreviewed_slots, self._reviewed_at = 0, self._links.now
        if not len(rows := self._compare(began, tuning)):
            return
        suspects = self._suspects(rows)
        for _ in range(MAX_STEPS):
            if not (steps := {side: step for side in suspects if (step := self._step_of(side)).odds > 0}):
                break
            # One step at a time, so that a covered phone is not taken for a fault of every radio that it hears.
            best, *suspects = sorted(steps, key=lambda side: -steps[side].odds)
            self._take(best, steps[best])
        self._refine(rows)
        errors, bounded = self._errors(rows)
        self.comparisons.learn(rows[~bounded], errors[~bounded])

    def _compare(self, began: float, tuning: Tuning) -> Array:
        """Add the unreviewed links and misses to the comparisons, and return the rows that they went to."""
        asked, sides = self._links.take_unreviewed(), self.sides
        self._floors.learn(
            sides_of(asked["key"]), asked["unreviewed_dbm"] / asked["unreviewed"], asked["before_weight"] == 0
        )
        if len(self._misses):
            asked, self._misses = np.append(asked, self._links.as_links(self._misses)), self._misses[:0]
        usual = references(asked, sides["roams"], self._links, self._propagation, tuning)
        if not (known := ~np.isnan(usual.dbm)).any():
            return np.zeros(0, np.intp)
        asked, usual = asked[known], References(*(column[known] for column in usual))
        ends = sides_of(asked["key"])
        usual.dbm[:] += sides["gain_db"][ends].sum(axis=1)
        since = np.minimum(sides["since"][ends].max(axis=1), began)
        return self.comparisons.add(asked, usual, sides["roams"][ends].max(axis=1), began, since)

    def _errors(self, rows: Array | slice = slice(None)) -> tuple[Floats, Array]:
        """What each comparison has heard beyond what was expected, and whether that is only a bound."""
        dbm, expected, weight, key = (self.comparisons[name][rows] for name in ("dbm", "expected_dbm", "weight", "key"))
        floors = self._floors.of(sides_of(key))
        errors = np.maximum(dbm, floors) - np.maximum(expected, floors)
        errors = np.where(weight > 0, errors, np.minimum(self._floors.faint_dbm - expected, 0))
        return errors, (weight == 0) | (np.minimum(dbm, expected) <= floors + AT_FLOOR_DB)

    def _suspects(self, fresh: Array) -> list[int]:
        """The sides with a fresh comparison that is off, and enough others that are off the same way."""
        table, errors = self.comparisons, self._errors()[0]
        off = np.sign(errors) * (errors**2 > table.shared() + table["noise"])
        suspects: set[int] = set()
        for sign in np.unique(off[fresh]).tolist():
            if sign:
                count = np.bincount(table.sides[off == sign].ravel())
                candidates = table.sides[fresh[off[fresh] == sign]].ravel()
                suspects.update(candidates[count[candidates] >= LEAST_LINKS].tolist())
        return sorted(suspects)

    def _step_of(self, side: int) -> Step:
        table, own = self.comparisons, self.sides[side]
        rows = np.flatnonzero((table["key"][:, side % 2] == side // 2) & (table["began"] >= own["since"]))
        rows = rows[np.argsort(table["began"][rows], kind="stable")[-MAX_ROWS:]]
        sides = sides_of(table["key"][rows])
        # With a single peer nothing tells the two apart, and the change is given to the fixed one, which has a map.
        if not len(rows) or (own["roams"] and not np.ptp(sides[:, 1 - side % 2])):
            return Step(-math.inf, 0, 0, 0)
        likelihoods = table.likelihoods(rows, CHANGES_DB, self._floors.of(sides), self._floors.faint_dbm)
        sway = table.sway * float(table.moving(rows).mean())
        back_db = own["former_db"] - own["gain_db"] if own["stepped_at"] else 0
        began = table["began"][rows]
        # Drift may have taken up a part of the step already, and a step would spare it that.
        variance = own["prior_variance"] + self._drift(own["heard_at"] - own["since"])
        drifted = (own["gain_db"] - own["prior_db"]) ** 2 / (2 * variance + 1e-9)
        likelihoods[0, CHANGES_DB * (own["gain_db"] - own["prior_db"]) > 0] += drifted * (
            own["since"] > own["stepped_at"] and own["pause"] > 0
        )
        step = likeliest_step(likelihoods, began, table["age"][rows], back_db, sway, carried=bool(own["roams"]))
        # Between fixed radios, most links must have shown it. An obstacle near a radio changes only some.
        in_use = table["ended"][rows] >= step.onset - PAUSE_SECONDS
        return step if sway or np.mean(began[in_use] >= step.onset) >= MOST else step._replace(odds=-math.inf)

    def _take(self, side: int, step: Step) -> None:
        own, links = self.sides[side], self._links
        before_db, gain_db = own["gain_db"], own["gain_db"] + step.change_db
        only, its = np.arange(len(self.sides)) == side, links.radios[:, side % 2] == side // 2
        if own["roams"] and step.unseen <= PAUSE_SECONDS and gain_db - SUDDEN_DB >= max(own["former_db"], before_db, 0):
            # A device does not get better in the middle of a walk. It was covered when these places were first heard.
            links.restart(its & (links.heard_at >= step.onset), 0)
            self.comparisons.correct(np.full(len(only), step.onset), only * step.change_db)
            return
        taken_back = own["stepped_at"] > 0 and abs(gain_db - own["former_db"]) <= 1.5 * RETURN_DB
        if taken_back:
            gain_db = own["former_db"]
        if taken_back and not own["roams"] and own["since"] == own["stepped_at"]:
            # A fall that a walker meets in a few places, and then no longer, is a new wall and not a mended radio.
            passed = its & (links.heard_at >= own["since"]) & (links.heard_at < step.onset)
            if 2 * passed.sum() < its.sum():
                links.restart(passed, before_db - own["former_db"])
        if step.onset > own["stepped_at"]:
            own["former_db"] = before_db if step.onset > own["since"] else own["prior_db"]
        own["since"] = own["stepped_at"] = step.onset
        own["prior_db"], own["prior_variance"] = gain_db, self._drift(step.unseen) if taken_back else STEP_VARIANCE
        self._shift(only * (gain_db - before_db))

    def _refine(self, fresh: Array) -> None:
        """A step of robust least squares on the gains of the sides that were compared, as tx and then as rx."""
        table, sides, size = self.comparisons, self.sides, len(self.sides)
        ends, (errors, bounded), shared = table.sides, self._errors(), table.shared()
        sectors = np.unique(table.sector_numbers(), return_inverse=True)[1]
        # A step that further comparisons have worn down to nothing was none.
        void = (sides["since"] == sides["stepped_at"]) & (np.abs(sides["gain_db"] - sides["former_db"]) < LEAST_STEP_DB)
        if (void := void & (sides["prior_variance"] == STEP_VARIANCE)).any():
            sides["prior_db"][void] = sides["former_db"][void]
            sides["prior_variance"][void] = self._drift(sides["pause"][void])
        prior = sides["prior_variance"] + self._drift(sides["heard_at"] - sides["since"])
        change, compared = np.zeros(size), np.bincount(ends[fresh].ravel(), minlength=size) > 0
        for end in ends.T:
            counts = ~bounded & (table["began"] >= sides["since"][end]) & compared[end]
            weights = counts / (table["noise"] + shared * np.bincount(sectors, counts)[sectors])
            weights *= 5 / (4 + errors**2 / (table["noise"] + shared))  # Student's t, with 4 degrees of freedom
            precision = 1 + prior * np.bincount(end, weights, size)
            pull = sides["prior_db"] - sides["gain_db"] + prior * np.bincount(end, weights * errors, size)
            own = end[fresh]
            change[own], sides["variance"][own] = (pull / precision)[own], (prior / precision)[own]
            errors = errors - change[end] * counts
        change[np.abs(change) < LEAST_CHANGE_DB] = 0
        if change.any():
            self._shift(change)

    def _shift(self, change_db: Floats) -> None:
        """Raise each side's gain, as of its `since`."""
        sides, ends = self.sides, sides_of(self._links.radios)
        floors = self._floors.of(ends) + AT_FLOOR_DB - sides["gain_db"][ends].sum(axis=1)
        self._links.correct(sides["since"].reshape(-1, 2), change_db.reshape(-1, 2), floors)
        self.comparisons.correct(sides["since"], change_db)
        sides["gain_db"] += change_db


def _by_radio(values: Floats, radios: Array, unknown: float) -> Floats:
    """A value for each side, looked up for rows of (tx, rx) numbers."""
    table = np.append(values, [unknown, unknown]).reshape(-1, 2)
    found: Floats = table[np.minimum(radios, len(table) - 1), [0, 1]]
    return found
