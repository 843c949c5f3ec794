"""Until `Jacobian.in_unknowns` is there."""

from dataclasses import replace

from nekboost.maps.jacobian import Jacobian, Linearisation
from nekboost.maps.unknowns import Unknowns


def in_unknowns(jacobian: Jacobian, linear: Linearisation, unknowns: Unknowns) -> Linearisation:
    other = Jacobian(jacobian._driver, unknowns.layout)
    other.unknowns = unknowns
    other._mismatch = lambda product, change: linear.mismatch  # type: ignore[method-assign]
    return replace(other.linearise(linear.residual.state), residual=linear.residual)
