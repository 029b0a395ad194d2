"""What a detector states about a fault, and how a kind of site says that such faults are to be told.

A detector keeps no incidents. In each slot it states what is wrong now, and one life cycle, which serves every kind of
site, decides who is woken and when an incident ends.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, get_args

Severity: TypeAlias = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
"""In rising order. `info` is real, but not worth waking anyone."""
MAX_LISTED = 50
"""The most names in a list of an alert's details."""
OUTGROWN = 3.0
"""A fault of more than this many times the size of another is not its consequence."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Finding:
    """Something unusual in the latest slot. Findings with the same kind, symptom and key are about the same fault.

    A `strong` finding opens an incident, and any finding about the same fault keeps it open. So an operator states
    weak findings between its thresholds for clearing and for alerting, and for a fault that it only suspects so far.
    """

    kind: str
    subject: str
    summary: str
    details: Mapping[str, Any] = field(default_factory=dict)
    """Plain JSON values, with units in the keys."""
    strong: bool = True
    severity: Severity = "warning"
    """What the fault deserves if it lasts, is not familiar, and has no cause that someone was already woken for."""
    key: str = ""
    """What identifies the fault if its subject can change while it lasts; by default the subject."""
    symptom: str = ""
    """What is wrong with the subject, as a key of the operator's `symptoms`; by default the kind."""
    size: float = 0.0
    """How large it is, in one unit for all findings that can explain each other. 0 if it has no size."""
    urgent: bool = False
    """Whether it deserves its severity at once, however brief it may prove to be."""
    harmless: bool = False
    """Whether it is a rise that breaks nothing, which having happened before can excuse."""
    accepted: bool = False
    """Whether it goes on, but is taken for usual from now on. Its incident then ends by saying so."""
    nodes: Sequence[str] = ()
    """The routers, hosts or radios that it is about."""
    interfaces: Sequence[str] = ()
    """The ports that it is about, each as `router:port`."""
    touches: Sequence[str] = ()
    """Where a cause of it could lie, in any terms that the kind also uses in `explains`."""
    explains: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By symptom, the places at which a finding with that symptom is a consequence of this one."""
    crowd: str = ""
    """Findings of one symptom and crowd may be told in one incident; see `Symptom.merge`."""


@dataclass(frozen=True, kw_only=True)
class Symptom:
    """The windows of one symptom, in slots. A kind lists its symptoms with causes before their consequences."""

    lasting: int = 1
    """For how long it must deserve more than `info` before it wakes someone."""
    quiet: int = 3
    """For how long it must be gone before it has ended. With fewer, a flickering fault would be many."""
    together: float = float("inf")
    """It is the consequence of another fault only if the two began within this time."""
    wait: int = 0
    """For how long it may be held back while its cause, or another member of its crowd, is only suspected."""
    merge: Callable[[Sequence[Finding]], Finding] | None = None
    """Words the members of a crowd that are due in the same slot, largest first, as one finding that names them."""
    many: int = 2
    """A crowd is merged from this many members on."""
    neighbours: bool = False
    """Whether fewer members are merged too, if they have a node in common."""


def key_of(finding: Finding) -> str:
    """Its `key`, which by default is its subject."""
    return finding.key or finding.subject


def hold_slots(slot: float) -> int:
    """The slots after which a state has lasted: two hours, but from 12 to 120 slots."""
    return round(min(120, max(12, 7_200 / slot)))
