"""Feeds one destination from the alerts topic.

Each destination is a consumer group of its own. A worker that is assigned the partitions reads them from the start.
The alerts before the committed offsets tell it which incidents are firing and which ids are repeats. It sends the rest.
"""

import logging
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from kafka import ConsumerRebalanceListener
from kafka.coordinator.assignors.abstract import ConsumerProtocolAssignment
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.errors import KafkaError
from kafka.structs import OffsetAndMetadata

from streams.config import Config
from streams.errors import UserError
from streams.kafka import clients
from streams.kafka.access import explain
from streams.kafka.mends import see_join_through
from streams.outputs.metrics import Metrics
from streams.outputs.notify.destination import destinations
from streams.outputs.notify.outbox import Outbox, Outcome, read_alert
from streams.outputs.notify.progress import DeliveryProgress
from streams.outputs.notify.sender import Sender

log = logging.getLogger(__name__)

_BUSY_POLL_MS, _IDLE_POLL_MS = 100, 500
_REQUEST_MS = 5000
_RETRY_SECONDS = 2.0
_JOIN_SESSIONS = 3
"""A join may wait a session's timeout for a dead member. After this many it is begun again, by a new consumer."""


@contextmanager
def following(config: Config, metrics: Metrics) -> Iterator[None]:
    """Serve every destination. Leaving waits for the last requests and commits, but not for a broker that is gone."""
    stop = threading.Event()
    senders = [Sender(destination, metrics) for destination in destinations(config.receivers)]
    readers = [threading.Thread(target=_Follower(config, sender, stop).run, daemon=True) for sender in senders]
    for sender, reader in zip(senders, readers, strict=True):
        sender.start()
        reader.start()
    try:
        yield
    finally:
        stop.set()
        for sender in senders:
            sender.stop()
        deadline = time.monotonic() + _REQUEST_MS / 1000
        for reader in readers:
            reader.join(max(0.0, deadline - time.monotonic()))


class _Follower:
    """Reads for one sender, and outlives any fault of the broker's."""

    def __init__(self, config: Config, sender: Sender, stop: threading.Event) -> None:
        self._config, self._sender, self._name = config, sender, sender.destination.name
        self._stop = stop
        self._served: Outbox[Any] | None = None
        self._complaint = ""

    def run(self) -> None:
        kafka = self._config.kafka
        while not self._stop.is_set():
            try:
                consumer = clients.consumer(
                    kafka,
                    group_id=kafka.topic(f"notify.{self._name}"),
                    session_timeout_ms=round(1000 * kafka.session_timeout),
                    heartbeat_interval_ms=round(100 * kafka.session_timeout),
                    metadata_max_age_ms=10_000,
                    partition_assignment_strategy=[_AllToOne],
                )
                with closing(consumer):
                    self._follow(consumer)
            except Exception as error:
                self._sender.paused = True
                if (complaint := explain(error)) != self._complaint and not self._stop.is_set():
                    trace = None if isinstance(error, UserError | KafkaError) else error
                    log.warning("alerts for %s are waiting: %s", self._name, complaint, exc_info=trace)
                    self._complaint = complaint
                self._stop.wait(_RETRY_SECONDS)

    def _follow(self, consumer: Any) -> None:
        group, assignment, busy = _Membership(self._sender, consumer), None, True
        # A leader that has yet to hear of the topic would hand out no partitions, and so drop what is kept alive.
        consumer.partitions_for_topic(topic := self._config.kafka.topic("alerts"))
        consumer.subscribe([topic], listener=group)
        while not self._stop.is_set():
            fetched = consumer.poll(_BUSY_POLL_MS if busy or group.revoked else _IDLE_POLL_MS, max_records=5000)
            if group.revoked:
                if time.monotonic() - group.since > (patience := _JOIN_SESSIONS * self._config.kafka.session_timeout):
                    raise UserError(f"joining its consumer group took more than {patience:g}s; trying again")
                continue
            if group.assigned.is_set():
                group.assigned.clear()
                assignment = _Assignment(self._config, self._sender, consumer, self._served)
            elif assignment:
                for partition, records in fetched.items():
                    assignment.read(partition, records)
                busy = self._tend(assignment)
        self._sender.stop()
        if assignment and self._served is assignment.outbox:
            assignment.commit()

    def _tend(self, assignment: "_Assignment") -> bool:
        """Commit, and hand the outbox to the sender once it is complete. Gives whether more is about to happen."""
        if self._served is assignment.outbox:
            owed = len(assignment.outbox)
            with suppress(KafkaError):
                assignment.commit()
            return owed > 0
        if assignment.caught_up():
            # Committed first, so that whoever comes next knows that something may have been sent.
            assignment.commit()
            self._sender.serve(assignment.outbox)
            self._served, self._complaint = assignment.outbox, ""
        return True


