"""Which of Prometheus's metrics feed a site, and what the series of blackbox_exporter and smokeping_prober say."""

from collections.abc import Mapping

import numpy as np

from operators.batch import Array, Floats
from streams.inputs.collectors.base import Unusable
from streams.inputs.collectors.polls.metric_polls import host
from streams.inputs.collectors.polls.vocabulary import OCTETS, STATUSES, Vocabulary, plain

UP = "up"
"""Prometheus's own record of whether a scrape succeeded."""
ICMP_SECONDS, PROBE_SUCCESS = "probe_icmp_duration_seconds", "probe_success"
SMOKEPING = (
    "smokeping_requests_total",
    "smokeping_response_duration_seconds_count",
    "smokeping_response_duration_seconds_sum",
)
NATIVE_HISTOGRAM = "smokeping_response_duration_seconds"
"""Where the server keeps it as a native histogram, the client gives its count and its sum as two series."""
PINGS = (ICMP_SECONDS, PROBE_SUCCESS, *SMOKEPING, NATIVE_HISTOGRAM)
LOOKED_FOR = {
    "traffic": "ifHCInOctets or ifInOctets (snmp_exporter), node_network_receive_bytes_total (node_exporter)"
    " and the counters of other exporters",
    "latency": "probe_icmp_duration_seconds (blackbox_exporter), smokeping_requests_total (smokeping_prober)",
}
"""By each kind of site that Prometheus can feed."""
SMOKEPING_CONTEXT = 6
"""How many earlier scrapes bear on what `smokeping_bursts` makes of one."""

_SOURCE_LABELS = ("source", "src", "prober", "from")
_HOST_LABELS = ("hostname", "host", "node")


def kind_of(name: str, known: Vocabulary) -> str | None:
    """The kind of site that a metric feeds, if any."""
    if name in PINGS or name == UP:
        return "latency"
    role = known.role(name)
    return "traffic" if role in (*OCTETS, *STATUSES) or (role == "uptime" and plain(name) != "uptime") else None


def needs_context(name: str) -> bool:
    """Whether a metric is compared with its earlier scrapes, so that a page repeats a few of those."""
    return name in (*SMOKEPING, NATIVE_HISTOGRAM, UP) or plain(name) in ("ifhcinoctets", "ifhcoutoctets")


def ping_ends(name: str, labels: Mapping[str, str]) -> tuple[list[str], list[str], list[str]]:
    """Names, best first: of a ping's target; of its source; and of what is its source unless it is the target.

    blackbox_exporter's usual relabelling puts the target in `instance`, and leaves no trace of the source.
    Raises Unusable if there is no target.
    """
    of_target = ("host", "ip") if name in SMOKEPING else ("target", "exported_instance", "instance")
    targets = [host(labels[label]) for label in of_target if label in labels]
    if not targets:
        raise Unusable("missing_field", f"{name} has no label {' or '.join(of_target)} to name its target")
    sources, guesses = (
        [host(labels[label]) for label in some if label in labels]
        for some in (_SOURCE_LABELS, ("instance", *_HOST_LABELS, "job"))
    )
    targets = targets if name in SMOKEPING else targets[:1]
    return targets, sources, [guess for guess in guesses if guess not in targets]


def smokeping_bursts(sent: Floats, received: Floats, seconds: Floats) -> tuple[Array, Array, Floats]:
    """From the cumulative counts at each scrape: the replies and the losses since the one before, and the mean RTT.

    A ping that is under way at a scrape looks lost until the next, so a single one counts once it stays missing.
    The first scrape, and the first after a restart, give nothing.
    """
    continues = np.append(False, (np.diff([sent, received, seconds]) >= 0).all(axis=0))
    run = np.cumsum(~continues)

    def earlier(values: Floats, scrapes: int) -> Floats:
        """The value so many scrapes before, or at the start of the run."""
        return values[np.maximum(np.arange(len(run)) - scrapes, run.searchsorted(run))]

    missing = sent - received
    lost = np.maximum(missing - 1, np.minimum(missing, earlier(missing, 1)))
    counted = np.max([earlier(lost, scrapes) for scrapes in range(1, SMOKEPING_CONTEXT)], axis=0)
    replies = received - earlier(received, 1)
    rtt = (seconds - earlier(seconds, 1)) / np.maximum(replies, 1)
    return replies, np.maximum(lost - counted, 0), rtt


def leads(name: str) -> bool:
    """Whether a metric's series stand for an interface, an agent or a probe, rather than add to another's."""
    return name not in (PROBE_SUCCESS, *SMOKEPING[1:], NATIVE_HISTOGRAM)
