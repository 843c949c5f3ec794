"""A x = b by Richardson's or Jacobi's iteration, from x = 0."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from nekboost.errors import NekboostError
from nekboost.mocks.driver import Vector
from nekboost.mocks.matrix_market import read_matrix

SCHEMES = ("richardson", "jacobi")
DEFAULT_RIGHT_HAND_SIDE = "b = A (1, ..., 1), so the solution is all ones"


class LinearSystem:
    """The history records ‖b - Ax‖/‖b‖."""

    defaults: Mapping[str, Any] = {"window": 3, "max_steps": 10_000}
    dt = 1.0

    def __init__(self, matrix: scipy.sparse.csr_matrix, rhs: Vector, scheme: str) -> None:
        self._matrix = matrix
        self._rhs = rhs.astype(np.result_type(matrix.dtype, rhs.dtype, np.float64))
        self._rhs_norm = _length(self._rhs)
        self._divisor = _diagonal(matrix) if scheme == "jacobi" else 1.0
        self.name = f"linear system, {scheme}"
        checksum = 0
        for array in (matrix.indptr, matrix.indices, matrix.data, self._rhs):
            checksum = zlib.crc32(array.tobytes(), checksum)
        self.parameters: Mapping[str, Any] = {"scheme": scheme, "system": f"{checksum:08x}"}

    def start(self) -> Vector:
        return np.zeros_like(self._rhs)

    def residual(self, x: Vector) -> Vector:
        return self._rhs - self._matrix @ x

    def norm(self, residual: Vector) -> float:
        return _length(residual) / self._rhs_norm

    def precondition(self, xi: Vector) -> Vector:
        return xi / self._divisor


def read_system(matrix_file: Path, rhs_file: Path | None, scheme: str) -> LinearSystem:
    entries = read_matrix(matrix_file)
    rows, columns = entries.shape
    if rows != columns:
        raise NekboostError(
            f"{matrix_file} is {rows} x {columns}, but the matrix must be square. "
            "A right-hand side goes after --rhs."
        )
    if entries.nnz < rows:
        raise NekboostError(
            f"{matrix_file} has {entries.nnz} entries for {rows} rows, so it is singular. "
            "Check the sizes at the top of the file."
        )
    matrix = entries.tocsr()
    rhs = _read_vector(rhs_file, rows) if rhs_file else matrix @ np.ones(rows)
    if not 0 < _length(rhs) < np.inf:
        source = rhs_file or "the default right-hand side, A (1, ..., 1),"
        fault = "too large" if rhs.any() else "zero"
        raise NekboostError(
            f"{source} is {fault}, so the relative residual has no meaning. Give another --rhs."
        )
    return LinearSystem(matrix, rhs, scheme)


def mass_matrix_system(scheme: str, cells: int = 40) -> LinearSystem:
    """An L2 projection onto bilinear elements, on a mesh graded 6 to 1 in each direction.

    On any such mesh the eigenvalues of D⁻¹A reach 9/4, so Jacobi diverges with spectral radius
    5/4. A is scaled so that Richardson converges, and the grading makes it slow.
    """
    widths = np.geomspace(1.0, 6.0, cells)
    nodes = np.append(0.0, np.cumsum(widths)) / widths.sum()
    diagonal = 2 * (np.append(widths, 0.0) + np.append(0.0, widths))
    line = scipy.sparse.diags([widths, diagonal, widths], [-1, 0, 1])
    line = line / line.sum(axis=1).max()
    matrix = scipy.sparse.csr_matrix(scipy.sparse.kron(line, line))
    x, y = np.meshgrid(nodes, nodes)
    return LinearSystem(matrix, matrix @ (np.sin(20 * x) * np.cos(15 * y)).ravel(), scheme)


def _read_vector(path: Path, size: int) -> Vector:
    entries = read_matrix(path)
    if entries.shape not in ((size, 1), (1, size)):
        raise NekboostError(
            f"{path} is {entries.shape[0]} x {entries.shape[1]}, but this matrix needs a "
            f"right-hand side of {size} x 1."
        )
    return entries.toarray().ravel()


def _diagonal(matrix: scipy.sparse.csr_matrix) -> Vector:
    diagonal = matrix.diagonal()
    zeros = np.flatnonzero(diagonal == 0) + 1
    if zeros.size:
        others = f" and {zeros.size - 1} more" if zeros.size > 1 else ""
        raise NekboostError(
            f"Jacobi divides by the diagonal, which is zero in row {zeros[0]}{others}. "
            "Use --scheme richardson, or reorder the rows."
        )
    return diagonal


def _length(vector: Vector) -> float:
    return float(scipy.linalg.norm(vector, check_finite=False))
