"""The bar that shows how much of the sources has been read."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from streams.inputs.sources import Source


@contextmanager
def progress(sources: Sequence[Source], enabled: bool = True) -> Iterator[Callable[[], object]]:
    """On a terminal, a bar that appears after a second. Call the result to update it."""
    if not (enabled and sys.stderr.isatty()):
        yield lambda: None
        return
    from tqdm import tqdm

    measured = all(source.progress() is not None for source in sources)

    def done() -> float:
        """The sum of the sources' shares, or else their lines."""
        return sum(source.progress() or 0 if measured else source.bookmark.lines for source in sources)

    shape = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}" if measured else "{n:,} lines, {elapsed}"
    with tqdm(total=len(sources) if measured else None, initial=done(), bar_format=shape, delay=1, leave=False) as bar:
        yield lambda: bar.update(done() - bar.n)
