"""Round-trip times recorded by Zhu, Liu, Niu, Li and Zhao, as frames by sources by targets, in ms; NaN is missing."""

import tarfile
from pathlib import Path

import numpy as np

from operators.batch import Floats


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
