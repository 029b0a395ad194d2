"""A replay from start to end: resume, merge, checkpoint."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import msgspec

from operators.batch import State, nest, part
from streams.config import Config
from streams.core.checkpoint.format import pack_json, unpack_json
from streams.core.sites.meter import Tally
from streams.core.sites.site import Site, retire, site_key
from streams.core.summary import first_reject
from streams.errors import UserError
from streams.inputs.formats import Hints
from streams.inputs.sources import Bookmark, open_sources
from streams.inputs.sources.server import ServerSource, nothing_usable
from streams.outputs.folder import Folder
from streams.records import Record
from streams.runtimes.replay.merge import Merge
from streams.runtimes.replay.progress import progress

CHECKPOINT_SECONDS = 2.0


class Replay:
    """Sources through sites into a folder. Killed at any moment and run again, it leaves the same folder."""

    resumable = True
    """Whether the sites can be saved before the end."""

    def __init__(
        self, config: Config, out: Path, watcher: Callable[[Record], None] | None = None, tally: Tally | None = None
    ) -> None:
        self.config, self._out, self._watcher = config, out, watcher
        self.tally = tally or Tally()
        """Of every run into this folder."""
        self.sites = {name: Site(site, self.tally) for name, site in config.sites.items()}
        self.lines_read = 0
        """By this run."""
        self._bookmarks: list[Bookmark] = []
        self._orphans: State = {}
        self._checkpoint_due = 0.0

    def run(self, names: Sequence[str], hints: Hints) -> None:
        """Raises UserError or OSError; the folder can then still be resumed."""
        with Folder(self._out) as folder:
            resolved = self._resume(folder)
            sources = open_sources(self.config, names, hints, self._bookmarks)
            folder.describe(self.config.sites.values())
            self._write(folder, resolved)
            merge, before = Merge(self.config, self.sites, sources, self.tally), self._lines()
            with progress(sources) as show:
                while not merge.done:
                    self._write(folder, merge.step())
                    show()
                    if self.resumable and time.monotonic() >= self._checkpoint_due:
                        self._checkpoint(folder)
                servers = [source for source in sources if isinstance(source, ServerSource)]
                # The last slots of a server's present are not whole; the next run completes them.
                unfinished = {one.site.name for one in servers if one.open_ended and self.resumable}
                for name, site in self.sites.items():
                    if name not in unfinished or site.next_index is None:
                        self._write(folder, site.finish())
            self.lines_read = self._lines() - before
            self._require_samples(folder, servers)
            # Twice, so that the checkpoint to fall back on needs no input that may be gone by then.
            for _ in range(2):
                self._checkpoint(folder)

    def _resume(self, folder: Folder) -> list[Record]:
        """Take over the folder's state. Gives the alerts that resolve the incidents of models that were dropped."""
        resolved, folder.state = self._load(folder.state), {}
        self._checkpoint_due = time.monotonic() + CHECKPOINT_SECONDS
        return resolved

    def _checkpoint(self, folder: Folder) -> None:
        began = time.monotonic()
        folder.checkpoint(self._save())
        # A large state must not spend more than a tenth of the time being saved.
        self._checkpoint_due = began + max(CHECKPOINT_SECONDS, 10 * (time.monotonic() - began))

    def _require_samples(self, folder: Folder, servers: Sequence[ServerSource]) -> None:
        if self.tally.by_label("samples"):
            return
        folder.start_over()  # so that a mended config gets the same input again
        if servers and not self.tally.by_label("rejects"):
            raise UserError(nothing_usable([one for one in servers if one.client is servers[0].client]))
        raise UserError(f"no sample was usable: {first_reject(self._out)}")

    def _lines(self) -> int:
        return sum(mark.lines for mark in self._bookmarks)

    def _write(self, folder: Folder, records: Iterable[Record]) -> None:
        for record in records:
            folder.write(record)
            self.tally.record(record)
            if self._watcher:
                self._watcher(record)
        folder.flush()

    def _save(self) -> State:
        counts = [[*key, count] for key, count in self.tally.counts.items()]
        state = {
            **self._orphans,
            "replay": pack_json({"files": msgspec.to_builtins(self._bookmarks), "counts": counts}),
        }
        for name, site in self.sites.items():
            state |= nest(site_key(name), site.save())
        return state

    def _load(self, state: State) -> list[Record]:
        if "replay" not in state:
            return []
        saved = unpack_json(state["replay"])
        self._orphans |= {key: state[key] for key in state.keys() & {"follow"}}
        self._bookmarks = msgspec.convert(saved["files"], list[Bookmark])
        self.tally.counts.update({(what, site, label): count for what, site, label, count in saved["counts"]})
        resolved = []
        for name in sorted({*self.sites, *(site for what, site, _ in self.tally.counts if what == "samples")}):
            if not (own := part(site_key(name), state)):
                continue
            if name in self.sites:
                resolved += self.sites[name].load(own)
            else:
                kept, ended = retire(name, own)
                self._orphans |= kept
                resolved += ended
        return resolved
