"""The section `Doubtful:`, which says where the tables and the data seem to disagree."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from operators.catalogue import doubt
from operators.schema import Doubt
from operators.words import count
from streams.tools.check.dry_run import DryRun

_NOT_IN_TABLES = ("unknown_device", "unknown_exit", "unknown_flow", "unknown_link", "unknown_node")
"""The reasons for rejects that a further row would mend."""


def doubtful(by_site: Mapping[str, Iterable[Doubt]]) -> Iterator[str]:
    """Every problem, and after those that share a remedy, that remedy."""
    for site, doubts in by_site.items():
        problems = defaultdict(list)
        for one in sorted(doubts):
            problems[one.remedy].append(one.problem)
        for remedy, same in problems.items():
            yield from (f"{site}: {problem}." for problem in same)
            yield f"  {remedy}."


def found_in(dry_run: DryRun) -> dict[str, list[Doubt]]:
    """By site, the doubts of a file's slots, and one for its records that the tables have no place for."""
    found = {}
    for site in dry_run.config.sites:
        found[site] = list(dry_run.spans[site].doubts.values()) if site in dry_run.spans else []
        rejects = dry_run.by_label("rejects", site)
        if unplaced := sum(rejects[reason] for reason in _NOT_IN_TABLES):
            found[site].append(doubt("not_in_tables", site, records=count(unplaced, "record")))
    return found
