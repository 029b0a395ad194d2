"""`send` that remembers what it has sent, and can go on as its sources grow."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from streams.config import Config
from streams.core.checkpoint import files
from streams.core.checkpoint.format import pack_json, unpack_json
from streams.core.sites.meter import Tally
from streams.inputs.formats import Hints
from streams.inputs.prometheus.connection import Connection, is_url
from streams.inputs.sources import Bookmark, Source, open_sources
from streams.outputs.folder import lock
from streams.records import digest
from streams.runtimes.send import Publisher, publishing

TICK_SECONDS = 0.25


def default_state(config: Config, names: Sequence[str]) -> Path:
    """A folder beside the config, of these sources and this topic alone."""
    plain = sorted({Connection(name).name if is_url(name) else name for name in names})
    return config.path.parent / "sent" / digest(config.kafka.topic("samples"), *plain)


def feed(
    config: Config, names: Sequence[str], hints: Hints, tally: Tally, state: Path, stopped: Callable[[], bool] | None
) -> None:
    """Publish what the bookmarks in `state` do not cover; with `stopped`, go on until that says so. Raises UserError.

    Bookmarks are saved once the broker has acknowledged the samples, so a kill can repeat some but loses none.
    """
    state.mkdir(parents=True, exist_ok=True)
    with open(state / "lock", "ab") as held:
        lock(held, state)
        saved = files.load(state)
        bookmarks = msgspec.convert(unpack_json(saved["sent"]) if saved else [], list[Bookmark])
        sources = open_sources(config, names, hints, bookmarks, follow=stopped is not None)

        def save() -> None:
            files.save(state, {"sent": pack_json(msgspec.to_builtins(bookmarks))})

        with publishing(config, tally) as publisher:
            while True:
                if _share_a_site(sources):
                    _publish_merged(publisher, sources, save)
                else:
                    _publish_apart(publisher, sources, save, stopped or (lambda: False))
                if not stopped or stopped():
                    return
                time.sleep(TICK_SECONDS)


def _share_a_site(sources: Sequence[Source]) -> bool:
    """Whether they may. Only a server's source is known to be of one site."""
    sites = {source.bookmark.site for source in sources}
    return len(sources) > 1 and ("" in sites or len(sites) < len(sources))


def _publish_apart(
    publisher: Publisher, sources: Sequence[Source], save: Callable[[], None], stopped: Callable[[], bool]
) -> None:
    unfinished = list(sources)
    while unfinished and not stopped():
        source = min(unfinished, key=lambda source: source.time)
        if (lines := source.read()) is None:
            unfinished.remove(source)
        else:
            publisher.publish(publisher.take(source.format, lines))
            save()


def _publish_merged(publisher: Publisher, sources: Sequence[Source], save: Callable[[], None]) -> None:
    """The merge reads ahead of what it has given, so the bookmarks are right only at its end."""
    before = [msgspec.structs.astuple(source.bookmark) for source in sources]
    for samples in publisher.merged(sources):
        publisher.publish(samples)
    if before != [msgspec.structs.astuple(source.bookmark) for source in sources]:
        publisher.publish([])
        save()
