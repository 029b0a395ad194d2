"""The settings of a latency site."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from operators.batch import Array, Batch, Floats, Names
from operators.network import NetworkSettings, link_names, node_names
from operators.schema import Name, Positive, Refusal, Row, unknown_names

MEMORY_SLOTS = 60.0
LONG_PATH_MS = 80.0
"""On a longer path, a rise matters from as many milliseconds as on one of this length."""
MAX_NODES = 2_000
MAX_LINKS = 6_000
MAX_ROUTED_NODES = 1_000


class Node(Row, frozen=True, kw_only=True):
    """A host that sends or answers probes."""

    name: Name


class LatencySettings(NetworkSettings, frozen=True, kw_only=True):
    """A mesh of probing hosts: the `nodes`, the ends of the `links`, or both."""

    nodes: tuple[Node, ...] = ()
    threshold: Positive = 6.0
    min_rise: Positive = 0.2
    min_rise_ms: Positive = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.node_names) < 2:
            raise ValueError("a latency site needs nodes or links that name at least two nodes")
        if len(self.node_names) > MAX_NODES:
            raise ValueError(f"a latency site takes up to {MAX_NODES:,} nodes, not {len(self.node_names):,}")
        if len(self.links) > MAX_LINKS or len(node_names(self.links)) > MAX_ROUTED_NODES:
            raise ValueError(f"a latency site takes up to {MAX_LINKS:,} links between {MAX_ROUTED_NODES:,} nodes")
        for table, names in (("nodes", [node.name for node in self.nodes]), ("links", link_names(self.links))):
            if twice := [name for name, times in Counter(names).items() if times > 1]:
                raise ValueError(f"{table} names {twice[0]!r} more than once")
        if loops := [link.source for link in self.links if link.source == link.target]:
            raise ValueError(f"links has a link from {loops[0]!r} to itself")

    @cached_property
    def node_names(self) -> list[str]:
        """The `nodes` in their order, then the other ends of `links`, sorted."""
        return list(dict.fromkeys([*(node.name for node in self.nodes), *node_names(self.links)]))

    @cached_property
    def node_index(self) -> dict[str, int]:
        """Each node's place in `node_names`."""
        return {name: place for place, name in enumerate(self.node_names)}

    @property
    def memory_slots(self) -> float:
        """`memory` in slots; infinite for "forever"."""
        return MEMORY_SLOTS if self.memory is None else self.memory / self.slot

    @property
    def hold_slots(self) -> float:
        """How long a change of route lasts before it is usual."""
        return min(max(self.memory_slots, 10), 1_000)

    @property
    def stale_slots(self) -> float:
        """How long a fault is taken to go on when no probe tells."""
        return 10 * self.hold_slots

    def least_rise_ms(self, usual_ms: Array | float) -> Floats:
        """What `min_rise` comes to for pairs with these usual round trips."""
        return self.min_rise * np.minimum(usual_ms, LONG_PATH_MS)

    def default_lateness(self) -> float:
        return max(self.slot, min(30.0, 10 * self.slot))

    def source_names(self) -> list[str]:
        return self.node_names

    def senders(self, batch: Batch) -> Names:
        return batch.names["source"]

    def screen(self, batch: Batch) -> Iterator[Refusal]:
        yield from unknown_names(batch, "source", self.node_index, "node")
        yield from unknown_names(batch, "target", self.node_index, "node")
