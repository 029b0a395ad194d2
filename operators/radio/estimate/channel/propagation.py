"""The RSS that a link would have from its length, its floors and its radios alone, without obstacles."""

import numpy as np

from operators.batch import Array, Floats, State
from operators.radio.measure.link_means import LinkMeans
from operators.radio.settings import PathLoss, RadioSettings
from operators.state import UNCHANGED, Axes, Declared, array, number

FREE_SPACE = PathLoss(gain_db=-40.0, exponent=2.0)
"""Assumed until a link is heard: 1 mW at 2.4 GHz, with lengths in metres, and the floors of an office."""
SLOPES = ("exponent", "floor_db", "further_floor_db")
SLOPE_PRIORS = np.array([100.0, 0.5, 0.5])
"""The pull of each slope toward its value in `FREE_SPACE`, in squared units of its term. It matters if links are few
or alike."""
OFFSET_PRIOR = 4.0
"""The pull of each offset toward zero, in samples."""


class Propagation(Declared):
    """Log-distance path loss, (8) in Lee, Kim and Giannakis, with a loss for floors and offsets for each radio.

    A `given` path loss is taken as it is, with no offsets. Links are given by their `ends` (tx_x, tx_y, rx_x, rx_y)
    and their `levels` (tx_floor, tx_z, rx_floor, rx_z); without levels, both ends are on one. `clearance` is a
    height between the two ends that nobody stated, as from a phone to a ceiling.
    """

    gain_db = number(0.0)
    slopes = array(len(SLOPES))
    """The dB lost for each unit of the `terms`, in the order of `SLOPES`."""
    _offsets = array(1, 2)
    """By radio number, as tx and as rx. The last row stays zero, for the radios that have none."""

    def __init__(self, settings: RadioSettings, given: PathLoss | None, clearance: float = 0.0) -> None:
        super().__init__()
        self._grid, self._floor_height, self._clearance = settings.grid, settings.floor_height, clearance
        self.learned = given is None
        self.gain_db = (given or FREE_SPACE).gain_db
        self.slopes = _slopes(given or FREE_SPACE)

    @property
    def exponent(self) -> float:
        """The path loss exponent."""
        return float(self.slopes[0])

    def offsets(self, radios: Array) -> Floats:
        """The offsets in dB for rows of (tx, rx) numbers; zero for -1 and for a radio not fitted yet."""
        rows = np.minimum(radios, len(self._offsets) - 1)
        return np.array([self._offsets[:, end].take(rows[:, end]) for end in range(2)]).T

    def terms(self, ends: Floats, levels: Floats | None) -> Floats:
        """A column for each link: its length in dB, whether it passes a floor, and how many more it passes."""
        terms = np.zeros((len(SLOPES), len(ends)))
        squared = self._grid.lengths(ends) ** 2 + self._clearance**2
        if levels is not None and levels.any():
            floors = levels[:, 0] - levels[:, 2]
            squared += (floors * self._floor_height + levels[:, 1] - levels[:, 3]) ** 2
            terms[1] = np.minimum(np.abs(floors), 1)
            terms[2] = np.abs(floors) - terms[1]
        terms[0] = 5 * np.log10(squared)
        return terms

    def predict(self, ends: Floats, radios: Array, levels: Floats | None = None) -> Floats:
        """The RSS of unobstructed links, in dBm."""
        rss: Floats = self.gain_db - self.slopes @ self.terms(ends, levels) + self.offsets(radios).sum(axis=1)
        return rss

    def fit(self, links: LinkMeans, losses: Floats, sweeps: int = 1) -> None:
        """Sweeps of block least squares, given what each link loses to the field. A given path loss stays."""
        if not self.learned:
            return
        trust, radios, terms = links.trust, links.radios.T.copy(), self.terms(links.ends, links.levels)
        centred, gram = _centred(terms, trust)
        usual, offsets = _slopes(FREE_SPACE), self.offsets(links.radios).T
        beyond_usual = links.rss_dbm + losses + usual @ terms
        samples = [np.bincount(radio, trust) + OFFSET_PRIOR for radio in radios]
        self._offsets = np.zeros((radios.max() + 2, 2))
        for _ in range(sweeps):
            rest = beyond_usual - offsets.sum(axis=0)
            self.slopes = usual - np.linalg.solve(gram, centred @ (trust * rest))
            rest += (self.slopes - usual) @ terms
            self.gain_db = float(trust @ rest / trust.sum())
            rest -= self.gain_db
            for end, radio in enumerate(radios):
                rest += offsets[end]
                fitted = np.bincount(radio, trust * rest) / samples[end]
                self._offsets[: len(fitted), end], offsets[end] = fitted, fitted[radio]
                rest -= offsets[end]

    def trends(self, links: LinkMeans) -> Floats | None:
        """The patterns over links that the gain and the slopes absorb, in the form of `FieldProblem.trends`."""
        if not self.learned:
            return None
        trust = links.trust
        centred, gram = _centred(self.terms(links.ends, links.levels), trust)
        patterns = np.linalg.inv(np.linalg.cholesky(gram)) @ (trust * centred)
        return np.vstack([trust / np.sqrt(trust.sum()), patterns[patterns.any(axis=1)]])

    def load(self, state: State, axes: Axes = UNCHANGED) -> list[str]:
        """A path loss that the settings give takes the place of a learned one."""
        if not self.learned:
            return ["the learned path loss and offsets, since path_loss is now set"]
        return super().load(state, axes)


def _slopes(path_loss: PathLoss) -> Floats:
    return np.array([getattr(path_loss, name) for name in SLOPES], float)


def _centred(terms: Floats, trust: Floats) -> tuple[Floats, Floats]:
    """The terms less their means, and the matrix of their normal equations with the priors."""
    centred = terms - (terms @ trust / trust.sum())[:, None]
    return centred, (trust * centred) @ centred.T + np.diag(SLOPE_PRIORS)
