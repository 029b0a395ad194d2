"""Batch and in-network solvers for low-rank matrices. NaN means missing."""

from operators.lowrank.arguments import ConvergenceWarning
from operators.lowrank.central import decompose
from operators.lowrank.icra import complete, recover
from operators.lowrank.in_network import decompose_in_network
from operators.lowrank.problem import Decomposition

__all__ = ["ConvergenceWarning", "Decomposition", "complete", "decompose", "decompose_in_network", "recover"]
