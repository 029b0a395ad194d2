"""All the simulated sites on one clock."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import msgspec
import numpy as np

from operators.schema import Sample
from streams.runtimes.demo.backbone import Traffic
from streams.runtimes.demo.flows import Peering
from streams.runtimes.demo.hall import Hall
from streams.runtimes.demo.mesh import Latency
from streams.runtimes.demo.scene import SLOT, Injection, Scene
from streams.runtimes.demo.server import Server

_PREAMBLE = """\
# The sites of `tomostream demo`. Paths are relative to this file.

[kafka]
bootstrap = "127.0.0.1:9092"
prefix = "tomostream"
"""


@dataclass(frozen=True)
class Minute:
    """One slot of every site."""

    number: int
    start: float
    samples: bytes
    """JSON lines in order of time, each with its newline."""
    injections: list[Injection]


class Simulator:
    """The same seed gives the same samples and incidents, whenever they start."""

    def __init__(self, seed: int) -> None:
        scenes: list[type[Scene]] = [Traffic, Latency, Hall, Server, Peering]
        rngs = np.random.default_rng(seed).spawn(len(scenes))
        self._scenes = [scene(rng) for scene, rng in zip(scenes, rngs, strict=True)]

    def files(self) -> dict[str, str]:
        """The config, as `sites.toml`, and its tables."""
        tables = {name: text for scene in self._scenes for name, text in scene.tables().items()}
        return {"sites.toml": "\n".join([_PREAMBLE, *(scene.section for scene in self._scenes)]), **tables}

    def write_config(self, folder: Path) -> Path:
        """Save `files` and give the config's path."""
        for name, text in self.files().items():
            (folder / name).write_text(text, encoding="utf-8")
        return folder / "sites.toml"

    def minutes(self, first: float) -> Iterator[Minute]:
        """Without end, from the slot that holds the time `first`."""
        encoder = msgspec.json.Encoder()
        for number in count():
            start = (int(first // SLOT) + number) * SLOT
            events = [event for scene in self._scenes for event in scene.slot(number, start)]
            samples = sorted((e for e in events if isinstance(e, Sample)), key=lambda sample: float(sample.time))
            yield Minute(number, start, encoder.encode_lines(samples), [e for e in events if isinstance(e, Injection)])
