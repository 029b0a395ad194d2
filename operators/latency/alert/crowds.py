"""Makes one incident of many faults that begin together. It covers those faults, and no later one."""

from collections import defaultdict
from dataclasses import astuple, dataclass, replace

import numpy as np

from operators.base import Finding, Severity
from operators.batch import State
from operators.latency.alert.wording import Wording, crowd_finding, plural
from operators.latency.estimate.faults import Fault

MAX_INCIDENTS = 5
"""More pairs, nodes or links than this that begin together make one incident."""
TOGETHER_SLOTS = 5
"""Faults are found a few slots apart even if they began at once."""


@dataclass(frozen=True)
class Report:
    """A fault that the policy reports. Only a `strong` one may open an incident."""

    fault: Fault
    severity: Severity
    strong: bool


@dataclass
class Ticket:
    """How a fault is being reported."""

    opened: int
    """The slot in which it was first reported, or in which its crowd formed."""
    key: str
    """That of its own incident, or empty if it has none."""
    crowd: str = ""
    """The key of the incident that it shares."""


class Crowds:
    """A ticket for each fault that is being reported, by `Wording.identity`."""

    def __init__(self, wording: Wording) -> None:
        self._wording = wording
        self.tickets: dict[str, Ticket] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.tickets

    def findings(self, now: int, reports: dict[str, Report]) -> list[Finding]:
        """A finding for each crowd, and for each fault that has an incident of its own."""
        self.tickets = {name: ticket for name, ticket in self.tickets.items() if name in reports}
        alike: dict[tuple[str, str, bool], list[str]] = defaultdict(list)
        for name, report in sorted(reports.items()):
            if name not in self.tickets or now - self.tickets[name].opened <= TOGETHER_SLOTS:
                alike[report.fault.symptom, plural(report.fault), report.severity == "info"].append(name)
        for (symptom, what, quiet), names in alike.items():
            self._admit(now, names, f"many {what}/{symptom}/{'info' if quiet else 'waking'}/{now}")
        findings, crowds = [], defaultdict(list)
        for name, ticket in sorted(self.tickets.items()):
            report = reports[name]
            if ticket.key:
                finding, strong = self._wording.finding(report.fault), report.strong and not ticket.crowd
                findings.append(replace(finding, key=ticket.key, severity=report.severity, strong=strong))
            if ticket.crowd:
                crowds[ticket.crowd].append(report)
        for key, members in crowds.items():
            finding = crowd_finding([member.fault for member in members], self._wording)
            quiet = all(member.severity == "info" for member in members)
            findings.append(replace(finding, key=key, severity="info" if quiet else "critical"))
        return findings

    def save(self) -> State:
        """The tickets."""
        rows = [(name, *astuple(ticket)) for name, ticket in sorted(self.tickets.items())]
        return {"tickets": np.array(rows, str).reshape(-1, 4)}

    def load(self, state: State) -> None:
        """The inverse of `save`."""
        self.tickets = {name: Ticket(int(opened), key, crowd) for name, opened, key, crowd in state["tickets"].tolist()}

    def _admit(self, now: int, recent: list[str], new_crowd: str) -> None:
        """Give tickets to the newcomers among some recent faults of one class."""
        newcomers = [name for name in recent if name not in self.tickets]
        crowded = [self.tickets[name] for name in recent if name in self.tickets and self.tickets[name].crowd]
        if crowded:
            self.tickets |= {name: Ticket(crowded[0].opened, "", crowded[0].crowd) for name in newcomers}
        elif newcomers and len(recent) > MAX_INCIDENTS:
            for name in recent:
                self.tickets[name] = Ticket(now, self.tickets[name].key if name in self.tickets else "", new_crowd)
        else:
            self.tickets |= {name: Ticket(now, name) for name in newcomers}
