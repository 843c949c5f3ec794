"""The least-squares problem of robust BoostConv: updated QR factors with a dependence filter."""

import numpy as np
from numpy.typing import DTypeLike

from nekboost.acceleration.basis import Basis
from nekboost.acceleration.qr import UpdatedQR
from nekboost.acceleration.rows import Array
from nekboost.acceleration.space import EPSILON, Space, Survey, length
from nekboost.acceleration.state import Fill, KernelState

# After this many dependent pairs in a row, the history is what is wrong, not the new pair.
STALE_AFTER = 3


def basis_capacity(window: int) -> int:
    """The window, and spare vectors that spread the cost of a compaction over as many updates."""
    return window + min(8, max(2, (window + 1) // 4))


class RobustFit:
    """V = basisᵀ · q · r: rotations act on the small q, and reach the basis only at compaction."""

    def __init__(
        self, space: Space, window: int, tau: float, dtype: DTypeLike = np.float64
    ) -> None:
        self._window = window
        self._tau = tau
        self.basis = Basis(space, basis_capacity(window), dtype)
        self.factors = UpdatedQR.empty()
        self._dependent_run = 0
        self._coordinates = np.zeros(0)  # of the latest residual
        self._norm = 0.0

    @property
    def probes(self) -> Array | None:
        """The rows whose products with a residual the other methods need."""
        return self.basis.rows

    @property
    def triangle(self) -> Array:
        return self.factors.r

    def begin(self, survey: Survey) -> None:
        """Note the first residual of the next pair."""
        self._coordinates = self.basis.mixing @ survey.products
        self._norm = survey.norm

    def offer(self, previous: Array, residual: Array, survey: Survey) -> tuple[int, bool]:
        """Offer `previous - residual`. Returns how many old columns left, and if it was taken."""
        before, scale = self._coordinates, max(self._norm, survey.norm)
        self.begin(survey)
        candidate = self.basis.examine(previous, residual, before - self._coordinates, scale)
        column = candidate.coordinates
        if length(column) <= 2 * EPSILON * scale:
            column = np.zeros_like(column)  # nothing but the rounding of the two residuals

        grown = self.factors if candidate.mixing_row is None else self.factors.with_zero_row()
        # More columns than unknowns cannot be independent.
        dropped = max(0, grown.columns + 1 - min(self._window, survey.measured))
        dropped = min(dropped, grown.columns)
        kept = grown.without_oldest(dropped)
        updated = kept.with_column(column, self._tau)
        self._dependent_run = self._dependent_run + 1 if updated is None else 0
        if self._dependent_run > STALE_AFTER:
            while updated is None and kept.columns:
                kept, dropped = kept.without_oldest(), dropped + 1
                updated = kept.with_column(column, self._tau)
            if updated is None:
                self.forget(self.factors.columns)
                return dropped, False
        if updated is None:
            return 0, False

        self.factors = updated
        if candidate.mixing_row is not None:
            self.basis.extend(candidate.mixing_row)
            products = np.append(survey.products, candidate.residual_product)
            self._coordinates = np.append(self._coordinates, candidate.mixing_row @ products)
        if self.basis.full:
            self._compact()
        return dropped, True

    def _compact(self) -> None:
        self.basis.compact(self.factors.q)
        self._coordinates = self._coordinates @ self.factors.q
        self.factors = UpdatedQR(np.eye(self.factors.columns), self.factors.r)

    def solve(self, residual: Array) -> tuple[Array, float]:
        """The coefficients for the residual last offered, and the norm of Vc."""
        return self.factors.fit(self._coordinates)

    def forget(self, count: int) -> None:
        self.factors = self.factors.without_oldest(count)
        if not self.factors.columns:
            self.basis.clear()
            self.factors = UpdatedQR.empty()
            self._coordinates = np.zeros(0)
            self._dependent_run = 0

    def export_state(self) -> KernelState:
        return KernelState(
            {"dependent_run": self._dependent_run, "norm": self._norm},
            {
                "mixing": self.basis.mixing,
                "q": self.factors.q,
                "r": self.factors.r,
                "coordinates": self._coordinates,
            },
            {"basis": self.basis.rows},
        )

    def import_state(self, stored: KernelState, fill: Fill) -> None:
        self._dependent_run = stored.scalars["dependent_run"]
        self._norm = stored.scalars["norm"]
        self.basis.mixing = stored.small["mixing"]
        self.factors = UpdatedQR(stored.small["q"], stored.small["r"])
        self._coordinates = stored.small["coordinates"]
        if len(self.basis):
            fill("basis", self.basis.rows)
