"""Follows each place at which the links have changed, as one incident."""

import math
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from operators.base import Finding
from operators.batch import Array, Floats, State, nest, part
from operators.radio.estimate.changes.baselines import MEMORY_SLOTS
from operators.radio.estimate.changes.causes import Cause, chance_rate, distinct_causes, likeliest_cause
from operators.radio.estimate.changes.links import LinkChanges
from operators.radio.estimate.changes.tracker import STRIDE, Tracker
from operators.radio.estimate.channel.model import ChannelModel
from operators.radio.grid import axis_sizes
from operators.radio.measure.radios import PlacedSamples
from operators.radio.settings import RadioSettings
from operators.state import Axes, Declared, array, child, number

MAX_LOCATING_LINKS = 5_000
NEAR = 0.25
"""A cause within this share of the area's side from a track is the same thing."""
CLEAR = 1 / 3
"""The share of the threshold below which a cause is no longer followed."""
CONFIRM_SLOTS = 3
"""Slots for which a second place must stand out before it is reported. What one moving thing scatters is briefer."""
COAST_SWEEPS, COAST_SECONDS = 8, 60
"""A track ends after `COAST_SWEEPS` sweeps without a sign of it, so a walker may cross a blind spot. In one sweep,
every link is heard once. Where slots are long, the limit is the number of slots in `COAST_SECONDS`, at least one."""
LEAST_SWEEP = 0.1
"""The least share of a sweep of the links that a slot counts for."""


@dataclass
class _Track:
    tracker: Tracker
    x: float
    y: float
    change_db: float = 0.0
    """By which the links through there got weaker. Negative if an obstacle is gone."""
    unconfirmed: float = 0
    """The slots for which it must yet be seen before it is believed."""
    lost: float = 0
    """Sweeps of the links since it was last seen."""


class _Tracks(dict[int, _Track]):
    """The tracks, by the number that keys each one's incident."""

    def __init__(self, settings: RadioSettings) -> None:
        self._settings = settings

    def start(self, key: int, *facts: float) -> _Track:
        """Add a track with a new filter. `facts` are the fields of `_Track` from `x` on."""
        self[key] = _Track(Tracker(self._settings.grid, self._settings.detour), *facts)
        return self[key]

    def save(self) -> State:
        """Each track's filter under its number, and a row for each track."""
        state: State = {}
        rows = []
        for key, track in self.items():
            rows.append([key, track.x, track.y, track.change_db, track.unconfirmed, track.lost])
            state |= nest(f"track/{key}", track.tracker.save())
        return state | {"tracks": np.reshape(rows, (-1, 6))}

    def load(self, state: State, axes: Axes) -> None:
        """The inverse of `save`."""
        for key, *facts in state["tracks"].tolist():
            self.start(int(key), *facts).tracker.load(part(f"track/{int(key)}", state))


