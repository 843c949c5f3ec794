"""The modes of the mirrored case that its symmetry planes keep from the solver."""

import math

from nekboost.jacobian.factors import Singular
from nekboost.jacobian.spectrum import Wanted
from nekboost.jobs.modes.factored import FIRST_POLE
from nekboost.jobs.modes.job import Modes
from nekboost.jobs.modes.mode import Region
from nekboost.jobs.modes.unchecked import proven_spectrum, whole_linearisation, with_adjoint
from nekboost.maps.jacobian import Linearisation
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.unknowns import Unknowns
from nekboost.outcomes import RunEnded, Status


class AntisymmetricModes(Modes):
    """They never come from time steps. `linearise` must precede a search."""

    _linear: Linearisation

    def linearise(self, newton: NewtonSteps, unknowns: Unknowns) -> None:
        """Refuses a case whose Jacobian lacks any of its terms."""
        symmetric = whole_linearisation(newton, self._tangent, self._spans)
        self._linear = newton.jacobian.in_unknowns(symmetric, unknowns)
        newton.release()

    def find_direct(self) -> None:
        if self.direct:
            return
        self.stride, request = self._tangent.natural_stride, self._request
        rate = 1 / (self.stride * self.dt)
        try:
            wanted = Wanted(request.count, FIRST_POLE * rate, fastest=math.pi / self.dt)
            spectrum, _ = proven_spectrum(self._linear, wanted, self._spans.pause)
        except Singular as error:
            raise RunEnded(
                Status.STALLED,
                f"the antisymmetric modes have not converged: {error}. Try another --count.",
            ) from None
        pairs = [
            with_adjoint(own, self._linear, self._tangent.weights, rate, request.tol or 0.0)
            for own in spectrum.modes
        ]
        self.direct, self.transposed = map(list, zip(*pairs, strict=True))
        self._region, self.earlier = Region(spectrum.searched_above, *spectrum.bounds[1:]), ()
        for mode in self.direct:
            self._log.add_row(mode.residual, growth_rate=mode.growth_rate)
