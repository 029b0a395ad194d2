"""A server's CPU time, explained by the rates of the requests that it serves."""

import json
from collections.abc import Iterator

import numpy as np

from operators.regression.samples import Observation
from operators.schema import Sample
from streams.runtimes.demo.scene import Injection, Scene, daily, phase

_CPU_MS = {
    "search": 4.0, "checkout": 2.5, "upload": 6.0, "report": 1.5, "login": 0.0, "logout": 0.0,
    "profile": 0.0, "feed": 0.0, "cart": 0.0, "status": 0.0, "images": 0.0, "help": 0.0,
}  # fmt: skip


class Server(Scene):
    """Few kinds of request cost anything, until a bad release makes another one dear; the next one mends it."""

    name = "cpu"
    section = f'[regression.cpu]\nslot = "1m"\nfeatures = {json.dumps(list(_CPU_MS))}\nmemory = "20m"\n'

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._cpu_ms = np.array(list(_CPU_MS.values()))
        self._broken: int | None = None

    def slot(self, number: int, start: float) -> Iterator[Sample | Injection]:
        if phase(number, first=14, every=70) == 0:
            if self._broken is None:
                feature = self._broken = int(self.rng.choice((self._cpu_ms == 0).nonzero()[0]))
            else:
                feature, self._broken = self._broken, None
            self._cpu_ms[feature] = 3.0 * (self._broken is not None)
            words = f"a release makes each {list(_CPU_MS)[feature]} request cost {self._cpu_ms[feature]:g} ms"
            yield Injection(self.name, "coefficient_change", words)
        for second in range(0, 60, 10):
            rates = (self.rng.gamma(3, 10, len(_CPU_MS)) * (1 + 0.3 * daily(number))).round(1)
            value = round(float(rates @ self._cpu_ms + self.rng.normal(0, 10)), 1)
            yield Observation(site=self.name, time=start + second, features=rates.tolist(), value=value)