class _AllToOne(RangePartitionAssignor):  # type: ignore[misc]
    """Gives every partition to one member, which then sees the incidents of all sites, and alone keeps the pace.

    It goes by the name of its base class, so that it can share a group with workers of any release.
    """

    @classmethod
    def assign(cls, cluster: Any, members: list[Any]) -> dict[str, Any]:
        first = min(members, key=lambda member: member.member_id)
        idle = {member.member_id: ConsumerProtocolAssignment(cls.version, [], b"") for member in members}
        return idle | dict(super().assign(cluster, [first]))


class _Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Only takes note: these calls come from the client's own thread, which must not block."""

    def __init__(self, sender: Sender, consumer: Any) -> None:
        self._sender, self._consumer = sender, consumer
        self.assigned = threading.Event()
        self.revoked = True
        self.since = time.monotonic()
        """When the latest join began."""

    def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        self.since = time.monotonic()
        self.revoked = self._sender.paused = True
        see_join_through(self._consumer)

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        self.assigned.set()
        self.revoked = False


class _Assignment:
    """This worker's partitions, from one rebalance to the next. The outbox `before` may be ahead of the commits."""

    def __init__(self, config: Config, sender: Sender, consumer: Any, before: Outbox[Any] | None) -> None:
        self._sender, self._consumer, self._before = sender, consumer, before
        self.outbox: Outbox[tuple[Any, int]] = Outbox(sender.destination.receiver, config.sites, self._settled)
        self._progress: dict[Any, DeliveryProgress] = {}
        self._committed: dict[Any, tuple[int, str]] = {}
        self._inherited: set[Any] = set()
        partitions = list(consumer.assignment())
        self._ends = consumer.end_offsets(partitions, _REQUEST_MS) if partitions else {}
        for partition, first in (consumer.beginning_offsets(partitions, _REQUEST_MS) if partitions else {}).items():
            consumer.seek(partition, first)
            self._progress[partition] = DeliveryProgress(first)
            if saved := consumer.committed(partition, metadata=True, timeout_ms=_REQUEST_MS):
                self._inherited.add(partition)
                self._progress[partition] = DeliveryProgress.from_commit(saved.offset, saved.metadata)
                if lost := self._progress[partition].expire(first):
                    log.error("%d alerts expired in Kafka before %s had them", lost, sender.destination.name)

    def read(self, partition: Any, records: list[Any]) -> None:
        progress = self._progress[partition]
        for record in records:
            alert = read_alert(record.value)
            if progress.is_settled(record.offset):
                if alert:
                    self.outbox.recall(alert)
                continue
            progress.owe(record.offset)
            if not alert:
                log.warning("%s, partition %d, offset %d is not an alert", *partition, record.offset)
                progress.settle(record.offset)
            elif self._before is not None and self._before.has_settled(alert):
                self.outbox.recall(alert)
                progress.settle(record.offset)
            else:
                inherited = partition in self._inherited and record.offset < self._ends[partition]
                self.outbox.add(alert, (partition, record.offset), record.timestamp / 1000, time.time(), inherited)

    def caught_up(self) -> bool:
        return all((self._consumer.position(one, _REQUEST_MS) or 0) >= end for one, end in self._ends.items())

    def commit(self) -> None:
        """Save the progress, if there has been any. Raises KafkaError."""
        latest = {partition: progress.commit() for partition, progress in self._progress.items()}
        if latest != self._committed:
            self._consumer.commit({one: OffsetAndMetadata(*mark, -1) for one, mark in latest.items()}, _REQUEST_MS)
            self._committed = latest

    def _settled(self, place: tuple[Any, int], outcome: Outcome | None) -> None:
        partition, offset = place
        self._progress[partition].settle(offset)
        self._sender.count(outcome)
