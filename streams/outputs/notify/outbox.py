"""Decides what one destination is told, from a log of alerts that has repeats and may be a backlog."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar, get_args

import msgspec

from streams.config import SiteConfig
from streams.config.notify import Receiver
from streams.outputs.stories import can_explain, cause_of
from streams.records import Alert

PlaceT = TypeVar("PlaceT")
Outcome = Literal["delivered", "refused", "stale", "repeat"]
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)

REMEMBERED_ENDINGS = 100_000
MAX_HOLD_SECONDS = 300.0
_DATE_RANGE_SECONDS = 6e10
_CATCH_UP_SPEED = 20
"""A backlog is taken to drain at least this many times faster than it grew."""


@dataclass
class Entry(Generic[PlaceT]):
    """An alert that has not been dealt with."""

    alert: Alert
    place: PlaceT
    """Where it is in the log."""
    not_before: float
    inherited: bool
    tried: bool = False


def read_alert(data: bytes | None) -> Alert | None:
    """The alert in a record, if it holds one."""
    try:
        alert = msgspec.json.decode(data or b"", type=Alert)
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError):
        return None
    return alert if abs(alert.started) < _DATE_RANGE_SECONDS else None


class Outbox(Generic[PlaceT]):
    """The alerts that a destination is owed, and the incidents that are firing. Thread-safe.

    Each place that is given to `add` is passed to `settled` once, with its outcome, or with None if the receiver
    does not want it. Times are the wall clock's.

    An incident that ended more than `max_age` ago is dropped. So that its end is seen in time, a firing that was
    already that old when it was written is held back for a while.
    """

    def __init__(
        self, receiver: Receiver, sites: Mapping[str, SiteConfig], settled: Callable[[PlaceT, Outcome | None], None]
    ) -> None:
        self._receiver, self._settled = receiver, settled
        # An alert is stamped with the start of a slot, so it is this old when all is well.
        self._usual_age = {name: site.settings.slot + site.lateness for name, site in sites.items()}
        self._lock = threading.Lock()
        self._owed: OrderedDict[str, list[Entry[PlaceT]]] = OrderedDict()
        self._firing: dict[str, Alert] = {}
        self._ended: OrderedDict[str, None] = OrderedDict()
        self._holding = True

    def __len__(self) -> int:
        with self._lock:
            return sum(map(len, self._owed.values()))

    def recall(self, alert: Alert) -> None:
        """Take an alert that was settled earlier, here or by another worker."""
        with self._lock:
            self._learn(alert)

    def add(self, alert: Alert, place: PlaceT, written: float, now: float, inherited: bool = False) -> None:
        """Take the next alert. It is `inherited` if an earlier process could have sent it without saying so."""
        with self._lock:
            news = self._learn(alert)
            if not self._receiver.wants(alert):
                return self._settled(place, None)
            if not news:
                return self._settled(place, "repeat")
            age = self._age(alert, written)
            late = alert.status == "firing" and age > self._receiver.max_age
            hold = min(age / _CATCH_UP_SPEED, MAX_HOLD_SECONDS) if late else 0.0
            owed = self._owed.setdefault(alert.incident, [])
            if owed and owed[0].not_before > written:
                owed[0].not_before, owed[0].inherited = 0.0, False
            owed.append(Entry(alert, place, min(written, now) + hold if hold else 0.0, inherited))
            return self._drop_if_stale(alert.incident, now)

    def has_settled(self, alert: Alert) -> bool:
        with self._lock:
            known = alert.incident in self._ended or (alert.status == "firing" and alert.incident in self._firing)
            return known and all(entry.alert.id != alert.id for entry in self._owed.get(alert.incident, ()))

    def release(self) -> None:
        """The log has ended, so there is nothing to hold a firing back for."""
        self._holding = False

    def next(self, now: float) -> Entry[PlaceT] | None:
        """What to send now. It stays owed until `settle`."""
        with self._lock:
            for incident in list(self._owed):
                self._drop_if_stale(incident, now)
                if (owed := self._owed.get(incident)) and (owed[0].not_before <= now or not self._holding):
                    owed[0].tried = True
                    return owed[0]
        return None

    def settle(self, entry: Entry[PlaceT], outcome: Outcome) -> None:
        with self._lock:
            self._remove(entry, outcome)

    def postpone(self, entry: Entry[PlaceT]) -> None:
        """Let the other incidents go first."""
        with self._lock:
            if entry.alert.incident in self._owed:
                self._owed.move_to_end(entry.alert.incident)

    def firing(self) -> list[Alert]:
        """What to keep alive. Nothing will ever resolve the incidents of a site that has left the config."""
        with self._lock:
            told = (a for a in self._firing.values() if a.incident not in self._owed and self._receiver.wants(a))
            return [alert for alert in told if alert.site in self._usual_age]

    def retold(self, alert: Alert) -> Alert:
        """A firing alert whose summary begins with that of the incident that explains it, if one is firing.

        A webhook gets the record as it is, because it may drop repeats by comparing them.
        """
        with self._lock:
            cause = cause_of(alert, filter(can_explain, self._firing.values()))
        if cause is None or alert.status != "firing" or self._receiver.type == "webhook":
            return alert
        return msgspec.structs.replace(alert, summary=f"{cause.summary}. With it: {alert.summary}")

    def _learn(self, alert: Alert) -> bool:
        """Whether the alert is news."""
        if alert.incident in self._ended:
            return False
        if alert.status == "firing":
            known = alert.incident in self._firing
            self._firing[alert.incident] = alert
            return not known
        self._firing.pop(alert.incident, None)
        self._ended[alert.incident] = None
        if len(self._ended) > REMEMBERED_ENDINGS:
            self._ended.popitem(last=False)
        return True

    def _age(self, alert: Alert, at: float) -> float:
        return at - alert.time - self._usual_age.get(alert.site, 0.0)

    def _drop_if_stale(self, incident: str, now: float) -> None:
        if len(owed := self._owed[incident]) == 2 and self._age(owed[1].alert, now) > self._receiver.max_age:
            firing, resolved = owed
            self._remove(firing, "stale")
            # A firing that may have arrived must be resolved, however late.
            if not (firing.tried or firing.inherited):
                self._remove(resolved, "stale")

    def _remove(self, entry: Entry[PlaceT], outcome: Outcome) -> None:
        if entry in (owed := self._owed.get(entry.alert.incident, [])):
            owed.remove(entry)
            if not owed:
                del self._owed[entry.alert.incident]
            self._settled(entry.place, outcome)
