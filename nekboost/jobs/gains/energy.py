"""The energy by which inputs and responses are measured, and where they may lie."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nekboost.errors import NekboostError
from nekboost.state.description import Description
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector

#: A point on a box's side lies inside if its element does, as seen from this share of its way.
_NUDGE = 1e-4


class Energy(NamedTuple):
    """The search's vectors have the energy as their plain square."""

    #: Times such a vector, the input.
    to_input: Vector
    #: Times the response, such a vector.
    from_response: Vector

    @classmethod
    def of(cls, whole: Vector, of_input: Vector, of_response: Vector) -> "Energy":
        """From each value's weight, and the parts of that which lie in the two boxes."""
        return cls(np.sqrt(of_input) / np.where(whole, whole, 1), np.sqrt(of_response))


@dataclass(frozen=True)
class Norm:
    """The integral of ρ|u|², plus that of ρc T² times its weight for each scalar."""

    #: By the field's name. Any other field counts as a velocity.
    scalar_weights: dict[str, float]
    #: For each point of each element, whether it counts; None for all.
    input_box: Vector | None = None
    response_box: Vector | None = None

    def weights(self, layout: Layout, mass: Vector, box: Vector | None = None) -> Vector:
        """For the fields of a state, whose `mass` holds the density and the heat capacity."""
        parts = []
        for block in layout.description.with_role("field"):
            own = mass[layout.spans[block.name]] * self.scalar_weights.get(block.of, 1.0)
            if box is not None:
                own = own * (box[layout.is_fluid] if block.fluid_only else box).ravel()
            parts.append(own)
        return np.concatenate(parts)

    def energy(self, layout: Layout, mass: Vector, join: Callable[[Vector], Vector]) -> Energy:
        boxes = None, self.input_box, self.response_box
        return Energy.of(*(join(self.weights(layout, mass, box)) for box in boxes))


def scalar_weights(description: Description, given: Sequence[float]) -> dict[str, float]:
    """Unless given, a scalar counts only where there is no flow. Swirl is a velocity."""
    names = description.field_names
    has_flow = names[0] == "velocity"
    scalars = names[has_flow + description.swirl :]
    if given and len(given) not in ((1, len(scalars)) if scalars else ()):
        raise NekboostError(
            f"--scalar-weight has {len(given)} value(s), but the case's scalars are: "
            f"{', '.join(scalars) or 'none'}. Give one for each, or leave it out."
        )
    weights = np.broadcast_to(given or float(not has_flow), len(scalars)).tolist()
    if not (has_flow or any(weights)):
        raise NekboostError("the case has no flow, so a --scalar-weight must be above 0.")
    return dict(zip(scalars, weights, strict=True))


def inside(box: Sequence[float], coordinates: Vector) -> Vector:
    """1 or 0 for each point. `coordinates` has the axes element, direction and point."""
    points = coordinates + _NUDGE * (coordinates.mean(axis=2, keepdims=True) - coordinates)
    lower, upper = np.reshape(box, (-1, 2)).T[..., None]
    points = points[:, : len(lower)]
    return np.all((lower <= points) & (points <= upper), axis=1).astype(float)
