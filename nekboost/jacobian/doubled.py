"""The modes of a complex J, by the real methods: on its real and imaginary parts, side by side.

That real matrix has each eigenvalue of J and its conjugate. It is never formed: its solves are
those of J's own factors, at the shift and at its conjugate.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nekboost.jacobian.arnoldi import without
from nekboost.jacobian.blocks import Array, Blocks
from nekboost.jacobian.factors import Solves
from nekboost.jacobian.modes import SAME, Eigenmode
from nekboost.jacobian.ordering import Ordering
from nekboost.jacobian.resolvent import Bounds, Resolvent
from nekboost.jacobian.spectrum import Spectrum, Wanted, leading_modes

#: A unit vector that adds less than this to those before it is one of them.
_INDEPENDENT = 1e-3

Operator = Callable[[Array, bool], Array]


def _halves(doubled: Array, sign: int = 1) -> tuple[Array, Array]:
    """The part on which the real matrix acts as J does, and the conjugate of the rest."""
    real, imaginary = np.split(doubled, 2)
    return real + sign * 1j * imaginary, (real - sign * 1j * imaginary).conj()


def _act(one: Operator, other: Operator | None, doubled: Array, transposed: bool) -> Array:
    """Each operator takes one of the halves. Without `other`, the whole is real."""
    sign = -1 if transposed else 1
    first, second = _halves(doubled, sign)
    first = one(first, transposed)
    if other is None and np.isrealobj(doubled):
        return np.concatenate([first.real, sign * first.imag])
    second = (other or one)(second, transposed).conj()
    return np.concatenate([(first + second) / 2, (first - second) / (2j * sign)])


class _Size(NamedTuple):
    size: int


class _Blocks:
    def __init__(self, own: Blocks) -> None:
        self.own, self.mass = own, np.tile(own.mass, 2)
        self.numbering = _Size(self.mass.size)

    def apply(self, doubled: Array, transposed: bool = False) -> Array:
        return _act(self.own.apply, None, doubled, transposed)


class _Factors:
    def __init__(self, own: Resolvent, shift: complex, single: bool) -> None:
        self._one = own.factorise(shift, single)
        self.shift = self._one.shift
        self._other = own.factorise(shift.conjugate(), single).solve if shift.imag else None

    def solve(self, doubled: Array, transposed: bool = False) -> Array:
        return _act(self._one.solve, self._other, doubled, transposed)


class _Resolvent(Resolvent):
    def __init__(
        self, blocks: Blocks, ordering: Ordering, sizes: Array, pause: Callable[[], None]
    ) -> None:
        self._own = Resolvent(blocks, ordering, sizes, pause)
        doubled: Any = _Blocks(blocks)
        super().__init__(doubled, ordering, np.tile(sizes, 2), pause)

    def factorise(self, shift: complex, single: bool = False) -> Solves:
        factors: Any = _Factors(self._own, shift, single)
        return factors

    def bounds(self) -> Bounds:
        return self._own.bounds()


def leading_complex_modes(
    blocks: Blocks, ordering: Ordering, sizes: Array, wanted: Wanted, pause: Callable[[], None]
) -> Spectrum:
    """As `leading_modes`, but a frequency has a sign, and no mode stands for its conjugate."""
    # A real eigenvalue of J is two of the real matrix.
    for count in (wanted.count, 2 * wanted.count):
        found = leading_modes(
            _Resolvent(blocks, ordering, sizes, pause), replace(wanted, count=count)
        )
        modes = _own_modes(found.modes, blocks.mass, sizes)
        if len(modes) >= min(wanted.count, len(found.modes)):
            break
    count = max(wanted.count, sum(mode.value.real > wanted.all_above for mode in modes))
    line = max([found.searched_above, *(mode.value.real for mode in modes[count:])])
    return replace(found, modes=modes[:count], searched_above=line)


def _own_modes(doubled: list[Eigenmode], mass: Array, sizes: Array) -> list[Eigenmode]:
    """Each half of a mode is one of J, unless it is zero or has been listed."""
    weights, modes = np.sqrt(mass) / sizes, list[Eigenmode]()
    listed = np.empty((0, mass.size), complex)
    for mode in doubled:
        length = np.linalg.norm(np.tile(weights, 2) * mode.direct)
        values = mode.value, mode.value.conjugate()
        for value, direct, adjoint in zip(
            values, _halves(mode.direct), _halves(mode.adjoint), strict=True
        ):
            is_same = [abs(known.value - value) <= SAME * abs(value) for known in modes]
            rest = without(listed[np.array(is_same, bool)], weights * direct / length)[0]
            if np.linalg.norm(rest) > _INDEPENDENT:
                listed = np.vstack([listed, rest / np.linalg.norm(rest)])
                direct = direct / np.sqrt(mass @ np.abs(direct) ** 2)
                modes.append(replace(mode, value=value, direct=direct, adjoint=adjoint))
    if not modes:
        return []
    directs, adjoints = (np.array([m.direct for m in modes]), np.array([m.adjoint for m in modes]))
    duals = np.linalg.solve((adjoints.conj() * mass) @ directs.T, adjoints.conj()).conj()
    return [replace(mode, adjoint=dual) for mode, dual in zip(modes, duals, strict=True)]
