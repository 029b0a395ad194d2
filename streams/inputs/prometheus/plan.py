"""Which queries fetch a site's series without the many more that a server holds, such as access ports and servers.

The queries name what to leave out rather than what to fetch, so a series that appears later is never missed.
"""

from collections.abc import Mapping, Sequence

from streams.inputs.prometheus.series import none_of, one_of

Labels = Mapping[str, str]

_PORT_LABELS = ("ifName", "ifDescr", "interface_name", "device", "phase", "ifIndex")
"""What tells an instance's series apart, best first. An ifIndex can pass to another interface at a reboot."""
_MAX_WASTE = 0.05
_QUERY_COST_SERIES = 20
_MAX_CHARACTERS = 12_000
"""VictoriaMetrics refuses a query of more than 16 kB."""


def plan(wanted: Sequence[Labels], unwanted: Sequence[Labels]) -> list[str]:
    """Matchers, for a query each. Every series matches at most one of them, and only unwanted ones match none."""
    series: dict[str, tuple[list[Labels], list[Labels]]] = {}
    for side, some in enumerate((wanted, unwanted)):
        for labels in some:
            series.setdefault(labels.get("instance", ""), ([], []))[side].append(labels)
    if not unwanted:
        return [""]
    wheres = [*_split(sorted(name for name, (own, _) in series.items() if own), series), none_of("instance", series)]
    return wheres if max(map(len, wheres)) <= _MAX_CHARACTERS else [""]


def _split(instances: list[str], series: Mapping[str, tuple[list[Labels], list[Labels]]]) -> list[str]:
    """One query for these instances, unless too many ports that one of them needs are of no use at another."""
    if not instances:
        return []
    wanted, unwanted = ([labels for name in instances for labels in series[name][side]] for side in (0, 1))
    needed = {item for labels in wanted for item in labels.items()}
    ports = [next(((label, labels[label]) for label in _PORT_LABELS if label in labels), None) for labels in unwanted]
    spare = [port for port in ports if port and port not in needed]
    if instances[1:] and len(ports) - len(spare) > _MAX_WASTE * len(wanted) + _QUERY_COST_SERIES:
        half = len(instances) // 2
        return _split(instances[:half], series) + _split(instances[half:], series)
    left_out = [none_of(label, [v for own, v in spare if own == label]) for label in sorted({own for own, _ in spare})]
    return [",".join([one_of("instance", instances), *left_out])]
