"""Turns JSON that is indented, or wrapped in one array, into an object on each line."""

import codecs
import json
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

_SPREAD = re.compile(
    rb"""\s*+(?:
        (?:\[\s*+)?\{[ \t\r]*+\n\s*+"  # an indented object
      | \[[ \t\r]*+\n\s*+\{  # an array whose items have a line each
      | \[\s*+\{[^\n]*,[ \t\r]*+\n
    )""",
    re.VERBOSE,
)
_ARRAY = re.compile(rb"\s*+\[\s*+(?=\{)")
_UNDECIDED = re.compile(rb"\s*+(?:\[\s*+)?(?:\{\s*+)?")
_BETWEEN = re.compile(r"[\s,\[\]]*+")
_BREAK = re.compile(r"[\r\n]\s*+")
_NEXT_ON_LINE = re.compile(r"\}\s*+,\s*+\{")
_MAX_OBJECT_CHARACTERS = 32 << 20


def one_a_line(pieces: Iterable[bytes], longest_array: Callable[[bytes], int] = lambda _: 0) -> Iterator[bytes]:
    """Any other text passes unchanged, as does an empty piece. An object keeps the number of its first line.

    Given the first items of an array on one line, `longest_array` says up to how many bytes it is to stay whole.
    """
    pieces, head = iter(pieces), b""
    for piece in pieces:
        head += piece
        if not _UNDECIDED.fullmatch(head):
            break
        if not piece:
            yield piece
    too_long = False
    if array := _ARRAY.match(head):
        start, longest = array.end(), longest_array(head[array.end() :].partition(b"\n")[0])
        while head.find(b"\n", start) < 0 and len(head) - start <= longest and (piece := next(pieces, b"")):
            head += piece
        too_long = len(head[start:].partition(b"\n")[0]) > longest
    if not (too_long or _SPREAD.match(head)):
        yield from chain([head] * bool(head), pieces)
        return
    splitter, decoder = _Splitter(), codecs.getincrementaldecoder("utf-8")("surrogateescape")
    for piece in chain([head], pieces):
        if (lines := splitter.feed(decoder.decode(piece), last=False)) or not piece:
            yield lines
    if lines := splitter.feed(decoder.decode(b"", final=True), last=True):
        yield lines


class _Splitter:
    def __init__(self) -> None:
        self._text, self._decoder = "", json.JSONDecoder(parse_int=len, parse_float=len)
        self._owed = 0
        """Newlines that were read, less those that were written."""
        self._indent = ""
        """Of the objects, so that the next can be found after one that is broken."""

    def feed(self, more: str, last: bool) -> bytes:
        """Whole lines, for the objects that are complete."""
        text, at, lines = self._text + more, 0, []
        while (start := len(text) if not (gap := _BETWEEN.match(text, at)) else gap.end()) < len(text):
            if "\n" in (before := text[at:start]):
                self._indent = before.rpartition("\n")[2].partition("[")[0]
            if (end := self._end(text, start, last or len(text) - start > _MAX_OBJECT_CHARACTERS)) is None:
                break
            blank = max(0, self._owed + before.count("\n"))
            lines += ["\n" * blank, _BREAK.sub(" ", text[start:end]), "\n"]
            self._owed += text.count("\n", at, end) - blank - 1
            at = end
        self._text = text[at:]
        return "".join(lines).encode(errors="surrogateescape")

    def _end(self, text: str, start: int, last: bool) -> int | None:
        """Where an object ends, or what is broken does; None if that takes more text."""
        try:
            if text[start] == "{":
                return self._decoder.raw_decode(text, start)[1]
        except json.JSONDecodeError as error:
            cut_short = error.pos > len(text) - 10 or (
                error.msg.startswith("Unterminated") and text.find("\n", error.pos) < 0
            )
            if cut_short and not last:
                return None
        except RecursionError:
            pass
        if (following := text.find(f"\n{self._indent}{{", start)) >= 0:
            return following
        if text.find("\n", start, len(text.rstrip())) < 0 and (comma := _NEXT_ON_LINE.search(text, start)):
            return comma.start() + 1
        return len(text) if last else None
