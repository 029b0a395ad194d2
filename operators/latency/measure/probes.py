"""A slot's probes, summed up by pair. A pair's number is `source * nodes + target`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from operators.batch import Array, Batch, Floats


@dataclass(frozen=True)
class Probed:
    """One element for each pair that was probed. `rtt_ms` is the lower median of the answers, or NaN without any."""

    pairs: Array
    sent: Array
    lost: Array
    rtt_ms: Floats

    @classmethod
    def of(cls, batch: Batch, nodes: Mapping[str, int]) -> "Probed | None":
        """None if no host probed another. Probes of oneself, which a shared list of targets causes, are left out."""
        source, target = batch.names["source"].lookup(nodes), batch.names["target"].lookup(nodes)
        apart = source != target
        if not apart.any():
            return None
        pair, rtt_ms = (source * len(nodes) + target)[apart], batch["rtt_ms"][apart]
        order = np.lexsort([rtt_ms, pair])
        pairs, first, sent = np.unique(pair[order], return_index=True, return_counts=True)
        lost = np.add.reduceat(np.isnan(rtt_ms[order]).astype(np.int64), first)
        return cls(pairs, sent, lost, rtt_ms[order][first + np.maximum(sent - lost - 1, 0) // 2])


class PairRows:
    """Gives each pair a row when it is first probed, so that the estimators keep nothing for the other pairs."""

    def __init__(self, nodes: int) -> None:
        self.nodes = nodes
        self.pairs: Array = np.zeros(0, np.int64)
        """The pair of each row."""
        self._row_of = np.full(nodes**2, -1, np.int32)

    def __len__(self) -> int:
        return len(self.pairs)

    def rows(self, pairs: Array) -> Array:
        """The rows of distinct pairs. Unknown pairs are appended."""
        if len(unknown := pairs[self._row_of[pairs] < 0]):
            self._row_of[unknown] = len(self.pairs) + np.arange(len(unknown))
            self.pairs = np.append(self.pairs, unknown)
        rows: Array = self._row_of[pairs]
        return rows

    def matrix(self, values: Array, missing: float = np.nan) -> Floats:
        """One value for each row, laid out as sources by targets."""
        cells = np.full(self.nodes**2, missing, float)
        cells[self.pairs] = values
        return cells.reshape(self.nodes, self.nodes)
