"""The LU factors of a sparse matrix whose entries are spread over MPI processes, by MUMPS.

`world` is an mpi4py communicator, all of whose processes make every call here together.
"""

import functools
import itertools
import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nekboost.jacobian.blocks import Array
from nekboost.jacobian.factors import Singular

#: PyMUMPS counts a process's entries in 32 bits.
MOST_ENTRIES = 2**31 - 1
#: MUMPS's jobs and controls (ICNTL), by their numbers in its manual.
_ANALYSE, _FACTORISE, _SOLVE = 1, 2, 3
_ORDER, _UNTRANSPOSED, _SPARE_PERCENT, _GROUPS, _INPUT, _ANALYSIS = 7, 9, 14, 15, 18, 28
_GIVEN, _DISTRIBUTED, _BY_LEADER = 1, 3, 1
#: Its error codes.
_CRAMPED, _SINGULAR, _NO_MEMORY = (-8, -9, -14, -15, -17, -20), (-6, -10), (-5, -7, -13, -19)
#: Pivoting can outgrow the workspace that the analysis foresaw. So many percent more are tried.
_SPARE = (10, 40, 150, 600)
_LETTERS = {"f": "S", "d": "D", "F": "C", "D": "Z"}

_numbers = itertools.count()
#: Contexts whose factors nobody holds. Freeing one takes all processes, which a finaliser cannot.
_dropped: dict[int, Any] = {}


class Matrix(NamedTuple):
    """As MUMPS takes it: the members of its structure, and its controls (ICNTL and CNTL)."""

    kind: np.dtype[Any]
    members: Mapping[str, int | Array]
    controls: Mapping[int, int]
    thresholds: Mapping[int, float] = {}


def from_entries(size: int, rows: Array, columns: Array, values: Array, group: int = 1) -> Matrix:
    """This process's entries, in 32-bit rows and columns from 1. Repeated ones add up.

    The unknowns are eliminated in their order, as far as the pivots allow. The analysis takes
    each `group` of them as one, since the leader must hold its whole graph.
    """
    members: dict[str, int | Array] = {"n": size, "perm_in": np.arange(1, size + 1, dtype=np.int32)}
    members |= {"nz_loc": values.size, "irn_loc": rows, "jcn_loc": columns, "a_loc": values}
    controls = {_ORDER: _GIVEN, _INPUT: _DISTRIBUTED, _ANALYSIS: _BY_LEADER}
    return Matrix(values.dtype, members, controls | {_GROUPS: -group * (group > 1)})


class SparseLU:
    def __init__(self, world: Any, matrix: Matrix) -> None:
        self._world, self._kind = world, matrix.kind
        context = self.context = _context_class(matrix.kind.char)(comm=world)
        weakref.finalize(self, _dropped.__setitem__, next(_numbers), context)
        context.set_silent()
        for control, value in matrix.controls.items():
            context.set_icntl(control, value)
        for control, threshold in matrix.thresholds.items():
            context.set_cntl(control, threshold)
        # By their addresses, so that the context does not keep the arrays alive.
        arrays = {name: own for name, own in matrix.members.items() if isinstance(own, np.ndarray)}
        for name, member in matrix.members.items():
            setattr(context.id, name, arrays[name].ctypes.data if name in arrays else member)
        context.set_icntl(_SPARE_PERCENT, _SPARE[0])
        self._run(_ANALYSE)
        for spare in _SPARE:
            context.set_icntl(_SPARE_PERCENT, spare)
            if self._run(_FACTORISE, may_be_cramped=spare < _SPARE[-1]):
                break
        for name in arrays:
            setattr(context.id, name, 0)

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """Of the leader's right side, for all. The transpose takes no complex conjugate."""
        solution = np.array(right_side, self._kind)
        self.context.id.rhs = solution.ctypes.data
        self.context.set_icntl(_UNTRANSPOSED, int(not transposed))
        self._run(_SOLVE)
        self._world.Bcast(solution)
        return solution

    def _run(self, job: int, may_be_cramped: bool = False) -> bool:
        try:
            self.context.run(job)
        except RuntimeError:
            code, detail = self.context.get_infog(1), self.context.get_infog(2)
            if code in _CRAMPED and may_be_cramped:
                return False
            if code in _SINGULAR or code in _CRAMPED:
                raise Singular("the shifted Jacobian is singular") from None
            if code in _NO_MEMORY:
                raise MemoryError from None
            raise RuntimeError(f"MUMPS failed with INFOG(1:2) = {code}, {detail}") from None
        return True


def free_dropped(world: Any) -> None:
    """Frees the factors that all processes have let go."""
    for number in sorted(set.intersection(*world.allgather(set(_dropped)))):
        _dropped.pop(number).destroy()


def obstacle(world: Any) -> str:
    """Why these processes cannot use MUMPS, with the remedy; empty if they can."""
    failure = ""
    try:
        for letter in _LETTERS:
            _context_class(letter)
    except (ImportError, AttributeError) as error:
        failure = f"it needs PyMUMPS ({error}). Install nekboost with its `mumps` extra"
    if failure := max(world.allgather(failure)):
        return failure
    # A MUMPS built without MPI would take each process's entries for the whole matrix.
    first = np.ones(1, np.int32)
    factors = SparseLU(world, from_entries(1, first, first, np.ones(1)))
    if np.isclose(factors.solve(np.ones(1))[0], 1 / world.size):
        return ""
    return "it needs a MUMPS with MPI. Build PyMUMPS again, against such a one"


@functools.cache
def _context_class(kind: str) -> type:
    import mumps

    base = getattr(mumps, f"{_LETTERS[kind]}MumpsContext")
    # PyMUMPS's finaliser would wait for the other processes, even after MPI has ended.
    return type("Context", (base,), {"__del__": lambda self: None})
