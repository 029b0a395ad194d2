"""Traceroutes from `mtr --json`, and traceroutes and pings from RIPE Atlas."""

import re
from collections import Counter

import msgspec

from operators.addresses import packed
from operators.schema import Name
from streams.inputs.collectors.probes.atlas import Measurement
from streams.tools.discover.survey import Survey, Trace

_NAME_AND_ADDRESS = re.compile(r"(\S+) \((\S+)\)")


class _Ends(msgspec.Struct):
    src: Name
    dst: Name


class _Hub(msgspec.Struct):
    host: Name


class _Report(msgspec.Struct):
    mtr: _Ends
    hubs: list[_Hub]


class _Reply(msgspec.Struct):
    address: str = msgspec.field(name="from", default="")
    late: int = 0


class _Hop(msgspec.Struct):
    hop: int = 0
    result: list[_Reply] = []


class _Result(Measurement):
    result: object = None


def add_mtr(survey: Survey, document: object, source: str | None) -> None:
    """Add one report. `source` overrides the name of the host that ran mtr. Raises msgspec.ValidationError."""
    report = msgspec.convert(document, _Report)
    hops: list[str | None] = []
    names: tuple[str, ...] = ()
    for hub in report.hubs:
        both = _NAME_AND_ADDRESS.fullmatch(hub.host)
        names = both.groups() if both else (hub.host,)
        hops.append(None if hub.host == "???" else names[-1])
    target, last = report.mtr.dst, hops[-1] if hops else None
    # A name cannot be compared with an address. mtr ends on a silent hop if it did not arrive.
    reached = last is not None and (target in names or not (packed(target) and packed(last)))
    if last and reached and last != target:
        survey.same_host.append((target, last))
    survey.traces.append(Trace(source or report.mtr.src, tuple(hops[:-1]), target if reached else None))


def add_atlas(survey: Survey, document: object) -> None:
    """Add one result. A hop is the address that answered most often. Raises msgspec.ValidationError."""
    result = msgspec.convert(document, _Result, strict=False)  # old firmware quotes its numbers
    probe, target = str(result.prb_id), result.dst_addr or result.addr
    if not target:
        return
    if result.public_address:
        survey.same_host.append((probe, result.public_address))
    if result.dst_name:
        survey.same_host.append((result.dst_name, target))
    if result.type == "ping":
        survey.pings[probe, target].append(result.timestamp)
    elif result.type == "traceroute":
        hops: list[str | None] = []
        for hop in msgspec.convert(result.result or [], list[_Hop], strict=False):
            answers = Counter(reply.address for reply in hop.result if reply.address and not reply.late)
            # After five silent hops a probe skips to hop 255.
            hops += [None] * (hop.hop > len(hops) + 1) + [answers.most_common(1)[0][0] if answers else None]
        reached = target in hops
        survey.traces.append(
            Trace(probe, tuple(hops[: hops.index(target)] if reached else hops), target if reached else None)
        )
