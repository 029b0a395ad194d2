"""A made-up incident, to see that a receiver works before a real one depends on it."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec

from operators.base import Severity
from streams.outputs.notify.destination import Destination
from streams.records import Alert, digest


def trial(destinations: Sequence[Destination], severity: Severity, seconds: float, say: Callable[[str], None]) -> bool:
    """Fire a test incident, and resolve it after `seconds` or on Ctrl-C. Gives whether all of it was delivered."""
    now = round(time.time(), 3)
    incident = digest("test", now)
    firing = Alert(
        id=f"{incident}/firing",
        incident=incident,
        site="test",
        kind="test",
        status="firing",
        severity=severity,
        subject="test",
        time=now,
        started=now,
        summary="This is a test from tomostream notify; nothing is wrong",
        details={},
    )
    delivered = []

    def send(destination: Destination, alert: Alert) -> None:
        failure = destination.send([alert])
        say(f"{destination.name}: {alert.status} alert {f'failed: {failure.cause}' if failure else 'delivered'}")
        delivered.append(not failure)

    with suppress(KeyboardInterrupt):
        for destination in destinations:
            send(destination, firing)
        if any(delivered):
            say(f"Resolving it in {seconds:g}s, or on Ctrl-C.")
            time.sleep(max(seconds, *(destination.interval for destination in destinations)))
    # To every destination: a request that timed out may still have arrived.
    resolved = msgspec.structs.replace(firing, id=f"{incident}/resolved", status="resolved", time=round(time.time(), 3))
    for destination in destinations:
        send(destination, resolved)
    return all(delivered)
