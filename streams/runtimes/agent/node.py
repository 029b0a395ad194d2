"""One agent from its files to its results."""

import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from operators.lowrank.agent import Agent, Terms
from streams.config.kafka import KafkaSettings
from streams.errors import UserError
from streams.records import digest
from streams.runtimes.agent.exchange import Exchange, Greeting
from streams.runtimes.agent.matrices import Matrix, read_matrix, write_matrix

PROTOCOL = 1
"""Raise it with any change that would put an agent out of step with an older one."""


class Node:
    """Raises UserError for what is wrong with its own arguments before it touches Kafka."""

    def __init__(self, number: int, neighbours: Sequence[int], terms: Terms, rows: Path, routing: Path | None) -> None:
        if wrong := [agent for agent in (number, *neighbours) if not 0 <= agent < terms.agents]:
            raise UserError(f"there is no agent {wrong[0]}: {terms.agents} agents are numbered from 0")
        if number in neighbours or (terms.agents > 1 and not neighbours):
            raise UserError("--neighbours must name other agents, and at least one")
        self._number, self._neighbours = number, sorted(set(neighbours))
        self._observed = read_matrix(rows)
        self._routing = _read_routing(routing, self._observed.rows) if routing else None
        self.agent = Agent(number, terms, self._observed.values, self._routing.values if self._routing else None)

    def solve(self, kafka: KafkaSettings, name: str, timeout: float) -> None:
        """Take rounds with the neighbours until all agents are done."""
        agent, quiet = self.agent, not sys.stderr.isatty()
        with (
            Exchange(kafka, name, self._number, self._greeting(), timeout) as exchange,
            tqdm(unit=" rounds", delay=1, leave=False, disable=quiet) as bar,
        ):
            while not agent.done:
                inbox = exchange.swap(dict(agent.message()))
                try:
                    agent.step(inbox)
                except ValueError as error:
                    raise UserError(str(error)) from None
                bar.update()

    def write(self, out: Path) -> None:
        """Write `low_rank.csv` and `sparse.csv` into a folder."""
        rows, columns = self._observed.rows, self._observed.columns
        write_matrix(out / "low_rank.csv", Matrix(rows, columns, self.agent.low_rank))
        sparse_rows = self._routing.columns if self._routing else rows
        write_matrix(out / "sparse.csv", Matrix(sparse_rows, columns, self.agent.sparse))

    def _greeting(self) -> Greeting:
        terms = {"the protocol's version": str(PROTOCOL)}
        for term, value in dataclasses.asdict(self.agent.terms).items():
            terms[f"--{term.replace('_', '-')}"] = "not given" if value is None else str(value)
        terms["the columns of their rows"] = _describe(self._observed.columns)
        terms["the columns of --routing"] = _describe(self._routing.columns) if self._routing else "not given"
        return Greeting(self._neighbours, terms)


def _read_routing(path: Path, rows: Sequence[str]) -> Matrix:
    """The routing of these rows, in their order. An empty cell is 0."""
    routing = read_matrix(path)
    place = {name: i for i, name in enumerate(routing.rows)}
    if absent := [name for name in rows if name not in place]:
        raise UserError(f"{path} has no row {absent[0]!r}")
    return Matrix(rows, routing.columns, np.nan_to_num(routing.values[[place[name] for name in rows]]))


def _describe(names: Sequence[str]) -> str:
    return f"{len(names)} from {names[0]!r} to {names[-1]!r} ({digest(*names)[:8]})"
