"""An accelerator's memory, in a form that can be stored and spread over other shards."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nekboost.acceleration.rows import Array

STATE_VERSION = 1

Fill = Callable[[str, Array], object]


@dataclass(frozen=True)
class KernelState:
    """Only the last axis of `rows` depends on the order and distribution of the unknowns."""

    scalars: dict[str, Any]
    """Plain values, fit for JSON; the same on all shards."""
    small: dict[str, Array]
    """Arrays of O(N²) numbers; the same on all shards."""
    rows: dict[str, Array]
    """Views of shape (k, n) or (k, measured), k ≥ 1, valid until the accelerator next changes."""
