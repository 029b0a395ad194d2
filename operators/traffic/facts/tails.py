"""How large a rise or a fall must be to be rare for a link, learned from that link's last fifteen days.

The constants are those of benchmarks.accuracy.traffic_usual and benchmarks.accuracy.traffic. With them, bursty networks
page seldom, and the surges that are added to backbones are still found.
"""

import numpy as np

from operators.arrays import median_of, or_zero
from operators.batch import Floats
from operators.state import Axes, Declared, array, child, number
from operators.traffic.estimate.baselines import WARM_UP
from operators.traffic.estimate.pace import DAY
from operators.traffic.facts.calendar import Hours
from operators.traffic.history import History, quantiles
from operators.traffic.settings import THRESHOLD, TrafficSettings

SELDOM, BEYOND = 0.96, 2.0
"""A rise is rare if it is `BEYOND` times what the link's largest rise stays under in this share of the hours."""
HARDLY_EVER = 0.99
"""A fall is rare if it is three times as deep as the link's deepest stays under in this share of the hours."""
OFTEN = 0.75
"""A link has a heavy tail as far as its largest rise ever is beyond that of this share of the hours."""
LEAST_RISE = 0.2, 0.5
"""However smooth a link is, it must gain what the site's median link carries. That is kept between these shares of
its own median, so that it suits small and large links."""
MOST_LEFT = 0.6
"""However smooth it is, it must fall to this share of its level."""
TRIFLE = 0.007
"""A change under this share of a link's capacity does not matter."""
SITE_PEAKS, OWN_PEAKS = 15, 1_500
"""A link without a capacity is taken to have so many times the site's peak, but at most so many times its own."""
LARGE_BPS = 1e7
"""On a link without a capacity, a heavy tail raises the bar at most to the site's peak. A tiny site's peak counts as
this rate, or as `HUGE` times its largest spike if that is less."""
HUGE = 10.0
"""A rise of this many times the `bar`, and the largest that any one slot has had, need not last."""
SURVEY_EVERY = 24


class Tails(Declared):
    """Takes what each link did in a slot while it was as usual, and now and then works out the bars from that."""

    slots = number(0)
    median = array("links", fill=np.nan)
    bar = array("links", fill=np.inf)
    """The least rise that is rare, in bit/s."""
    least_left = array("links")
    """The share of its level under which a fall is rare."""
    trifle = array("links")
    """The least change that matters at all, in bit/s."""
    huge = array("links", fill=np.inf)
    """The least rise that matters in a single slot."""
    notable = array("links")
    """The scale of a change that is worth an `info`. It depends neither on `threshold` nor on an assumed capacity."""
    _history: History = child(series="links")
    _rises: Hours = child()
    _falls: Hours = child()
    _spikes: Hours = child()
    _peaks: Hours = child()

    def __init__(self, settings: TrafficSettings) -> None:
        super().__init__(links=(links := len(settings.link_names)))
        self._settings, self._history = settings, History(links, 1, 2 * DAY / settings.slot)
        self._rises, self._falls, self._spikes, self._peaks = (Hours(links=links) for _ in range(4))

    def learn(self, time: float, bps: Floats, rise: Floats, fall: Floats, spike: Floats, lasting: Floats) -> bool:
        """Take a slot, in which NaN teaches nothing. Returns whether the bars have changed.

        `rise`, `fall` and the load `lasting` are what has held for several slots, with the fall as a share of the
        level. `spike` is this slot's own rise.
        """
        self.slots += 1
        self._history.note(bps)
        for hours, values in ((self._rises, rise), (self._falls, fall), (self._spikes, spike), (self._peaks, lasting)):
            new_hour = hours.advance(time)
            hours.note(values)
        if due := new_hour or self.slots % SURVEY_EVERY == 0 or self.slots.bit_count() == 1:
            self._survey()
        return due

    def loaded(self, axes: Axes) -> None:
        if not self.slots and len(rows := self._history.rows):
            # Formats 1 and 2 kept only some past loads, whose range stands in for the tails until these are learned.
            low, median, high = quantiles(rows, 0.1, 0.5, 0.9)
            self._rises.assume(high - median)
            self._falls.assume((1 - low / np.maximum(median, 1e-9)) / 3)
            self._spikes.assume(np.fmax.reduce(rows) - median)
            self._peaks.assume(high)
            self.slots = WARM_UP
            self._survey()

    def _survey(self) -> None:
        settings = self._settings
        self.median = quantiles(self._history.rows, 0.5)[0]
        spike, peak = self._spikes.largest(), np.fmax(self._peaks.largest(), self.median)
        known, busiest = np.isfinite(settings.capacity_bps), float(peak.max())
        assumed = np.minimum(SITE_PEAKS * busiest, OWN_PEAKS * peak)
        self.trifle = TRIFLE * np.where(known, settings.capacity_bps, assumed)

        often, seldom, ever = or_zero(quantiles(np.maximum(self._rises.rows, 0), OFTEN, SELDOM, 1))
        rare = BEYOND * seldom
        if settings.min_excess_bps:
            self.trifle[:] = settings.min_excess_bps
        else:
            # The heavier the tail, the further beyond its history a rise must go, unless it is large for any link.
            heavy = np.divide(seldom * ever, often, out=np.full(len(peak), np.inf), where=often > 0)
            large = max(busiest, min(LARGE_BPS, HUGE * float(spike.max())))
            median = or_zero(self.median)
            least = np.clip(median_of(median), *np.outer(LEAST_RISE, median))
            rare = np.max([rare, np.minimum(heavy, np.where(known, 0, large)), least], axis=0)
        self.notable = np.where(known, np.sqrt(np.maximum(rare, self.trifle) * self.trifle), rare / 2)

        strictness = settings.threshold / THRESHOLD
        youth = 2 - min(self.slots * settings.slot / DAY, 1)  # Less than a day has not shown the whole cycle.
        self.bar = np.maximum(rare * strictness * youth, self.trifle)
        self.huge = HUGE * np.maximum(np.minimum(self.bar, busiest), spike)
        # Not the deepest fall of all, or one outage that went unseen would excuse every later one.
        deep = or_zero(quantiles(np.maximum(self._falls.rows, 0), HARDLY_EVER)[0])
        self.least_left = np.minimum((1 - np.minimum(deep, 1)) ** 3, MOST_LEFT) ** strictness
