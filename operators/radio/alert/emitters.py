"""Words the alert about an unknown transmitter. Each transmitter is an incident of its own."""

from operators.base import Finding
from operators.radio.estimate.emitters.estimator import Transmitter
from operators.radio.frame import Frame


def emitter_finding(frame: Frame, transmitter: Transmitter) -> Finding:
    """The finding for a transmitter that is on, with its place in the site's coordinates."""
    x, y, power_mw = transmitter.x, transmitter.y, transmitter.power_mw
    place = frame.name(x, y)
    return Finding(
        kind="emitter",
        subject=place,
        summary=f"A new transmitter near {place} sends about {power_mw:.3g} mW",
        details=frame.details(x, y) | {"power_mw": power_mw},
        strong=transmitter.strong,
        key=f"area {transmitter.number:g}" if transmitter.number else "area",
    )
