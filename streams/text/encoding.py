"""The one place where bytes from a user's file become text."""

import codecs
import gzip
import io
import logging
import sys
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from streams.errors import UserError

log = logging.getLogger(__name__)

PIECE_BYTES = 1 << 20
MAX_TEXT_BYTES = 256 << 20
_USUAL_LINE_BYTES = 128

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
}


def pieces(name: str) -> Iterator[bytes]:
    """A file's content, gunzipped, without a byte-order mark, and with UTF-16 or UTF-32 turned into UTF-8.

    `-` is standard input, whose pieces come as soon as they are written. Raises UserError.
    """
    try:
        with ExitStack() as stack:
            raw = sys.stdin.buffer if name == "-" else stack.enter_context(open(name, "rb"))
            assert isinstance(raw, io.BufferedReader)
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            head = file.read(4)
            if raw.seekable():
                head += file.read(PIECE_BYTES)
                # Work is done a piece at a time, and pays off only over some thousands of lines.
                line_bytes = len(head) // lines if (lines := head.count(b"\n")) > 10 else 0
                size = PIECE_BYTES * min(8, max(1, line_bytes // _USUAL_LINE_BYTES))
                yield from as_utf8(name, head, iter(lambda: file.read(size), b""))
            else:
                rest = iter(lambda: file.read1(PIECE_BYTES), b"")
                yield from as_utf8(name, head + next(rest, b""), rest)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise UserError(f"{name}: the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise UserError(f"{name}: {error.strerror or error}") from None


def as_utf8(name: str, head: bytes, rest: Iterable[bytes]) -> Iterator[bytes]:
    """The pieces of an uncompressed file, as `pieces` gives them. Empty ones among `rest` are passed on."""
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise UserError(f"{name}: this is {what}")
    if not (wide := _wide_encoding(head)):
        yield from chain(filter(None, [head.removeprefix(codecs.BOM_UTF8)]), rest)
        return
    decoder = codecs.getincrementaldecoder(wide)("replace")
    for piece in chain([head], rest):
        if (text := decoder.decode(piece)) or not piece:
            yield text.encode()
    if text := decoder.decode(b"", final=True):
        yield text.encode()


def decode(data: bytes) -> str:
    """UTF-8, in which any byte that is not is read as Windows-1252, the code page that spreadsheets fall back on."""
    return data.decode(errors="tomostream.cp1252")


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("tomostream.cp1252", _as_code_page)


def read_text(path: Path | str) -> str:
    """A whole file, with plain newlines and composed accents. Says so when it had to assume a code page."""
    data = bytearray()
    for piece in pieces(str(path)):
        data += piece
        if len(data) > MAX_TEXT_BYTES:
            raise UserError(f"{path}: larger than {MAX_TEXT_BYTES >> 20} MiB, the limit for a config or table")
    lines = bytes(data).splitlines()
    text = [decode(line) for line in lines]
    for number, (line, read) in enumerate(zip(lines, text, strict=True), 1):
        if not line.isascii() and read.encode() != line:
            log.warning("%s: line %d is not UTF-8; read as Windows-1252: %r", path, number, read[:80])
            break
    return unicodedata.normalize("NFC", "\n".join(text)) + "\n"


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of mostly Latin text.
    even, odd = head[0:200:2], head[1:200:2]
    if len(odd) >= 2 and odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if len(odd) >= 2 and even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None
