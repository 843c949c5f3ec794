"""The one mode that continues a known one, after a small change of J. J may be complex."""

from functools import partial

import numpy as np

from nekboost.jacobian.arnoldi import Arnoldi, Ritz
from nekboost.jacobian.blocks import Array
from nekboost.jacobian.factors import Solves
from nekboost.jacobian.modes import SAME, Eigenmode, real_direction
from nekboost.jacobian.resolvent import Resolvent

#: The relative residual of the Ritz pair, and the most Arnoldi steps that it may take.
_REFINED, _MOST_STEPS = 1e-10, 40
#: The shift keeps this share of a typical rate away, since J is singular on the eigenvalue.
_OFFSET = 1e-4
#: The least cosine of the angle between a mode and its heir.
_ALIKE = 0.8


def heir_of(resolvent: Resolvent, known: Eigenmode, rate: float) -> Eigenmode | None:
    """None if no mode is much like it. `rate` is a typical slow one."""
    blocks = resolvent.blocks
    guess = complex(np.vdot(known.adjoint, blocks.apply(known.direct)))
    guess /= complex(np.vdot(known.adjoint, blocks.mass * known.direct))
    is_real = blocks.is_real and not known.value.imag
    shift = (guess.real if is_real else guess) + _OFFSET * rate
    factors, sides = resolvent.factorise(shift), []
    for old, transposed in ((known.direct, False), (known.adjoint.conj(), True)):
        start = resolvent.vector(
            real_direction(old) if is_real else old.astype(complex), transposed
        )
        if not (side := _most_like(resolvent, factors, start, transposed)):
            return None
        sides.append(side)
    (value, right, residual), (twin, left, _) = sides
    size = max(rate, abs(value))
    if abs(value - twin) > _OFFSET * size:
        return None
    if blocks.is_real and abs(value.imag) <= SAME * size:
        value, right, left = complex(value.real), real_direction(right), real_direction(left)
    direct, adjoint = resolvent.response(factors, right), resolvent.response(factors, left, True)
    direct /= np.sqrt(blocks.mass @ np.abs(direct) ** 2)
    adjoint = (adjoint / (adjoint @ (blocks.mass * direct))).conj()
    if blocks.is_real and value.imag < 0:
        value, direct, adjoint = value.conjugate(), direct.conj(), adjoint.conj()
    condition = float(np.linalg.norm(left) * np.linalg.norm(right) / abs(left @ right))
    return Eigenmode(value, direct, adjoint, residual, condition)


def _most_like(
    resolvent: Resolvent, factors: Solves, start: Array, transposed: bool
) -> tuple[complex, Array, float] | None:
    """The eigenvalue, the unit vector and the residual of the Ritz pair nearest to `start`."""
    operator = partial(resolvent.apply, factors, transposed=transposed)
    arnoldi = Arnoldi(operator, start, np.empty((0, start.size)), _MOST_STEPS)
    while not arnoldi.ended:
        alike = [ritz for ritz in arnoldi.advance(1) if _share(ritz, np.isrealobj(start)) > _ALIKE]
        # They come by their distance from the shift.
        if alike and (residual := alike[0].residual / abs(alike[0].value)) < _REFINED:
            return factors.shift - 1 / alike[0].value, arnoldi.vector(alike[0]), residual
    return None


def _share(ritz: Ritz, is_real: bool) -> float:
    """Of the start. A real one may have become a pair, whose upper mode stands for its plane."""
    if not (is_real and ritz.value.imag):
        return float(abs(ritz.coefficients[0]))
    plane = np.linalg.qr(np.column_stack([ritz.coefficients.real, ritz.coefficients.imag]))[0]
    return float(np.linalg.norm(plane[0])) * (ritz.value.imag > 0)
