"""python -m benchmarks.echo

Echo cancellation on coloured input, beside plain RLS. The signals and the echo paths are simulated.
"""

import os
from collections.abc import Callable
from time import process_time
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from benchmarks.plain_rls import PlainRls
from benchmarks.tables import table
from operators.batch import Floats
from operators.regression import SparseRls

RATE = 8_000
TAPS = 256
FORGETTING = 0.9995
NOISE_DB = -40
"""The noise at the near end, relative to the echo."""
SEEDS = range(10, 14)
RECIPE: dict[str, Any] = {"method": "active_set", "norm_weighted": True}
SPANS = {"from 50 to 250 ms": slice(RATE // 20, RATE // 4), "from 1 to 2 s": slice(RATE, 2 * RATE)}


def coloured_noise(rng: np.random.Generator) -> Floats:
    """Two seconds in which each sample keeps 0.95 of the one before."""
    return np.asarray(lfilter([1.0], [1.0, -0.95], rng.normal(size=2 * RATE)), float)


def syllables(rng: np.random.Generator) -> Floats:
    """Two seconds like speech: pulses and breath through three resonances, which change eight times a second."""
    parts, length = [], RATE // 8
    for _ in range(16):
        source = 0.05 * rng.normal(size=length)
        source[:: rng.integers(40, 90)] += rng.random() < 0.75
        poles = 0.96 * np.exp(2j * np.pi * rng.uniform([300, 900, 2_200], [800, 2_200, 3_200]) / RATE)
        sound = lfilter([1.0], np.poly([*poles, *poles.conj(), 0.9]).real, source)
        parts.append(sound / sound.std() * np.hanning(length) ** 0.5 * rng.uniform(0.2, 1))
    return np.concatenate(parts)


def echo_path(rng: np.random.Generator) -> Floats:
    """Like a telephone hybrid's: a delay, and then 8 ms of ringing that dies away."""
    path, delay = np.zeros(TAPS), rng.integers(TAPS - 64)
    path[delay : delay + 64] = rng.normal(size=64) * np.exp(-np.arange(64) / 10)
    return path


def plain(signal: Floats, heard: Floats) -> Floats:
    """The predictions of plain RLS."""
    rows, peer = sliding_window_view(np.append(np.zeros(TAPS - 1), signal), TAPS)[:, ::-1], PlainRls(TAPS, FORGETTING)
    return np.array([peer.update(row.copy(), value) for row, value in zip(rows, heard, strict=True)])


def measure(source: Callable[[np.random.Generator], Floats], cancel: Callable[[Floats, Floats], Floats]) -> list[str]:
    """By how many dB the echo falls in each span, and the CPU time of a sample, as means over the seeds."""
    results = []
    for rng in map(np.random.default_rng, SEEDS):
        signal = source(rng)
        echo = np.convolve(signal, echo_path(rng))[: len(signal)]
        heard, start = echo + rng.normal(0, echo.std() * 10 ** (NOISE_DB / 20), len(echo)), process_time()
        left = echo - cancel(signal, heard)
        falls = [20 * np.log10(np.linalg.norm(echo[span]) / np.linalg.norm(left[span])) for span in SPANS.values()]
        results.append([*falls, (process_time() - start) * 1e6 / len(echo)])
    *means, micros = np.mean(results, axis=0)
    return [*(f"{fall:.1f} dB" for fall in means), f"{micros:.0f} µs"]


def main() -> None:
    SparseRls(1).filter([1], [1])  # so that compiling is not timed
    methods: dict[str, Callable[[Floats, Floats], Floats]] = {
        "Plain RLS, tuned": plain,
        "The default step": lambda *signals: SparseRls(TAPS, forgetting=FORGETTING).filter(*signals),
        "The recipe": lambda *signals: SparseRls(TAPS, forgetting=FORGETTING, **RECIPE).filter(*signals),
    }
    sources = {"Coloured noise": coloured_noise, "Synthetic speech": syllables}
    rows = [[name, method, *measure(sources[name], methods[method])] for name in sources for method in methods]
    print(table(["Input", "Method", *(f"Echo removed {span}" for span in SPANS), "Time a sample"], rows))


if __name__ == "__main__":
    main()
