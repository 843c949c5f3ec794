"""Unstable steady states by robust BoostConv, for Nek5000 and for any fixed-point solver."""

from nekboost.errors import NekboostError
from nekboost.version import __version__

__all__ = ["NekboostError", "__version__"]
