"""A solve from start to end."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from operators.batch import State
from operators.hindsight import solvers
from streams.config import Config, SiteConfig
from streams.core.sites.meter import Meter
from streams.core.sites.site import Site
from streams.core.summary import breakdown
from streams.errors import UserError, suggestion
from streams.records import Record
from streams.runtimes.replay.run import Replay
from streams.runtimes.solve.windows import LEAST_WINDOW, WindowedModel
from streams.text.times import parse_duration


class Solve(Replay):
    """Files through the batch solvers into a new folder. Run again after it was killed, it starts over."""

    resumable = False

    def __init__(self, config: Config, out: Path, methods: Sequence[str], window: str | None) -> None:
        """Each site takes the first of `methods` that its kind has. `window` is a duration or a number of slots."""
        super().__init__(config, out)
        offered = {name: solvers(site.kind_name).methods for name, site in config.sites.items()}
        known = {method for some in offered.values() for method in some}
        for method in methods:
            if method not in known:
                raise UserError(f"no site of {config.path} has the method {method!r}; {suggestion(method, known)}")
        self.models = {}
        for name, site in config.sites.items():
            method = next(one for one in [*methods, *offered[name]] if one in offered[name])
            self.models[name] = WindowedModel(site, method, None if window is None else _slots(window, site))
            self.sites[name] = _WindowedSite(site, self.tally, self.models[name])

    def report(self) -> Iterator[str]:
        """A line for each site that had something to solve."""
        for name, model in self.models.items():
            if model.outcomes:
                yield f"{name}: method {model.method}, {breakdown(model.outcomes, 'window')}"

    def _load(self, state: State) -> list[Record]:
        if "replay" in state:
            raise UserError(f"{self._out} already holds results; use a new folder")
        return []


class _WindowedSite(Site):
    def __init__(self, config: SiteConfig, meter: Meter, model: WindowedModel) -> None:
        super().__init__(config, meter, model.operator)
        self.model = self._windowed = model

    def finish(self) -> Iterator[Record]:
        yield from super().finish()
        yield from self._windowed.flush()


def _slots(window: str, site: SiteConfig) -> int:
    try:
        slots = float(window) if window.isdecimal() else parse_duration(window) / site.settings.slot
    except ValueError as error:
        raise UserError(f"--window: {error}") from None
    if slots < LEAST_WINDOW:
        raise UserError(f"--window {window} is less than {LEAST_WINDOW} slots of {site.name}")
    return math.ceil(round(min(slots, 2**62), 6))
