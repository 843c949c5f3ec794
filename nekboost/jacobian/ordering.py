"""The one place where factors are made, so that another solver can stand in for ours."""

from nekboost.jacobian.blocks import Blocks
from nekboost.jacobian.factors import Factors, Solves
from nekboost.jacobian.fronts import Fronts
from nekboost.jacobian.refined import Refined


class Ordering(Fronts):
    def factorise(self, blocks: Blocks, shift: complex, single: bool = False) -> Solves:
        """Of shift·M - J. `single` is content with the accuracy of 32 bits. Raises `Singular`."""
        factors = self._factors(blocks, shift, single or blocks.sizes is not None)
        return factors if single or blocks.sizes is None else Refined(factors, blocks)

    def _factors(self, blocks: Blocks, shift: complex, single: bool) -> Solves:
        return Factors(blocks, self, shift, single)
