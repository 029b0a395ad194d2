"""What a link would be heard at with nothing in its way."""

import numpy as np

from operators.batch import Array, Floats, State
from operators.radio.grid import Grid
from operators.radio.measure.link_means import LinkMeans
from operators.radio.settings import PathLoss

FREE_SPACE = PathLoss(gain_db=-40.0, exponent=2.0)
"""Assumed until a link is heard: 1 mW at 2.4 GHz, with lengths in metres."""
EXPONENT_PRIOR = 100.0
"""The pull of the exponent toward 2, in squared dB of distance: it matters if links are few or of one length."""
OFFSET_PRIOR = 4.0
"""The pull of each offset toward zero, in samples."""


class Propagation:
    """Log-distance path loss, the paper's (8), and each radio's own offsets as a transmitter and as a receiver.

    A `given` path loss is taken as it is, with no offsets.
    """

    def __init__(self, grid: Grid, given: PathLoss | None) -> None:
        self._grid = grid
        self.learned = given is None
        self.gain_db, self.exponent = (given or FREE_SPACE).gain_db, (given or FREE_SPACE).exponent
        self._offsets = np.zeros((1, 2))
        """By radio number. The last row stays zero, for the radios that have none."""

    def offsets(self, radios: Array) -> Floats:
        """The offsets in dB for rows of (tx, rx) numbers; zero for -1 and for a radio not fitted yet."""
        offsets: Floats = self._offsets[np.minimum(radios, len(self._offsets) - 1), [0, 1]]
        return offsets

    def predict(self, ends: Floats, radios: Array) -> Floats:
        """The RSS of unobstructed links, in dBm."""
        rss: Floats = self.gain_db - self.exponent * self._distance_db(ends) + self.offsets(radios).sum(axis=1)
        return rss

    def fit(self, links: LinkMeans, losses: Floats) -> None:
        """One sweep of block least squares, given what each link loses to the field."""
        trust, radios, distance = links.trust, links.radios, self._distance_db(links.ends)
        offsets = self.offsets(radios)
        rest = links.rss_dbm + losses - offsets.sum(axis=1) + FREE_SPACE.exponent * distance
        centred = distance - np.average(distance, weights=trust)
        slope = float((trust * centred) @ rest / ((trust * centred) @ centred + EXPONENT_PRIOR))
        rest -= slope * distance
        self.gain_db, self.exponent = float(np.average(rest, weights=trust)), FREE_SPACE.exponent - slope
        rest -= self.gain_db
        self._offsets = np.zeros((radios.max() + 2, 2))
        for end, radio in enumerate(radios.T):
            rest += offsets[:, end]
            fitted = np.bincount(radio, trust * rest) / (np.bincount(radio, trust) + OFFSET_PRIOR)
            self._offsets[: len(fitted), end] = fitted
            rest -= fitted[radio]

    def trends(self, links: LinkMeans) -> Floats | None:
        """The patterns over links that the gain and the exponent absorb, in the form of `Problem.trends`."""
        if not self.learned:
            return None
        trust, distance = links.trust, self._distance_db(links.ends)
        centred = distance - np.average(distance, weights=trust)
        sizes = np.sqrt([[trust.sum()], [(trust * centred) @ centred + EXPONENT_PRIOR]])
        trends: Floats = np.stack([trust, trust * centred]) / sizes
        return trends

    def save(self) -> State:
        """What was learned, if anything."""
        if not self.learned:
            return {}
        return {"gain_db": np.array(self.gain_db), "exponent": np.array(self.exponent), "offsets": self._offsets}

    def load(self, state: State) -> list[str]:
        """The inverse of `save`."""
        if state and not self.learned:
            return ["the learned path loss and offsets, since path_loss is now set"]
        if state:
            self.gain_db, self.exponent = float(state["gain_db"]), float(state["exponent"])
            self._offsets = state["offsets"]
        return []

    def _distance_db(self, ends: Floats) -> Floats:
        return 10 * np.log10(self._grid.lengths(ends))
