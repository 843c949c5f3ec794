"""Unstable steady states by robust BoostConv, for Nek5000 and for any fixed-point solver."""

from nekboost.acceleration import BoostConv, NonFiniteResidual, Result, solve
from nekboost.coupling.client import Client
from nekboost.errors import NekboostError
from nekboost.version import __version__

__all__ = [
    "BoostConv",
    "Client",
    "NekboostError",
    "NonFiniteResidual",
    "Result",
    "__version__",
    "solve",
]
