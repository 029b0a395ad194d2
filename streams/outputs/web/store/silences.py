"""Links to Alertmanager's form for a silence, and which incidents are silenced there. Nothing is ever written to it."""

import json
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING
from urllib.parse import quote, urlencode

import msgspec
from msgspec import Struct

from streams.config.notify import Receiver
from streams.outputs.notify.destination import Destination, Failure, destinations
from streams.outputs.web.store.incidents import Incident, Silence

if TYPE_CHECKING:
    from streams.outputs.web.store.cache import PageCache

POLL_SECONDS = 5.0
_OURS = 'service="tomostream"'


class _Status(Struct, rename="camel"):
    silenced_by: list[str] | None = None


class _Alert(Struct):
    labels: dict[str, str]
    status: _Status


class _Silence(Struct, rename="camel"):
    id: str
    ends_at: datetime
    created_by: str = ""
    comment: str = ""


def incident_form(receivers: Sequence[Receiver], incident: Incident) -> str | None:
    """The form that silences this kind of incident on this subject, and so also its return."""
    labels = {"site": incident.site, "alertname": incident.kind, "subject": incident.subject}
    return _form(receivers, incident.site, [f"{name}={_quoted(value)}" for name, value in labels.items()])


def router_form(receivers: Sequence[Receiver], site: str, router: str) -> str | None:
    """The form that silences all that is about a router, at every site."""
    literal = re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", router)
    return _form(receivers, site, [f"nodes=~{_quoted(f'.*,{literal},.*')}"])


@contextmanager
def watch_silences(receivers: Sequence[Receiver], cache: "PageCache") -> Iterator[None]:
    """Ask each Alertmanager in another thread, while someone is looking. Raises UserError if an address is missing."""
    cache.receivers = [one for one in receivers if one.type == "alertmanager"]
    clusters, stop = [destinations([one]) for one in cache.receivers], threading.Event()

    def keep_asking() -> None:
        while not stop.wait(0.1):
            if cache.watched:
                cache.silenced = {key: one for members in clusters for key, one in _ask(members, cache).items()}
                stop.wait(POLL_SECONDS)

    if clusters:
        threading.Thread(target=keep_asking, name="page-silences", daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _ask(members: list[Destination], cache: "PageCache") -> dict[str, Silence]:
    """The silences by incident, from the first member that answers."""
    key = f"silences {members[0].name}"
    for member in members:
        if not isinstance(found := _silenced(member), Failure):
            cache.problems.pop(key, None)
            return found
        problem = f"Cannot ask {member.name} which incidents are silenced: {found.cause}."
    cache.problems[key] = problem
    return {}


def _silenced(member: Destination) -> dict[str, Silence] | Failure:
    if isinstance(alerts := member.get("alerts", filter=_OURS, active="false"), Failure):
        return alerts
    if isinstance(silences := member.get("silences"), Failure):
        return silences
    try:
        known = {
            one.id: Silence(until=one.ends_at.timestamp(), by=one.created_by, comment=one.comment)
            for one in msgspec.json.decode(silences, type=list[_Silence])
        }
        return {
            alert.labels.get("incident", ""): max(own, key=lambda one: one.until)
            for alert in msgspec.json.decode(alerts, type=list[_Alert])
            if (own := [known[name] for name in alert.status.silenced_by or () if name in known])
        }
    except ValueError:
        return Failure("status", "its answer is not that of Alertmanager's API v2")


def _form(receivers: Sequence[Receiver], site: str, matchers: list[str]) -> str | None:
    for receiver in receivers:
        if receiver.public_address and receiver.serves(site):
            query = urlencode({"filter": f"{{{', '.join([_OURS, *matchers])}}}"}, quote_via=quote)
            return f"{receiver.public_address.rstrip('/')}/#/silences/new?{query}"
    return None


def _quoted(value: str) -> str:
    return json.dumps(value, ensure_ascii=False)
