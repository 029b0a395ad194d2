"""(P1) by agents that each hold some rows, all in this process."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from operators.batch import Array
from operators.hindsight import Progress
from operators.lowrank.agent import Agent, Terms
from operators.lowrank.arguments import observations, routing_for
from operators.lowrank.problem import Decomposition, Problem


def decompose_in_network(
    observed: ArrayLike,
    routing: ArrayLike | None = None,
    *,
    owners: ArrayLike,
    neighbours: Sequence[Sequence[int]],
    rank: int = Terms.rank,
    nuclear: float | None = None,
    l1: float | None = None,
    group: float = 0.0,
    coupling: float = Terms.coupling,
    tolerance: float | None = None,
    max_iterations: int = Terms.max_iterations,
    progress: Progress | None = None,
) -> Decomposition:
    """Solve the problem of `decompose` without pooling the data.

    `owners` gives each row's agent, from 0, and `neighbours` each agent's list of agents. `rank` bounds the rank
    of the low-rank part; if it is too low, the result is not `certified`. With `routing` this is DUNA (algorithm 1
    when entries are missing), without it DRPCA, and with `l1=math.inf` DMC, all of Mardani, Mateos and Giannakis,
    "Decentralized Sparsity-Regularized Rank Minimization".

    `coupling` multiplies ADMM's own choice of c. The agents stop when their moves and disagreements in a round are
    below `tolerance` times `nuclear`. Each round, an agent sends `rank` numbers per column to each neighbour, and
    with routing the whole sparse part. The problem is not convex in this form, so convergence is usual but not sure.
    """
    matrix = observations(observed)
    routes = routing_for(matrix, routing)
    graph = _graph(neighbours)
    rows = _rows(owners, len(matrix), len(graph))
    terms = Terms(
        agents=len(graph),
        rank=rank,
        nuclear=nuclear,
        l1=l1,
        group=group,
        coupling=coupling,
        tolerance=tolerance,
        max_iterations=max_iterations,
    )
    agents = [Agent(n, terms, matrix[own], None if routes is None else routes[own]) for n, own in enumerate(rows)]
    first = agents[0]
    while not first.done:
        messages = [agent.message() for agent in agents]
        for agent, heard in zip(agents, graph, strict=True):
            agent.step([messages[other] for other in heard])
        if progress:
            progress(first.rounds)
    order = np.argsort(np.concatenate(rows))
    low_rank = np.vstack([agent.low_rank for agent in agents])[order]
    sparse = np.vstack([agent.sparse for agent in agents])[order] if routes is None else first.sparse
    return Problem(matrix, routes).judge(
        low_rank, sparse, first.penalties, converged=first.converged, iterations=first.rounds
    )


def _graph(neighbours: Sequence[Sequence[int]]) -> list[list[int]]:
    """Each agent's neighbours, sorted. The agents find out themselves whether they are connected."""
    agents = range(len(neighbours))
    try:
        graph = [sorted(set(neighbours[agent])) for agent in agents]
    except (TypeError, KeyError):
        raise ValueError("neighbours must have a list of agents for each agent, from 0") from None
    for agent, others in enumerate(graph):
        for other in others:
            if not isinstance(other, int | np.integer) or other not in agents or other == agent:
                raise ValueError(f"neighbours[{agent}] has {other!r}, which is not another agent of 0 to {agents[-1]}")
            if agent not in graph[other]:
                raise ValueError(f"agent {agent} has the neighbour {other}, but {other} does not have {agent}")
    return graph


def _rows(owners: ArrayLike, rows: int, agents: int) -> list[Array]:
    """Each agent's rows."""
    numbers = np.asarray(owners)
    if numbers.shape != (rows,):
        raise ValueError(f"owners must name an agent for each of the {rows} rows, but its shape is {numbers.shape}")
    if not np.isin(numbers, np.arange(agents)).all():
        raise ValueError(f"owners must be numbers from 0 to {agents - 1}, as neighbours lists {agents} agents")
    return [np.flatnonzero(numbers == agent) for agent in range(agents)]
