"""Finds the values and the time in lines of line protocol or JSON, for all lines at once."""

import numpy as np

from operators.batch import Array

HOLE = b"\x01"
"""Stands for a number in a line's pattern."""
MAX_DIGITS = 19
"""As many as always fit in 64 bits."""
_PAD = b"\n" * 24
_NEWLINE, _SPACE, _DOT, _ZERO, _EQUALS, _COLON, _QUOTE, _BACKSLASH, _BRACE, _SIGNED, _UNSIGNED = b'\n .0=:"\\{iu'
_EXPONENT = tuple(b"eE")
_KEPT = np.frombuffer(b"ndexatustate", np.uint32)
"""The last four letters of the fields whose numbers stay in the pattern: an interface's index, status or state."""


class Numbers:
    """A number here is a run of digits and points after a field's `=`, a timestamp's space or a JSON key's `":`."""

    def __init__(self, data: bytes) -> None:
        text = self._text = np.frombuffer(_PAD + data + _PAD, np.uint8)
        breaks = (text == _NEWLINE).nonzero()[0][len(_PAD) - 1 : 1 - len(_PAD)]
        numeric = (text - _ZERO < 10) | (text == _DOT)
        start, end = ((numeric[1:] != numeric[:-1]).nonzero()[0] + 1).reshape(-1, 2).T
        start, end = (at[np.isin(text[start - 1], (_EQUALS, _COLON, _SPACE))] for at in (start, end))
        line, lead = breaks.searchsorted(start) - 1, text[start - 1]
        in_json = text[breaks[line] + 1] == _BRACE
        spaces = (text == _SPACE).nonzero()[0]
        spaces = np.append(spaces[text[spaces - 1] != _BACKSLASH], len(text))
        in_fields = start > spaces[spaces.searchsorted(breaks)][line]
        key_end = start - 1 - in_json * (1 + (lead == _SPACE))
        after_key = (text[key_end] == _QUOTE) & (text[key_end + 1] == _COLON)
        chosen = np.where(in_json, after_key, in_fields & (lead != _COLON))
        chosen &= ~np.isin(text[key_end[:, None] - np.arange(4, 0, -1)].view(np.uint32)[:, 0], _KEPT)
        start, end, line, in_json = start[chosen], end[chosen], line[chosen], in_json[chosen]

        dots = (text == _DOT).nonzero()[0]
        points, typed = dots.searchsorted(end) - dots.searchsorted(start), np.isin(text[end], (_SIGNED, _UNSIGNED))
        # Whatever the ordinary reader might refuse, although it takes the line's pattern.
        odd = (end - start > MAX_DIGITS) | (points > 1) | (text[start] == _DOT) | (text[end - 1] == _DOT)
        odd |= (points > 0) & (typed | (~in_json & (text[start - 1] == _SPACE)))
        odd |= in_json & (text[start] == _ZERO) & (text[start + 1] - _ZERO < 10)
        odd |= np.isin(text[end], _EXPONENT)
        self.sound = np.bincount(line[odd], minlength=len(breaks) - 1) == 0
        """By line, whether its numbers are all well formed."""
        self._start, self._end, self._fractional, self._float = start, end, points > 0, ~typed & ~in_json
        self._first = line.searchsorted(np.arange(len(breaks) - 1))

        lengths = np.diff(np.stack([start + 1, end], axis=1).ravel(), prepend=0, append=len(text))
        marked = text.copy()
        marked[start] = HOLE[0]
        kept = marked[(np.arange(len(lengths)) % 2 == 0).repeat(lengths)]
        self.patterns = kept[len(_PAD) : -len(_PAD)].tobytes().split(b"\n")
        """The lines, with a `HOLE` for each number."""

    def whole(self, lines: Array, holes: Array) -> tuple[Array, Array]:
        """The number in one hole of each of some lines, as its reader rounds it, and whether it has no fraction."""
        at = self._first[lines] + holes
        start, end, value = self._start[at], self._end[at], np.zeros(len(at), np.uint64)
        for back in range(min(MAX_DIGITS, (end - start).max(initial=0)), 0, -1):
            value = value * np.uint64(10) + (self._text[end - back] & 15) * (end - back >= start)
        whole = ~self._fractional[at]
        return np.where(self._float[at] & whole, (value * whole).astype(float).astype(np.uint64), value), whole