class Obstructions(Declared):
    """Reports an obstacle that has appeared as a warning, and one that has gone as `info`.

    It takes about three changed links through one place to alert, so a link that fades alone never does.
    """

    _changes: LinkChanges = child("")
    _rate = number(0.0)
    _slots = number(0.0, key="rated")
    """The share of links that change by chance, and how many quiet slots it is the mean of."""
    _tracks: _Tracks = child("", needs="rows")
    change = array("rows", "columns", key="cells/change")
    """The map of what differs from the usual state."""

    def __init__(self, settings: RadioSettings, channel_model: ChannelModel) -> None:
        super().__init__(**axis_sizes(settings.grid.shape))
        self._settings, self._changes = settings, LinkChanges(settings, channel_model)
        self._tracks = _Tracks(settings)

    @property
    def error_db(self) -> float:
        """The root mean square of the latest changes."""
        return self._changes.error_db

    def update(self, readings: PlacedSamples | None, explained: Array | None = None) -> list[Finding]:
        """Take a slot's RSS samples, before the channel model has learned from them.

        `explained` masks the samples whose change is due to a failing radio. They are no evidence of an obstacle.
        """
        settings, changes = self._settings, self._changes
        changes.update(readings, explained, incident=bool(self._tracks))
        window = changes.window[:: 1 + len(changes.window) // MAX_LOCATING_LINKS]
        if not len(heard := window[window["age"] == 0]) and len(window):
            return [
                self._finding(number, strong=False) for number, track in self._tracks.items() if not track.unconfirmed
            ]
        causes = self._causes(window)
        if not self._tracks:
            self._slots = min(self._slots + 1, MEMORY_SLOTS)
            # Bounded, so that a change which is yet to be placed is not learned as chance.
            self._rate += (min(chance_rate(window), 3 * self._rate + 0.02) - self._rate) / self._slots
        followed = self._match(causes, max(len(heard) / max(len(window), 1), LEAST_SWEEP) if len(window) else 1)
        shown = {number: cause for number, cause in followed.items() if self._tracks[number].unconfirmed <= 0}
        if shown or not self._tracks:
            self.change = np.zeros(settings.grid.shape)
        for key, cause in shown.items():
            others = [other.through for other in shown.values() if other is not cause]
            own = cause.through | ~np.any([np.zeros(len(window), bool), *others], axis=0)
            links = window[: cause.since][own[: cause.since]]
            self.change += self._locate(self._tracks[key], cause, links, alone=not others)
        return [
            self._finding(number, strong=number in shown and shown[number].evidence >= settings.threshold)
            for number, track in self._tracks.items()
            if track.unconfirmed <= 0
        ]

    def _causes(self, window: Array) -> list[Cause]:
        """The distinct places, or else the likeliest one."""
        grid, threshold = self._settings.grid, self._settings.threshold
        news = bool(self._tracks) or (window["odds"][window["age"] == 0] > 1).any()
        least = threshold * (CLEAR if self._tracks else 1)
        if not (len(window) and news and (likeliest := likeliest_cause(grid, window, self._rate, least))):
            return []
        # That something is there is the likeliest cause's evidence. Saying where takes less than the whole threshold.
        causes = [
            replace(cause, evidence=min(cause.evidence + CLEAR * threshold, likeliest.evidence))
            for cause in distinct_causes(grid, window, self._rate, CLEAR * threshold)
        ]
        if self._changes.growth > 0.2 or any(cause.evidence >= threshold for cause in causes):
            return causes  # links that are yet to be heard will tell the place
        return [likeliest]

    def _match(self, causes: list[Cause], swept: float) -> dict[int, Cause]:
        """Give each cause its track, which may be new. `swept` is the share of the links heard in the slot."""
        threshold, near, tracks = self._settings.threshold, NEAR * self._settings.grid.side, self._tracks
        followed: dict[int, Cause] = {}
        for cause in causes:
            # A lone cause that is weak or does not stand out says that something is still there, but not where.
            vague = len(causes) == 1 and (cause.evidence < threshold or not cause.distinct)
            free = [n for n, track in tracks.items() if n not in followed and (vague or self._reaches(track, cause))]
            if free:
                number = min(free, key=lambda n: _mismatch(cause, tracks[n]))
                tracks[number].unconfirmed -= tracks[number].unconfirmed > 0 and cause.evidence >= threshold
            elif cause.evidence >= threshold and all(_apart(cause, other) >= near for other in followed.values()):
                number = next(number for number in count() if number not in tracks)
                tracks.start(number, cause.x, cause.y).unconfirmed = CONFIRM_SLOTS if tracks else 1
            else:
                continue
            followed[number] = cause
        coast = min(max(COAST_SECONDS / self._settings.slot, 1), COAST_SWEEPS)
        for number, track in list(tracks.items()):
            track.lost = 0 if number in followed else track.lost + swept
            if track.lost > (0 if track.unconfirmed else coast):
                del tracks[number]
        return followed

    def _reaches(self, track: _Track, cause: Cause) -> bool:
        """Whether a cause is within a track's gate, which widens for as long as the thing moves unseen."""
        return _apart(cause, track) < (NEAR + STRIDE * track.lost) * self._settings.grid.side

    def _locate(self, track: _Track, cause: Cause, links: Array, *, alone: bool) -> Floats:
        """Move a track by the links that no other explains, and give its part of the map."""
        # A walker strengthens links now and then, so what was once seen to have come is never said to be gone.
        grid, sign = self._settings.grid, -1 if cause.gone and track.change_db <= 0 else 1
        # A body can strengthen a link too, but a loss says more about where it is.
        image = track.tracker.update(links["ends"], np.sqrt(links["size"] + np.maximum(sign * links["loss"], 0) / 2))
        row, column = np.unravel_index(image.argmax(), image.shape)
        track.x, track.y = float(grid.xs[column]), float(grid.ys[row])
        if cause.distinct and (links["age"].any() or not alone):
            # The filter takes all links as fresh evidence of one thing. Earlier slots and other things mislead it.
            track.x, track.y = cause.x, cause.y
        losses = grid.recent_weights(links["ends"], self._settings.detour).losses(image * (image > 0.5))
        if (weight := losses @ links["size"]) <= 0:
            return np.zeros_like(image)
        track.change_db = float(sign * (losses @ links["size"] ** 2) / weight)
        change: Floats = image * (sign * weight / (losses @ losses))
        return change

    def _finding(self, number: int, *, strong: bool) -> Finding:
        track = self._tracks[number]
        place, gone = self._settings.frame.name(track.x, track.y), track.change_db < 0
        if gone:
            summary = f"An obstacle near {place} is gone: links through there are {-track.change_db:.1f} dB stronger"
        else:
            summary = f"Something is in the way near {place}: links through there changed by {track.change_db:.1f} dB"
        return Finding(
            kind="obstruction",
            subject=place,
            summary=summary,
            details=self._settings.frame.details(track.x, track.y) | {"change_db": track.change_db},
            strong=strong,
            severity="info" if gone else "warning",
            accepted=self._changes.since_settled <= 2 * COAST_SWEEPS,
            key=f"area {number}" if number else "area",
        )


def _apart(one: Cause, other: Cause | _Track) -> float:
    return math.hypot(one.x - other.x, one.y - other.y)


def _mismatch(cause: Cause, track: _Track) -> tuple[bool, bool, float]:
    """Orders the tracks that a cause could continue: those already reported, then those of its sign, then the nearest.

    The sign keeps a walker's track from being swapped for that of a vacated spot which the walker passes.
    """
    return track.unconfirmed > 0, cause.gone != (track.change_db < 0), _apart(cause, track)
