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
from streams.inputs.collectors.polls.metric_polls import poll_of

_OWN_FIELDS = re.compile(r'"subscription-name"|"sync-response"|"tags"\s*:.*"values"\s*:\s*\{')
_KEY = re.compile(r"([^/\[\]]*+)((?:\[[^=\]]++=[^\]]*+\])++)")
_PAIR = re.compile(r"\[([^=\]]++)=([^\]]*+)\]")


class _Update(msgspec.Struct, gc=False):
    path: str = msgspec.field(default="", name="Path")
    values: dict[str, Any] = {}


class _Message(msgspec.Struct, gc=False):
    """An event has `tags` and `values`. A notification has `source`, `prefix` and `updates`."""

    name: str = ""
    timestamp: float | None = None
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
    def polls(lines: Lines) -> Iterator[InterfacePoll | Fault]:
        return polls_by_line(lines, lambda line: chain(*map(_polls, _messages(_JSON.decode(line)))))

    def read(self, lines: Lines) -> CollectorReading:
        reading = CollectorReading()
        for line, record in self.records(lines, reading, _JSON):
            for message in _messages(record):
                try:
                    for poll in (polls := _polls(message)):
                        add_poll(reading, line, self.directories["traffic"], poll)
                    if not polls:
                        reading.note(self.site, "other_metric", message.name)
                except Unusable as error:
                    self.refuse(reading, line, error)
        return reading


def _messages(record: _Message | list[_Message]) -> list[_Message]:
    return record if isinstance(record, list) else [record]


def _polls(message: _Message) -> list[InterfacePoll]:
    """Raises Unusable."""
    events = [(message.tags, message.values), *(_as_event(message, update) for update in message.updates)]
    polls = [poll for tags, values in events if (poll := poll_of(message.timestamp or 0, tags, values))]
    if polls and not message.timestamp:
        raise Unusable("no_time", "the message has no timestamp")
    return polls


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
