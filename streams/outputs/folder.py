"""The output folder of a replay: three files of records, the sites' settings, and `state/`."""

import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Literal, Self

import msgspec

from operators.batch import State
from streams.config import SiteConfig
from streams.core.checkpoint import files
from streams.core.checkpoint.format import pack_json, unpack_json
from streams.errors import UserError
from streams.records import STREAMS, Record, Stream

SITES_FILE = "sites.json"


class Folder:
    """Open for writing. The files are cut back to the last checkpoint, so each record ends up there once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.state: State = {}
        """The checkpoint that was found."""

    def __enter__(self) -> Self:
        self.path.mkdir(parents=True, exist_ok=True)
        self._files = {stream: open(self.path / f"{stream}.jsonl", "ab") for stream in STREAMS}  # noqa: SIM115
        try:
            self._rewind()
        except BaseException:
            self._close()
            raise
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._close()

    def describe(self, sites: Iterable[SiteConfig]) -> None:
        """Keep the settings beside the outputs, so that `view` needs no config."""
        draft = self.path / f"{SITES_FILE}.draft"
        draft.write_bytes(msgspec.json.encode([site.to_json() for site in sites]))
        draft.replace(self.path / SITES_FILE)

    def write(self, record: Record) -> None:
        self._files[record.stream].writelines((record.data, b"\n"))

    def flush(self) -> None:
        """Let readers see all that was written."""
        for file in self._files.values():
            file.flush()

    def checkpoint(self, state: State) -> None:
        """Make the outputs durable, and then the state that accounts for them."""
        files.save(self.path / "state", {**state, "outputs": pack_json(self._sync())})

    def cut(self, stream: Literal["maps", "rejects"], count: int, state: State) -> None:
        """Checkpoint `state`, and give up a file's first `count` bytes.

        The rest is copied, a checkpoint names the copy's size, and only then does the copy take the file's place.
        """
        sizes = self._sync()
        with open(self._files[stream].name, "rb") as whole, open(self._copy_of(stream), "wb") as rest:
            whole.seek(count)
            shutil.copyfileobj(whole, rest, 1 << 20)
            rest.flush()
            os.fsync(rest.fileno())
        for _ in range(2):  # the checkpoint to fall back on must fit the copy too
            files.save(self.path / "state", {**state, "outputs": pack_json(sizes | {stream: sizes[stream] - count})})
        self._adopt_copy(stream)

    def start_over(self) -> None:
        """Have the next run begin with empty files and no state."""
        files.save(self.path / "state", {"outputs": pack_json(dict.fromkeys(STREAMS, 0))})

    def _sync(self) -> dict[Stream, int]:
        """Make the files durable, and give their sizes."""
        self.flush()
        for file in self._files.values():
            os.fsync(file.fileno())
        return {stream: os.fstat(file.fileno()).st_size for stream, file in self._files.items()}

    def _copy_of(self, stream: Stream) -> Path:
        return self.path / f"{stream}.jsonl.cut"

    def _adopt_copy(self, stream: Stream) -> None:
        self._files[stream].close()
        self._files[stream] = open(self._copy_of(stream).replace(self.path / f"{stream}.jsonl"), "ab")  # noqa: SIM115

    def _rewind(self) -> None:
        lock(self._files["alerts"], self.path)
        self.state = files.load(self.path / "state") or {}
        sizes = unpack_json(self.state["outputs"]) if self.state else dict.fromkeys(STREAMS, 0)
        for stream in STREAMS:
            if (copy := self._copy_of(stream)).exists() and copy.stat().st_size == sizes[stream]:
                self._adopt_copy(stream)
            copy.unlink(missing_ok=True)
        for stream, file in self._files.items():
            if file.tell() < sizes[stream]:
                raise UserError(f"{file.name} is shorter than the saved state says; use a new folder")
            if file.tell() and not self.state:
                raise UserError(f"{file.name} exists, but there is no saved state to resume from; use a new folder")
        for stream, file in self._files.items():
            file.truncate(sizes[stream])
        if not self.state:
            self.start_over()

    def _close(self) -> None:
        for file in self._files.values():
            file.close()


def lock(file: BinaryIO, folder: Path) -> None:
    """Be the only writer of a folder until `file` is closed or the process ends. Raises UserError."""
    if sys.platform == "win32":
        raise UserError(f"{folder}: this needs the file locks of Linux or macOS; on Windows, use WSL or Docker")
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise UserError(f"{folder}: another command is writing to this folder") from None


def read_sites(path: Path) -> Mapping[str, SiteConfig]:
    """The sites of the replay that wrote a folder. Raises UserError."""
    try:
        sites = [SiteConfig.from_json(saved) for saved in msgspec.json.decode((path / SITES_FILE).read_bytes())]
    except OSError:
        raise UserError(f"{path} is not the folder of a replay: it has no {SITES_FILE}") from None
    except (msgspec.MsgspecError, KeyError, TypeError, ImportError) as error:
        raise UserError(f"{path / SITES_FILE} is damaged ({error}); run the replay again to mend it") from None
    return {site.name: site for site in sites}
