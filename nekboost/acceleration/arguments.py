"""Checks of what callers pass, and the flat real view of their arrays."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nekboost.acceleration.rows import Array


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def real_number(name: str, value: Any, *, zero: bool, below: float = math.inf) -> float:
    """A number above zero, or also zero itself, and under `below`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0.0 < number < below or (zero and number == 0.0):
            return number
    lower = "at least 0" if zero else "above 0"
    upper = "finite" if below == math.inf else f"below {below:g}"
    raise ValueError(f"{name} must be a number {lower} and {upper}, not {value!r}")


def numeric(name: str, values: ArrayLike) -> NDArray[Any]:
    """`values` in double precision and C order; a copy only if it is not so already."""
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold real or complex numbers, not {array.dtype}")
    return np.asarray(array, np.complex128 if array.dtype.kind == "c" else np.float64, order="C")


def flat(array: NDArray[Any]) -> Array:
    """A view of a `numeric` array as one real vector, real and imaginary parts side by side."""
    return array.reshape(-1).view(np.float64)


def root_of_weights(weights: ArrayLike) -> Array:
    array = numeric("weights", weights).reshape(-1)
    if array.dtype.kind == "c":
        raise ValueError("weights must be real, not complex")
    wrong = np.flatnonzero(~(np.isfinite(array) & (array > 0)))
    if wrong.size:
        raise ValueError(
            f"weights must be positive and finite, but entry {wrong[0]} is {array[wrong[0]]}"
        )
    return np.sqrt(array)


def check_out(out: Any, residual: NDArray[Any]) -> None:
    if not (
        isinstance(out, np.ndarray)
        and out.shape == residual.shape
        and out.flags.writeable
        and np.can_cast(residual.dtype, out.dtype, "same_kind")
    ):
        kind = "complex" if residual.dtype.kind == "c" else "floating-point"
        raise ValueError(f"out must be a writable {kind} array of shape {residual.shape}")


def writable_in_place(out: NDArray[Any], residual: NDArray[Any]) -> bool:
    """Whether ξ can go straight to `out`, block by block, while `residual` is still being read."""
    if out.dtype != residual.dtype or not out.flags.c_contiguous:
        return False
    return not np.may_share_memory(out, residual) or out.ctypes.data == residual.ctypes.data
