"""The parameters of an API request, and the error for a request that cannot be answered."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime

from streams.errors import suggestion


class ApiError(Exception):
    """Becomes `{"error": message}` with an HTTP status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Query:
    """Every method raises ApiError for a parameter that is missing or unfit."""

    def __init__(self, pairs: Iterable[tuple[str, str]], known: Sequence[str]) -> None:
        self._values: dict[str, list[str]] = {}
        for name, value in pairs:
            if name not in known:
                hint = suggestion(name, known) if known else "it takes none"
                raise ApiError(400, f"this route has no parameter {name!r}; {hint}")
            self._values.setdefault(name, []).append(value)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def texts(self, name: str, most: int) -> list[str]:
        """A parameter that may be repeated, without repeats of one value."""
        if name not in self:
            raise ApiError(400, f"the parameter {name!r} is missing")
        if len(values := list(dict.fromkeys(self._values[name]))) > most:
            raise ApiError(400, f"{name!r} is given {len(values)} times; the limit is {most}")
        return values

    def text(self, name: str) -> str:
        return self.texts(name, most=1)[0]

    def choice(self, name: str, choices: Iterable[str]) -> str:
        """The name of something that must exist."""
        return self.choices(name, choices, most=1)[0]

    def choices(self, name: str, choices: Iterable[str], most: int = 50) -> list[str]:
        """Like `choice`, for a parameter that may be repeated."""
        for value in (values := self.texts(name, most)):
            if value not in choices:
                raise ApiError(404, f"there is no {name} {value!r}; {suggestion(value, choices)}")
        return values

    def number(self, name: str) -> float:
        try:
            if abs(value := float(self.text(name))) <= 1e11:
                return value
        except ValueError:
            pass
        raise ApiError(400, f"{name} must be a number within 1e11 of zero, not {self.text(name)!r}")

    def count(self, name: str, default: int, most: int) -> int:
        value = self.number(name) if name in self else default
        if value != int(value) or not 1 <= value <= most:
            raise ApiError(400, f"{name} must be a whole number from 1 to {most}")
        return int(value)

    def time(self, name: str, default: float = math.inf) -> float:
        """Epoch seconds, or RFC 3339."""
        if name not in self:
            return default
        text = self.text(name)
        try:
            if ":" not in text:
                return self.number(name)
            # An offset's plus sign that was not escaped arrives as a space.
            moment = datetime.fromisoformat(text[:11] + text[11:].replace(" ", "+"))
            if moment.tzinfo:
                return moment.timestamp()
        except (ApiError, ValueError):
            pass
        raise ApiError(400, f"{name} must be epoch seconds or like 2026-01-01T12:00:00Z, not {text!r}")
