"""Derivatives, integrals and interpolation on spectral elements. Knows nothing of flows."""
