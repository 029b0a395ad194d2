"""Follows each fault from slot to slot, and grades it: the first step of the life cycle in `incidents`."""

from dataclasses import dataclass, replace

from operators.findings import SEVERITIES, Finding, Severity, Symptom, key_of

LOOK_BACK = 15 * 86_400.0
"""How long a harmless rise is remembered: long enough to have seen a weekly job twice."""
KEPT = 2_000
"""The most rises that are remembered."""
PRECEDENTS = 2
"""The earlier rises that make one familiar. One is not enough: a fault that comes back must warn again."""
ALIKE = 1.5
"""A rise is like an earlier one while it is at most this many times as large, and as long."""
ANOTHER = 5.0
"""A fault that leaps to this many times the size that someone was woken for is another event."""


def identity(finding: Finding) -> str:
    """What the findings about one fault have in common."""
    return "\n".join((finding.kind, finding.symptom, key_of(finding)))


def above(severity: Severity, other: Severity) -> bool:
    return SEVERITIES.index(severity) > SEVERITIES.index(other)


@dataclass(slots=True)
class Rise:
    """A harmless rise that has ended."""

    fault: str
    began: float
    peak: float
    slots: int


@dataclass(slots=True, eq=False)
class Episode:
    """One fault, from its first finding until it has stayed away. It may come and go; each coming is an *onset*."""

    finding: Finding
    """The latest."""
    began: float
    """The time of the latest onset, or of its first harmful slot. The next five fields describe that onset."""
    slots: int = 0
    """Those with a finding, or 0 once the onset has ended."""
    harmful_slots: int = 0
    """Those in which it deserved more than `info`."""
    waited: int = 0
    peak: float = 0.0
    serious: bool = False
    """Whether `page` has been taken to stand for this onset."""
    away: int = 0
    """The observed slots since the last finding."""
    calm: int = 0
    """The observed slots since the last finding of a serious onset."""
    unseen: int = 0
    """The slots since it could last be observed."""
    lost: bool = False
    """Whether the detector may have forgotten it, so that the lack of a finding proves nothing."""
    onsets: int = 0
    """How many onsets were serious."""
    page: str = ""
    """The open incident that woke someone for it, if any."""
    told_size: float = 0.0
    """Its size when that incident opened."""
    paged_size: float = 0.0
    """Its largest size while that incident has been open."""
    note: str = ""
    """The open `info` incident about the latest onset, if any."""
    inherited: bool = False
    """Whether it only stands for an incident of an older format; see `migration`."""

    def follow(self, time: float, finding: Finding) -> None:
        """Take this slot's finding."""
        harmful = finding.severity != "info"
        self.began = time if not self.slots or (harmful and not self.harmful_slots and not self.serious) else self.began
        self.finding, self.away, self.unseen, self.lost = finding, 0, 0, False
        self.slots += 1
        self.harmful_slots += harmful
        self.peak = max(self.peak, finding.size)

    def end_onset(self) -> None:
        """The next finding is a new onset."""
        self.slots = self.harmful_slots = self.waited = 0
        self.peak, self.serious, self.note = 0.0, False, ""

    def grade(self, symptom: Symptom, past: list[Rise]) -> Severity:
        """What the latest finding deserves by itself."""
        finding = self.finding
        lasted = finding.urgent or self.harmful_slots >= symptom.lasting
        excused = finding.severity == "info" or not lasted or (finding.harmless and self._is_familiar(past))
        return "info" if excused else finding.severity

    def has_leapt(self, symptom: Symptom) -> bool:
        """Whether it is far larger than all that its page has stood for, once its first slots are over."""
        settled = not self.serious or self.slots > symptom.quiet
        return settled and 0 < ANOTHER * self.paged_size <= self.finding.size

    def saved(self) -> "Episode":
        """Without the words of its finding, which no later slot needs."""
        return replace(self, finding=replace(self.finding, summary="", details={}))

    def _is_familiar(self, past: list[Rise]) -> bool:
        fault = identity(self.finding)
        alike = (
            then.fault == fault
            and self.began - then.began < LOOK_BACK
            and self.peak <= ALIKE * then.peak
            and self.harmful_slots <= ALIKE * then.slots + 1
            for then in past
        )
        return sum(alike) >= PRECEDENTS
