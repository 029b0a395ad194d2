"""What a CSV of samples leaves unsaid: its kind, from its columns, and its site, from the config."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import operators
from operators.network import link_names
from streams.config import Config, SiteConfig
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.native import Csv, sample_types
from streams.core.samples.route import route
from streams.inputs.site_choice import best_site
from streams.text.shapes import fields
from streams.text.table import Layout, column_name

_DATE_AS_NUMBER = re.compile(r"4\d{4}([.,]\d+)?|20\d\d[01]\d[0-3]\d")
"""A spreadsheet's count of days, from 2009 to 2036, or 20260131. As epoch seconds, either would be in 1970."""
_SPELT_RIGHT = ("bits", "uptime", "far_end", "admin_up", "sampling", "start", "channel", "tx_x", "tx_y", "rx_x", "rx_y")
"""The optional fields that change what a sample measures. As with required ones, a near miss is refused."""


def csv_format(config: Config, head: Sequence[str], site: str | None) -> Csv:
    """The format of a file that begins with these lines, for `site` if one is named. Raises ValueError."""
    sites = list(config.sites.values()) if site is None else [config.sites[site]]
    layout = _layout(head, sites)
    at = layout.columns.index("time")
    times = [cell for line in head[layout.header_line :] for cell in layout.split(line)[at : at + 1]]
    if times and all(map(_DATE_AS_NUMBER.fullmatch, filter(None, times))) and any(times):
        raise ValueError(f"times such as {times[0]} look like dates saved as numbers: write 2026-01-31T12:00:00Z")
    kind = "" if "kind" in layout.columns else _kind(layout, sites)
    named = {tuple(_needs("observation", one, layout)[2:]) for one in sites if "observation" in _kinds(one)}
    named = {features for features in named if "features" not in features and {*features} <= {*layout.columns}}
    links = _link_names(sites)
    if site is not None:
        return Csv(layout, dict.fromkeys(sample_types(), site), kind, next(iter(named), ()), links)
    if "site" in layout.columns:
        if len(named) > 1:
            raise ValueError("its columns are the features of several sites; give each a file, and name it with --site")
        return Csv(layout, {}, kind, next(iter(named), ()), links)
    chosen = {one: _site(config, head, layout, one) for one in ([kind] if kind else sample_types())}
    owners = {one: site.name for one, site in chosen.items() if site}
    observed = chosen.get("observation")
    return Csv(layout, owners, kind, _features(observed, layout) if observed else (), links)


def _layout(head: Sequence[str], sites: Sequence[SiteConfig]) -> Layout:
    """The header is the first line that names `time` and another field, so a title may be the word alone."""
    every = [field for one in sample_types().values() for field in fields(one)]
    known = {"kind", *_SPELT_RIGHT, *(field.name for field in every if field.required)}
    others = {column_name(name) for site in sites for name in getattr(site.settings, "feature_names", ())}
    with suppress(ValueError):
        known |= (others | {field.name for field in every}) & {*Layout.find(head, ["time"], ()).columns}
    layout = Layout.find(head, ["time"], known)
    if len(layout.columns) == 1:
        with suppress(ValueError):
            return Layout.find(head, ["kind", "time"], known)
    return layout


def _link_names(sites: Sequence[SiteConfig]) -> dict[str, str]:
    """By `A>B`, the name of the only link from A to B."""
    names = defaultdict(set)
    for links in (getattr(site.settings, "links", ()) for site in sites if site.kind_name == "traffic"):
        for link, name in zip(links, link_names(links), strict=True):
            names[f"{link.source}>{link.target}"].add(name)
    return {ends: some.pop() for ends, some in names.items() if len(some) == 1}


def _kinds(site: SiteConfig) -> list[str]:
    return [kind for kind, one in sample_types().items() if one in operators.samples(site.kind_name)]


def _features(site: SiteConfig, layout: Layout) -> list[str]:
    """The columns that hold a site's features, unless one column holds them all."""
    names = getattr(site.settings, "feature_names", ())
    return [] if "features" in layout.columns else [column_name(name) for name in names]


def _needs(kind: str, site: SiteConfig | None, layout: Layout) -> list[str]:
    """The columns without which there is no sample of a kind. An observation's features come third and on."""
    required = [field.name for field in fields(sample_types()[kind]) if field.required and field.name != "site"]
    if "link" in required and "link" not in layout.columns and {"source", "target"} <= {*layout.columns}:
        return ["source", "target", *(name for name in required if name != "link")]
    if kind != "observation":
        return required
    return ["time", "value", *((site and _features(site, layout)) or ["features"])]


def _kind(layout: Layout, sites: Sequence[SiteConfig]) -> str:
    """The one kind that a site takes and the columns suffice for."""
    needs = [(kind, _needs(kind, site, layout)) for site in sites for kind in _kinds(site)]
    fitting = {kind: {*columns} for kind, columns in needs if {*columns} <= {*layout.columns}}
    fitting = {kind: own for kind, own in fitting.items() if not any(own < other for other in fitting.values())}
    if len(fitting) > 1:
        raise ValueError(f"its columns could be {' or '.join(fitting)} samples; add a column kind that says which")
    if fitting:
        return next(iter(fitting))
    for kind in sample_types().keys() - dict(needs):
        if {*_needs(kind, None, layout)} <= {*layout.columns}:
            whose = f"{sites[0].name} does not take" if len(sites) == 1 else "no site takes"
            raise ValueError(f"its columns are those of {kind} samples, which {whose}")
    kind, columns = max(needs, key=lambda need: len({*need[1]} & {*layout.columns}) - len(need[1]) / 1e4)
    lacking = ", ".join(column for column in columns if column not in layout.columns)[:200]
    raise ValueError(f"line {layout.header_line} has no column kind, and for {kind} samples it lacks {lacking}")


def _site(config: Config, head: Sequence[str], layout: Layout, kind: str) -> SiteConfig | None:
    """The only site that takes a kind, or else the one that takes the most of the first rows of that kind."""
    sites = [site for site in config.sites.values() if kind in _kinds(site)]
    sites = [site for site in sites if {*_needs(kind, site, layout)} <= {*layout.columns}]
    if len(sites) < 2:
        return next(iter(sites), None)
    lines, scores = Lines.numbered(Partition(""), "\n".join(head).encode()), {}
    for site in sites:
        format = Csv(
            layout,
            {kind: site.name},
            "" if "kind" in layout.columns else kind,
            _features(site, layout),
            _link_names([site]),
        )
        batches = [batch for own in route(config, lines, format).site_batches for batch in own.batches]
        scores[site.name] = sum(map(len, batches)), len(_needs(kind, site, layout))
    best = max(scores.values())
    if "kind" in layout.columns and not best[0] and [*scores.values()].count(best) > 1:
        return None  # the first rows have none of this kind
    return config.sites[best_site(scores, f"it has no column site, and its {kind} samples")]
