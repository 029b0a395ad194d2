"""A dry run in words."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches

from operators.catalogue import NOTES
from operators.schema import Doubt
from operators.words import count, some
from streams.text.times import show_time
from streams.tools.check.advice import advice
from streams.tools.check.doubts import doubtful, found_in
from streams.tools.check.dry_run import DryRun
from streams.tools.check.strays import own_fields

MAX_QUOTED = 160


def report(name: str, dry_run: DryRun) -> Iterator[str]:
    """The lines about one file. What they quote of it cannot act on a terminal."""
    lines = [f"{'Standard input' if name == '-' else name}: {dry_run.format.name}, {count(dry_run.lines, 'line')}"]
    lines += _indented(_samples(dry_run))
    for heading, section in (
        ("Ignored or repaired", _notes),
        ("Rejected", _rejects),
        ("Fields that are not read", _strays),
        ("Doubtful", lambda run: doubtful(found_in(run))),
        ("To mend", advice),
    ):
        if body := list(section(dry_run)):
            lines += _indented([f"{heading}:", *_indented(body)])
    return map(printable, lines)


def doubtful_section(heading: str, by_site: Mapping[str, Iterable[Doubt]]) -> list[str]:
    """The section `Doubtful:` alone, under a heading unless that is empty; no lines if there are no doubts."""
    body = _indented(["Doubtful:", *_indented(doubtful(by_site))])
    return [*(["", heading] if heading else []), *map(printable, body)] if body[1:] else []


def printable(line: str) -> str:
    """With escapes for the characters that a terminal would act on."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in line)


def _samples(dry_run: DryRun) -> Iterator[str]:
    if not dry_run.by_label("samples"):
        yield "No usable sample."
    for site, span in dry_run.spans.items():
        if not (kinds := dry_run.by_label("samples", site)):
            continue
        line = f"{site}: {', '.join(count(number, f'{kind} sample') for kind, number in kinds.most_common())}"
        if span.slots:
            end = span.last + dry_run.config.sites[site].settings.slot
            line += f" in {count(span.slots, 'slot')}, from {show_time(span.first)} to {show_time(end)}"
        yield line
        yield from _indented(
            _cut(example) for kind, _ in kinds.most_common() for example in dry_run.examples[site, kind]
        )


def _notes(dry_run: DryRun) -> Iterator[str]:
    for code, label in _labels(dry_run.by_label("notes")):
        subjects = [note.subject for note, _ in dry_run.subjects.most_common() if note.code == code and note.subject]
        meaning = NOTES.get(code, "") + f" ({some(subjects, 3)})" * bool(subjects)
        yield f"{label}  {meaning}".rstrip()


def _rejects(dry_run: DryRun) -> Iterator[str]:
    for reason, label in _labels(dry_run.by_label("rejects")):
        first = dry_run.first_rejects[reason]
        yield f"{label}  line {first.line:,}: {first.detail}"
        yield f"{'':{len(label)}}  {_cut(first.input or '')}"


def _strays(dry_run: DryRun) -> Iterator[str]:
    for (kind, field), lines in dry_run.strays.most_common(10):
        close = get_close_matches(field.lower(), sorted(own_fields(kind)), n=1, cutoff=0.7)
        where = f"in {count(lines, f'{kind} sample')}" if kind else "a column"
        yield f"{field}, {where}" + (f"; did you mean {close[0]}?" if close else "")


def _labels(counts: Counter[str]) -> Iterator[tuple[str, str]]:
    """Each code, most frequent first, and its count and name in aligned columns."""
    digits, letters = len(f"{max(counts.values(), default=0):,}"), max(map(len, counts), default=0)
    for code, number in counts.most_common():
        yield code, f"{number:>{digits},} {code:{letters}}"


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _cut(text: str) -> str:
    return text if len(text) <= MAX_QUOTED else f"{text[: MAX_QUOTED - 3]}..."
