"""Checkpoints in a folder: the latest, and the one before it."""

import logging
import os
from pathlib import Path

from operators.batch import State
from streams.core.checkpoint.format import Damaged, TooNew, loads, pieces
from streams.errors import UserError

log = logging.getLogger(__name__)


def save(folder: Path, state: State) -> None:
    """Write a checkpoint and rename it into place, so that a crash leaves the old ones whole."""
    folder.mkdir(parents=True, exist_ok=True)
    older = _checkpoints(folder)
    draft = folder / "checkpoint.draft"
    with open(draft, "wb") as file:
        file.writelines(pieces(state))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(folder / f"checkpoint-{int(older[0].stem.split('-')[1]) + 1 if older else 1:09d}.bin")
    directory = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
    for path in older[1:]:
        path.unlink()


def load(folder: Path) -> State | None:
    """The latest checkpoint that is whole, or None if there never was one. Raises UserError if none is."""
    paths = _checkpoints(folder)
    for path in paths:
        try:
            return loads(path.read_bytes())
        except Damaged as damage:
            log.warning("%s is damaged (%s)%s", path, damage, "; using the one before" * (path != paths[-1]))
        except TooNew as error:
            raise TooNew(f"{path}: {error}") from None
    if paths:
        raise UserError(f"{folder}: every checkpoint is damaged; restore the folder, or start again in a new one")
    return None


def _checkpoints(folder: Path) -> list[Path]:
    """Newest first."""
    return sorted(folder.glob(f"checkpoint-{'[0-9]' * 9}.bin"), reverse=True)
