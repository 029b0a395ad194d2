"""The model of a regression site."""

import numpy as np

from operators.base import Finding, Operator, Slot, Table
from operators.batch import State
from operators.regression.rls import SparseRls
from operators.regression.settings import RegressionSettings


class RegressionOperator(Operator[Slot]):
    """Tracks the coefficients."""

    def __init__(self, settings: RegressionSettings) -> None:
        self.names = settings.feature_names
        self.model = SparseRls(len(self.names), forgetting=settings.forgetting(1000), norm_weighted=True)

    def update(self, slot: Slot) -> list[Finding]:
        if batch := slot.samples.get("observation"):
            self.model.update(batch["features"], batch["value"])
        return []

    def maps(self) -> dict[str, Table]:
        return {"coefficients": Table(self.names, ["value"], self.model.coefficients[:, np.newaxis])}

    def save(self) -> State:
        return self.model.save()

    def load(self, state: State) -> list[str]:
        self.model.load(state)
        return []
