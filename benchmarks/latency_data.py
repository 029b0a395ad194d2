"""Public round-trip times, in ms. Zhu, Liu, Niu, Li and Zhao's are frames by sources by targets; NaN is missing."""

import tarfile
from pathlib import Path

import numpy as np

from operators.batch import Array, Floats


def planetlab(data: Path) -> Floats:
    """490 hosts, exactly symmetric."""
    files = sorted((data / "planetlab").glob("PlanetLabData_*"), key=lambda path: _frame_number(path.stem))
    return _with_gaps(np.stack([np.loadtxt(path) for path in files]))


def seattle(data: Path) -> Floats:
    """99 personal devices, far from symmetric. The files are in seconds."""
    frames = {}
    with tarfile.open(data / "seattle/SeattleData_1-300.tar.xz") as archive:
        for member in archive:
            if file := archive.extractfile(member):
                frames[_frame_number(member.name)] = np.loadtxt(file)
    return _with_gaps(1e3 * np.stack([frames[number] for number in sorted(frames)]))


def _frame_number(name: str) -> int:
    return int(name.rpartition("_")[2])


def _with_gaps(frames: Floats) -> Floats:
    return np.where((frames > 0) & ~np.eye(frames.shape[1], dtype=bool), frames, np.nan)


def congestion(data: Path) -> tuple[Floats, Floats, Floats]:
    """Carisimo, Mok, Clark and claffy's link: the probes' times and RTTs, and each episode's start and end."""
    times, rtts = np.loadtxt(data / "congestion/probes.csv.gz", delimiter=",", skiprows=1).T
    return times, rtts, np.loadtxt(data / "congestion/episodes.csv", delimiter=",", skiprows=1)


def atlas(data: Path) -> dict[int, tuple[Floats, Array]]:
    """RIPE Atlas series by their number: an RTT each four minutes, and the rows that Shao and colleagues labelled."""
    table = np.genfromtxt(data / "atlas-labelled/traces.csv.gz", delimiter=",", names=True, dtype="U8,f8,i8")
    series = {int(name[1:]): table[table["probe"] == name] for name in np.unique(table["probe"])}
    return {number: (rows["rtt_ms"], rows["change"].nonzero()[0]) for number, rows in sorted(series.items())}
