"""Each interface's metric, from a router's own OSPF-MIB (RFC 4750) or ISIS-MIB (RFC 4444)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from streams.tools.discover.read.interfaces import Row
from streams.tools.discover.survey import Agent

_KEYS = {
    "ospfIfMetricValue": ("ospfIfMetricIpAddress", "ospfIfMetricAddressLessIf", "ospfIfMetricTOS"),
    "isisSysLevelMetricStyle": ("isisSysLevelIndex",),
    "isisCircIfIndex": ("isisCircIndex",),
    "isisCircLevelType": ("isisCircIndex",),
    "isisCircLevelMetric": ("isisCircIndex", "isisCircLevelIndex"),
    "isisCircLevelWideMetric": ("isisCircIndex", "isisCircLevelIndex"),
}
"""The index of each column that is read."""
IGP_METRICS = tuple(_KEYS)
_LEVELS = {"area": "1", "domain": "2", "level1IS": "1", "level2IS": "2"}
"""The names that snmp_exporter's generator gives to the values of an index."""
_NARROW = 1

_Table = dict[tuple[str, ...], int]


def add_metrics(agent: Agent, rows: Sequence[Row]) -> None:
    """Give the agent's interfaces the metrics in these rows. It must have its addresses already. Later rows win."""
    tables: dict[str, _Table] = {name: {} for name in _KEYS}
    for row in rows:
        for name in _KEYS.keys() & row.keys():
            with suppress(KeyError, ValueError, OverflowError):
                tables[name][tuple(_LEVELS.get(own := str(row[key]), own) for key in _KEYS[name])] = int(row[name])
    by_index = {interface.index: interface for interface in agent.interfaces.values() if interface.index is not None}
    for protocol, found in (("OSPF", _ospf(agent, tables["ospfIfMetricValue"])), ("IS-IS", _isis(tables))):
        for index, metric in found:
            if index in by_index:
                by_index[index].metrics[protocol] = max(metric, 1)


def _ospf(agent: Agent, metrics: _Table) -> Iterator[tuple[int, int]]:
    """An unnumbered interface gives its ifIndex in place of an address. Only the type of service 0 is routed by.

    That also leaves out FRR, which reports the metric 1 for every interface, under the type of service 1.
    """
    for (address, unnumbered, service), metric in metrics.items():
        index = int(unnumbered) if unnumbered.isdecimal() and int(unnumbered) else agent.addresses.get(address)
        if service == "0" and index is not None:
            yield index, metric


def _isis(tables: dict[str, _Table]) -> Iterator[tuple[int, int]]:
    """A circuit of both levels counts with its metric in level 2, which is the backbone."""
    for (circuit,), index in tables["isisCircIfIndex"].items():
        # FRR gives the wrong type for a circuit of level 1, so the other level is always tried too.
        for level in "12" if tables["isisCircLevelType"].get((circuit,)) == 1 else "21":
            narrow, wide = (tables[f"isisCircLevel{kind}Metric"].get((circuit, level)) for kind in ("", "Wide"))
            if (
                metric := narrow or wide
                if tables["isisSysLevelMetricStyle"].get((level,)) == _NARROW
                else wide or narrow
            ):
                yield index, metric
                break
