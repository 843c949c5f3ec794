"""BoostConv: hands a solver ξ in place of its residual r."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nekboost.acceleration import arguments
from nekboost.acceleration.classical import ClassicalFit
from nekboost.acceleration.recombination import Recombination
from nekboost.acceleration.robust import RobustFit, basis_capacity
from nekboost.acceleration.rows import Array, padded
from nekboost.acceleration.space import NonFiniteResidual, Reduce, Space, Survey
from nekboost.acceleration.state import STATE_VERSION, Fill, KernelState

METHODS = ("robust", "classical", "none")


@dataclass(frozen=True)
class _History:
    """V and W, which always hold the same pairs."""

    fit: RobustFit | ClassicalFit
    recombination: Recombination


class BoostConv:
    """Accelerates, or stabilises, an iteration x ← x + B r without knowing x or B.

    Call `update(r)` once per iteration, and step x ← x + B ξ with the ξ it returns.

    Args:
        window: How many past pairs to keep.
        tau: A new difference is rejected if less than this share of it is independent.
        weights: Positive weights of the least-squares norm, one per measured entry.
        method: "robust", "classical", or "none" for ξ = r.
        every: Recombine at every so many calls, and take plain steps between.
        start: Take this many plain steps before recording anything.
        step_length: A factor on every ξ.
        measured: Only so many leading entries of the flat real vector enter the least squares.
            The others are recombined with the same coefficients.
        reduce: Sums a short vector over shards that each hold some of the entries. All shards
            must then make the same calls; `update` reduces at most twice and `amend` once.
        single_precision: Store the history in 32 bits, for half the memory and time. It suits
            residuals known to a few digits, of sizes from 1e-25 to 1e25; ξ keeps 64 bits.
    """

    def __init__(
        self,
        window: int = 15,
        tau: float = 1e-10,
        weights: ArrayLike | None = None,
        *,
        method: str = "robust",
        every: int = 1,
        start: int = 0,
        step_length: float = 1.0,
        measured: int | None = None,
        reduce: Reduce | None = None,
        single_precision: bool = False,
    ) -> None:
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        if reduce is not None and not callable(reduce):
            raise ValueError(f"reduce must be a function that sums over shards, not {reduce!r}")
        if reduce is not None and method == "classical":
            raise ValueError("the classical method cannot be sharded; use the robust one")
        self._method = method
        self._window = arguments.whole_number("window", window, 1)
        self._tau = arguments.real_number("tau", tau, zero=True, below=1.0)
        self._every = arguments.whole_number("every", every, 1)
        self._start = arguments.whole_number("start", start, 0)
        self._step_length = arguments.real_number("step_length", step_length, zero=False)
        self._root_weights = None if weights is None else arguments.root_of_weights(weights)
        self._measured = measured
        if measured is not None:
            self._measured = arguments.whole_number("measured", measured, 0 if reduce else 1)
        self._reduce = reduce
        self._dtype = np.float32 if single_precision and method == "robust" else np.float64

        # The first residual tells the size.
        self._space: Space | None = None
        self._history: _History | None = None
        self._total_size: int | None = None
        self._updates = 0
        self._rejected = 0
        self._predicted_reduction = 1.0

    @property
    def updates(self) -> int:
        """How many residuals `update` has taken."""
        return self._updates

    @property
    def columns(self) -> int:
        """How many pairs the history holds."""
        return len(self._history.recombination) if self._history else 0

    @property
    def rejected(self) -> int:
        """How many pairs were refused as zero or dependent."""
        return self._rejected

    @property
    def condition(self) -> float:
        """The 2-norm condition number of R, and so of V; 1 for an empty history. Costs O(N³)."""
        if not self._history or not self.columns:
            return 1.0
        values = np.linalg.svd(self._history.fit.triangle, compute_uv=False)
        return float(values[0]) / float(values[-1]) if values[-1] else math.inf

    @property
    def predicted_reduction(self) -> float:
        """‖r - Vc‖/‖r‖ of the last update, to about 1e-7; 1 after a plain step."""
        return self._predicted_reduction

    @staticmethod
    def bytes_needed(
        n: int, window: int, measured: int | None = None, *, single_precision: bool = False
    ) -> int:
        """Memory held with a full window, for `n` real entries, weights included."""
        measured = n if measured is None else measured
        capacity = basis_capacity(window)
        history = window * padded(n) + capacity * padded(measured)
        rest = 2 * padded(n) + padded(measured) + 3 * capacity**2
        return (4 if single_precision else 8) * history + 8 * rest

    def update(self, r: ArrayLike, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Return ξ, shaped like the residual `r`, in `out` if given. `out` may be `r` itself.

        Raises `NonFiniteResidual`, and changes nothing, if `r` holds NaN or infinity. It does so
        too, but empties the history, if the least squares overflow.
        """
        array = arguments.numeric("the residual", r)
        if out is not None:
            arguments.check_out(out, array)
        residual = arguments.flat(array)
        space = self._space or self._new_space(residual.size, array.dtype.kind == "c")
        self._check_size("the residual", residual, space)
        history = self._history or self._new_history(space)

        recombines = history is not None and history.recombination.pending
        records = self._is_active(self._updates + 1)
        probes = history.fit.probes if history and (recombines or records) else None
        survey = space.survey(residual, probes)

        in_place = out is not None and arguments.writable_in_place(out, array)
        result = out if out is not None and in_place else np.empty_like(array)
        self._space, self._history, self._total_size = space, history, survey.size
        self._predicted_reduction = 1.0
        if history and recombines:
            self._recombine(space, history, residual, survey, arguments.flat(result))
            history.recombination.pending = records
        else:
            if history and records:
                history.fit.begin(survey)
                history.recombination.begin(residual, self._step_length)
            np.multiply(residual, self._step_length, out=arguments.flat(result))
        self._updates += 1
        if out is None or in_place:
            return result
        out[...] = result
        return out

    def amend(self, step: ArrayLike) -> None:
        """Record that the solver took `step` instead of the ξ last returned."""
        if self._space is None:
            raise ValueError("there is no step to amend before the first update")
        taken = arguments.flat(arguments.numeric("the step", step))
        self._check_size("the step", taken, self._space)
        self._space.require_finite(taken)
        if self._history and self._history.recombination.pending:
            self._history.recombination.amend(taken)

    def forget(self, k: int) -> None:
        """Drop the `k` oldest pairs, or all if there are fewer."""
        count = min(arguments.whole_number("k", k, 0), self.columns)
        if self._history and count:
            self._history.fit.forget(count)
            self._history.recombination.forget(count)

    def reset(self) -> None:
        """Empty the history, last residual included: the next step is plain. Counts go on."""
        self.forget(self.columns)
        self.interrupt()

    def interrupt(self) -> None:
        """Keep the pairs, but make none of the last residual and the next, whose step is plain."""
        if self._history:
            self._history.recombination.pending = False

    def export_state(self) -> KernelState:
        """Everything that `import_state` needs to continue bit for bit."""
        scalars: dict[str, Any] = {
            "version": STATE_VERSION,
            "method": self._method,
            "window": self._window,
            "size": self._total_size,
            "updates": self._updates,
            "rejected": self._rejected,
            "predicted_reduction": self._predicted_reduction,
        }
        small: dict[str, Array] = {}
        rows: dict[str, Array] = {}
        for part in (self._history.fit, self._history.recombination) if self._history else ():
            state = part.export_state()
            scalars |= state.scalars
            small |= {name: array.copy() for name, array in state.small.items()}
            rows |= {name: array for name, array in state.rows.items() if len(array)}
        return KernelState(scalars, small, rows)

    def import_state(
        self,
        scalars: Mapping[str, Any],
        small: Mapping[str, ArrayLike],
        fill: Fill,
        size: int | None = None,
    ) -> None:
        """Continue from an exported state, with the same method and a window no shorter.

        `fill(name, destination)` must write the stored `rows[name]` into `destination`.
        A shard must give `size`, the number of real entries that it now holds.
        """
        self._check_stored(scalars)
        space = history = None
        if scalars["size"] is not None:
            if size is None and self._reduce is not None:
                raise ValueError("a shard must pass size, the number of entries that it holds")
            size = scalars["size"] if size is None else arguments.whole_number("size", size, 0)
            if self._reduce is None and size != scalars["size"]:
                raise ValueError(f"the state is of {scalars['size']} entries, not {size}")
            space = self._new_space(size, may_be_complex=self._measured is None)
            history = self._new_history(space)
        if history:
            arrays = {name: np.array(array, np.float64, order="C") for name, array in small.items()}
            stored = KernelState(dict(scalars), arrays, {})
            history.fit.import_state(stored, fill)
            history.recombination.import_state(stored, fill)
        self._space, self._history, self._total_size = space, history, scalars["size"]
        self._updates, self._rejected = scalars["updates"], scalars["rejected"]
        self._predicted_reduction = scalars["predicted_reduction"]

    def _is_active(self, call: int) -> bool:
        return call > self._start and (call - self._start) % self._every == 0

    def _recombine(
        self, space: Space, history: _History, residual: Array, survey: Survey, out: Array
    ) -> None:
        with np.errstate(all="ignore"):
            try:
                dropped, accepted = history.fit.offer(
                    history.recombination.previous, residual, survey
                )
                coefficients, explained = history.fit.solve(residual)
            except (ValueError, ArithmeticError):  # what LAPACK's wrappers make of an overflow
                coefficients = np.array([math.nan])
            if not np.isfinite(coefficients).all():
                self._history = self._new_history(space)
                raise NonFiniteResidual(
                    "the least squares overflowed, and the history is now empty. Go back to a "
                    "state with a smaller residual, and take shorter steps"
                )
            self._rejected += not accepted
            history.recombination.forget(dropped)
            history.recombination.recombine(
                residual, accepted, coefficients, self._step_length, out
            )
        if survey.norm:
            self._predicted_reduction = math.sqrt(1 - min(1.0, explained / survey.norm) ** 2)

    def _new_space(self, size: int, may_be_complex: bool) -> Space:
        if size == 0 and self._reduce is None:
            raise ValueError("the residual is empty")
        measured = size if self._measured is None else self._measured
        if measured > size:
            raise ValueError(f"measured is {measured}, but the residual has {size} real entries")
        roots = self._root_weights
        if roots is not None and may_be_complex and 2 * roots.size == measured:
            roots = np.repeat(roots, 2)
        if roots is not None and roots.size != measured:
            raise ValueError(f"there are {roots.size} weights for {measured} measured entries")
        return Space(size, measured, roots, self._reduce)

    def _new_history(self, space: Space) -> _History | None:
        if self._method == "none":
            return None
        fit = (
            RobustFit(space, self._window, self._tau, self._dtype)
            if self._method == "robust"
            else ClassicalFit(space, self._window)
        )
        return _History(fit, Recombination(space.size, self._window, self._dtype))

    @staticmethod
    def _check_size(name: str, vector: Array, space: Space) -> None:
        if vector.size != space.size:
            raise ValueError(
                f"{name} has {vector.size} real entries, but the first residual had {space.size} "
                "(a complex number counts twice); use a new BoostConv for another problem"
            )

    def _check_stored(self, scalars: Mapping[str, Any]) -> None:
        if scalars.get("version") != STATE_VERSION:
            raise ValueError(
                f"the state has format {scalars.get('version')!r}, but this nekboost reads "
                f"format {STATE_VERSION}; continue with the nekboost that wrote it"
            )
        if scalars["method"] != self._method or scalars["window"] > self._window:
            raise ValueError(
                f"the state is of method {scalars['method']} with window {scalars['window']}; "
                "continue with that method and a window at least as long, "
                f"not {self._method} with {self._window}"
            )
