"""The faults that the lab causes, and which alerts name or follow from each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from deploy.lab import topology as net
from deploy.lab.packets import Stream

LOSS_PERCENT = 15
VICTIM = net.customer("mad", 13)


@dataclass(frozen=True)
class Told:
    """An alert as Alertmanager passed it on. `started` is by the data's time, and `heard` by the clock."""

    kind: str
    site: str
    subject: str
    severity: str
    summary: str
    details: Mapping[str, Any]
    started: float
    heard: float

    @property
    def wakes(self) -> bool:
        return self.severity != "info"

    def links(self) -> set[str]:
        """Its subject and the links that it is about, each as `A>B`."""
        return {self.subject, *self.details.get("links", []), *self.details.get("failed_links", [])}


@dataclass
class Fault:
    """Extra traffic, a cut link or a lossy one. `began` and `ended` are filled in as the lab runs."""

    title: str
    kind: str
    streams: tuple[Stream, ...] = ()
    link: tuple[str, str] | None = None
    down: frozenset[str] = field(default_factory=frozenset)
    """The links that another fault has cut meanwhile."""
    began: float = 0.0
    ended: float = 0.0

    @property
    def flows(self) -> set[str]:
        return {f"{stream.source}>{stream.target}" for stream in self.streams}

    @property
    def circuit(self) -> frozenset[str]:
        """Both directions of `link`."""
        return frozenset([">".join(self.link), ">".join(self.link[::-1])] if self.link else [])

    def is_named_by(self, alert: Told) -> bool:
        """Whether the alert wakes someone and tells them the cause."""
        link, talkers = ">".join(self.link or ()), alert.details.get("talkers", [])
        named = {
            "surge": alert.kind == "traffic_anomaly" and alert.subject in self.flows,
            "flood": any((talker["field"], talker["value"]) == ("dst_addr", VICTIM) for talker in talkers),
            "full": alert.kind == "link_saturated" and alert.subject == link,
            "loss": alert.kind == "lossy_link" and bool(alert.links() & self.circuit),
            "cut": bool(self.circuit & {*alert.details.get("failed_links", [])}),
        }
        return alert.wakes and named[self.kind]

    def explains(self, alert: Told) -> bool:
        """Whether the alert is about something that this fault really changed."""
        routes = net.routes(self.down)
        damaged = {">".join(self.link)} if self.link and self.kind != "cut" else self.circuit
        flows = self.flows | {flow for flow, links in routes.items() if links & damaged}
        links = {link for flow in self.flows for link in routes[flow]} | damaged
        if alert.kind in ("lossy_link", "link_saturated", "slow_link"):
            links = {*damaged}
        if alert.site == "mesh":  # a round trip goes both ways
            flows, links = ({*some, *(">".join(name.split(">")[::-1]) for name in some)} for some in (flows, links))
        if alert.kind.endswith("_anomaly") and alert.subject in routes and not alert.details.get("failed_links"):
            return alert.subject in flows or self.is_named_by(alert)
        return bool(alert.links() & links) or self.is_named_by(alert)


def faults() -> list[Fault]:
    """In the order in which they are caused. The last happens during the one before."""
    cut = Fault("ams-fra is cut", "cut", link=("ams", "fra"))
    flood = tuple(Stream(source, "mad", 600e3, (VICTIM, 443)) for source in ("ams", "fra", "mil"))
    return [
        Fault("lon>mil surges by 1.5 Mbit/s, over three links", "surge", (Stream("lon", "mil", 1.5e6),)),
        Fault(f"ams, fra and mil flood {VICTIM} with 1.8 Mbit/s", "flood", flood),
        Fault("par>fra is offered 4.5 Mbit/s more, and fills", "full", (Stream("par", "fra", 4.5e6),), ("par", "fra")),
        Fault(f"lon>par loses {LOSS_PERCENT}% of its packets", "loss", link=("lon", "par")),
        cut,
        Fault("ams>mil surges by 1.5 Mbit/s during the cut", "surge", (Stream("ams", "mil", 1.5e6),), down=cut.circuit),
    ]
