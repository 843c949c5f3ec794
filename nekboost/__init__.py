"""Unstable steady states by robust BoostConv, for Nek5000 and for any fixed-point solver."""

from nekboost.acceleration import BoostConv, NonFiniteResidual, Result, solve
from nekboost.errors import NekboostError
from nekboost.functions.branches import Diagram, branch, onset
from nekboost.functions.gains import Amplification, growth, resolvent
from nekboost.functions.modes import Spectrum, eigenmodes
from nekboost.functions.orbits import Orbit, orbit
from nekboost.version import __version__
from nekboost.wire.client import Client

__all__ = [
    "Amplification",
    "BoostConv",
    "Client",
    "Diagram",
    "NekboostError",
    "NonFiniteResidual",
    "Orbit",
    "Result",
    "Spectrum",
    "__version__",
    "branch",
    "eigenmodes",
    "growth",
    "onset",
    "orbit",
    "resolvent",
    "solve",
]
