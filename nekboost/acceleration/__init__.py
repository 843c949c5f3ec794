"""BoostConv and Krylov-Schur: arrays in, arrays out, no I/O."""

from nekboost.acceleration.boostconv import METHODS, BoostConv
from nekboost.acceleration.fixed_point import Result, solve
from nekboost.acceleration.space import NonFiniteResidual
from nekboost.acceleration.state import KernelState

__all__ = ["METHODS", "BoostConv", "KernelState", "NonFiniteResidual", "Result", "solve"]
