"""Rounds of messages between an agent and its neighbours, over Kafka.

Each agent writes a topic of its own, and reads its neighbours' from their ends, so an earlier solve leaves nothing
that matters. It sends its greeting only once it listens, and its first round only once all neighbours have greeted.
Whenever it waits it greets again, so only a neighbour that is really gone falls silent. An agent that gives up says
why, and the news spreads.
"""

import time
import uuid
import zlib
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from types import TracebackType
from typing import Any, Literal, Self

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError

from operators.batch import State
from streams.config.kafka import KafkaSettings
from streams.core.checkpoint.format import Damaged, dumps, loads
from streams.errors import UserError
from streams.kafka import clients
from streams.kafka.access import explain
from streams.kafka.topics import MAX_VALUE_BYTES, ensure_logs
from streams.text.times import show_duration

GREET_EVERY = 0.25
TOPIC_CONFIG = {"retention.ms": "3600000", "retention.bytes": str(2**28), "segment.bytes": str(2**26)}


class Label(msgspec.Struct, frozen=True):
    """The key of a record. `life` tells the processes apart that have used one agent's number."""

    kind: Literal["greeting", "round", "failure"]
    life: str
    round: int = 0
    last_chunk: bool = True


class Greeting(msgspec.Struct, frozen=True):
    """Whom an agent listens to, and what its neighbours must have in common with it."""

    neighbours: Sequence[int]
    terms: Mapping[str, str]


@dataclass
class _Neighbour:
    number: int
    heard_at: float
    life: str | None = None
    greeted: bool = False
    rounds: int = 0
    chunks: list[bytes] = field(default_factory=list)
    messages: deque[State] = field(default_factory=deque)


class Exchange:
    """Entering waits for every neighbour. Any fault, here or there, is a UserError that names the agent."""

    def __init__(self, kafka: KafkaSettings, solve: str, number: int, greeting: Greeting, timeout: float) -> None:
        self._kafka, self._number, self._greeting, self._timeout = kafka, number, greeting, timeout
        self._topics = {agent: kafka.topic(f"agents.{solve}.{agent}") for agent in (number, *greeting.neighbours)}
        self._life, self._round = uuid.uuid4().hex, 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.push(self._explain)
            ensure_logs(self._kafka, list(self._topics.values()), TOPIC_CONFIG)
            self._producer = clients.producer(self._kafka)
            stack.callback(self._producer.close, timeout=2)
            self._consumer = clients.consumer(self._kafka, auto_offset_reset="latest")
            stack.callback(self._consumer.close)
            self._neighbours = {self._topics[n]: _Neighbour(n, time.monotonic()) for n in self._greeting.neighbours}
            if partitions := [TopicPartition(topic, 0) for topic in self._neighbours]:
                self._consumer.assign(partitions)
                for partition, end in self._consumer.end_offsets(partitions).items():
                    self._consumer.seek(partition, end)
            stack.push(self._give_up)
            self._greet()
            self._wait(lambda neighbour: neighbour.greeted)
            self._greet()
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    def swap(self, message: State) -> list[State]:
        """Send this agent's message of the next round, and give the neighbours' in the order of the greeting."""
        self._round += 1
        data = zlib.compress(dumps(message), 1)
        for start in range(0, len(data), MAX_VALUE_BYTES):
            end = start + MAX_VALUE_BYTES
            self._send(Label("round", self._life, self._round, end >= len(data)), data[start:end])
        self._wait(lambda neighbour: bool(neighbour.messages))
        return [neighbour.messages.popleft() for neighbour in self._neighbours.values()]

    def _wait(self, satisfied: Callable[[_Neighbour], bool]) -> None:
        began = time.monotonic()
        greet_at = began + GREET_EVERY
        while awaited := [neighbour for neighbour in self._neighbours.values() if not satisfied(neighbour)]:
            for partition, records in self._consumer.poll(timeout_ms=1000 * GREET_EVERY).items():
                for record in records:
                    self._take(self._neighbours[partition.topic], record)
            now = time.monotonic()
            for neighbour in awaited:
                if now - max(neighbour.heard_at, began) > self._timeout:
                    raise UserError(self._silence(neighbour))
            if now >= greet_at:
                self._greet()
                greet_at = now + GREET_EVERY

    def _silence(self, neighbour: _Neighbour) -> str:
        waited, topic = show_duration(self._timeout), self._topics[neighbour.number]
        if neighbour.greeted:
            return f"agent {neighbour.number} has been silent for {waited}, since its round {neighbour.rounds}"
        return f"agent {neighbour.number} has not appeared on {topic} within {waited}; start it, or raise --timeout"

    def _take(self, neighbour: _Neighbour, record: Any) -> None:
        neighbour.heard_at = time.monotonic()
        try:
            label = msgspec.json.decode(record.key or b"", type=Label)
            if label.kind == "failure":
                raise _Relayed(msgspec.json.decode(record.value or b"", type=str))
            if label.life != (neighbour.life or label.life):
                raise UserError(f"agent {neighbour.number} was restarted, or runs twice; start all agents again")
            neighbour.life = label.life
            if label.kind == "greeting":
                self._compare(neighbour.number, msgspec.json.decode(record.value or b"", type=Greeting))
                neighbour.greeted = True
            elif not neighbour.greeted or label.round != neighbour.rounds + 1:
                raise UserError(f"agent {neighbour.number} is already in round {label.round}; start all agents again")
            else:
                neighbour.chunks.append(record.value or b"")
                if label.last_chunk:
                    neighbour.messages.append(loads(zlib.decompress(b"".join(neighbour.chunks))))
                    neighbour.rounds, neighbour.chunks = label.round, []
        except (msgspec.MsgspecError, zlib.error, Damaged):
            raise UserError(f"{record.topic} has a record that no agent wrote, at offset {record.offset}") from None

    def _compare(self, other: int, theirs: Greeting) -> None:
        if self._number not in theirs.neighbours:
            raise UserError(f"agent {other} does not have agent {self._number} among its --neighbours")
        for term, own in self._greeting.terms.items():
            if (their := theirs.terms.get(term)) != own:
                raise UserError(f"agents {self._number} and {other} differ in {term}: {own} and {their}")

    def _greet(self) -> None:
        self._send(Label("greeting", self._life), msgspec.json.encode(self._greeting))

    def _send(self, label: Label, value: bytes) -> None:
        topic, key = self._topics[self._number], msgspec.json.encode(label)
        self._producer.send(topic, key=key, value=value, partition=0).get(timeout=self._timeout)

    def _give_up(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is not None and not isinstance(error, KafkaError):
            cause = str(error) if isinstance(error, UserError) else "it was stopped"
            news = cause if isinstance(error, _Relayed) else f"agent {self._number} gave up: {cause}"
            with suppress(KafkaError):
                self._send(Label("failure", self._life), msgspec.json.encode(news))

    def _explain(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, KafkaError):
            raise UserError(f"Kafka failed agent {self._number} in round {self._round}: {explain(error)}") from None


class _Relayed(UserError):
    """Another agent's failure, which is passed on as it is."""
