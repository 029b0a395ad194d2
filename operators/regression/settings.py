"""The settings of a regression site."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np

from operators.batch import Batch
from operators.schema import Name, Positive, Refusal, Settings

MAX_FEATURES = 3_000
"""The sums of so many take 72 MB."""


class RegressionSettings(Settings, frozen=True, kw_only=True):
    """A sparse linear model. `features` is their number, or their names."""

    features: int | list[Name]
    method: Literal["active_set", "parallel"] = "active_set"
    nonnegative: bool = False
    norm_weighted: bool = True
    rls_pilot: bool = False
    strength: Positive | None = None
    threshold: Positive = 6.0

    def __post_init__(self) -> None:
        super().__post_init__()
        count = self.features if isinstance(self.features, int) else len(self.features)
        if not 1 <= count <= MAX_FEATURES:
            raise ValueError(f"a site takes 1 to {MAX_FEATURES:,} features, not {count:,}")
        name, times = Counter(self.feature_names).most_common(1)[0]
        if times > 1:
            raise ValueError(f"features names {name!r} more than once")

    @cached_property
    def feature_names(self) -> list[str]:
        """As given, or `x0`, `x1` and so on."""
        return [f"x{k}" for k in range(self.features)] if isinstance(self.features, int) else list(self.features)

    def screen(self, batch: Batch) -> Iterator[Refusal]:
        given, wanted = batch["features"].shape[1], len(self.feature_names)
        if given != wanted:
            detail = f"the sample has {given} features, but the site has {wanted}"
            yield Refusal(np.ones(len(batch), bool), "wrong_features", lambda _: detail)
