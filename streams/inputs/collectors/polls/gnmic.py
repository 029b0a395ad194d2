"""Interface counters that gnmic streams over gNMI, in its `event` format or in its default, `json`."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import msgspec

from streams.core.samples.lines import Lines
from streams.core.samples.reading import Fault
from streams.inputs.collectors.base import CollectorReading, Unusable
from streams.inputs.collectors.polls.base import InterfacePoll, PollCollector, add_poll, polls_by_line
from streams.inputs.collectors.polls.metric_polls import poll_of, unread
from streams.inputs.collectors.polls.vocabulary import Vocabulary

_OWN_FIELDS = re.compile(r'"subscription-name"|"sync-response"|"tags"\s*:.*"values"\s*:\s*\{')
_KEY = re.compile(r"([^/\[\]]*+)((?:\[[^=\]]++=[^\]]*+\])++)")
_PAIR = re.compile(r"\[([^=\]]++)=([^\]]*+)\]")
_MAX_DELAY_NS = 5e9
"""A device's stamp is the more exact, unless it is so far from gnmic's: then it is wrong, or that of a last change."""


class _Update(msgspec.Struct, gc=False):
    path: str = msgspec.field(default="", name="Path")
    values: dict[str, Any] = {}


class _Message(msgspec.Struct, gc=False):
    """An event has `tags` and `values`. A notification has `source`, `prefix` and `updates`."""

    name: str = ""
    timestamp: float | None = None
    received: float | None = msgspec.field(default=None, name="recv-timestamp")
    received_early: float | None = msgspec.field(default=None, name="recvtimestamp")
    """By gnmic's own clock, with `--calculate-latency`. The second is its first spelling."""
    tags: dict[str, str] = {}
    values: dict[str, Any] = {}
    source: str = ""
    prefix: str = ""
    updates: list[_Update] = []


_JSON: msgspec.json.Decoder[_Message | list[_Message]] = msgspec.json.Decoder(_Message | list[_Message], strict=False)


class Gnmic(PollCollector):
    """A line holds one message, or an array of events."""

    name = "gnmic"
    kinds = ("traffic",)
    reads_arrays = True

    @staticmethod
    def recognises(line: str) -> bool:
        return line.startswith(("{", "[")) and '"fields"' not in line and bool(_OWN_FIELDS.search(line[:2_000]))

    @staticmethod
    def polls(lines: Lines, known: Vocabulary) -> Iterator[InterfacePoll | Fault]:
        return polls_by_line(lines, lambda line: chain(*(_polls(one, known) for one in _messages(_JSON.decode(line)))))

    def read(self, lines: Lines) -> CollectorReading:
        reading = CollectorReading()
        for line, record in self.records(lines, reading, _JSON):
            for message in _messages(record):
                try:
                    for poll in (polls := _polls(message, self.known)):
                        add_poll(reading, line, self.directories["traffic"], poll)
                    if not polls:
                        tags, values = _events(message)[-1]
                        reading.note(self.site, *unread(message.name, tags, values, self.known))
                except Unusable as error:
                    self.refuse(reading, line, error)
        return reading


def _messages(record: _Message | list[_Message]) -> list[_Message]:
    return record if isinstance(record, list) else [record]


def _polls(message: _Message, known: Vocabulary) -> list[InterfacePoll]:
    """Raises Unusable."""
    time, received = message.timestamp or 0, message.received or message.received_early
    if received and abs(received - time) > _MAX_DELAY_NS:
        time = received
    polls = [poll for tags, values in _events(message) if (poll := poll_of(time, tags, values, known))]
    if polls and not time:
        raise Unusable("no_time", "the message has no timestamp")
    return polls


def _events(message: _Message) -> list[tuple[dict[str, str], dict[str, Any]]]:
    return [(message.tags, message.values), *(_as_event(message, update) for update in message.updates)]


def _as_event(message: _Message, update: _Update) -> tuple[dict[str, str], dict[str, Any]]:
    """The keys of an update's path as tags, such as `interface_name`, and its values by their paths."""
    path = f"{message.prefix}/{update.path}"[:2_000]
    tags = {
        f"{element.rpartition(':')[2]}_{key}": value
        for element, keys in _KEY.findall(path)
        for key, value in _PAIR.findall(keys)
    }
    path = _KEY.sub(r"\1", path)
    values = {leaf: one for value in update.values.values() for leaf, one in _leaves(path, value).items()}
    return tags | {"source": message.source}, values


def _leaves(path: str, value: object, depth: int = 3) -> dict[str, Any]:
    """With a JSON encoding, an update holds a whole container."""
    if not isinstance(value, dict):
        return {path: value}
    inner = (_leaves(f"{path}/{key}", one, depth - 1) for key, one in value.items()) if depth else ()
    return {leaf: one for some in inner for leaf, one in some.items()}


COLLECTOR = Gnmic
