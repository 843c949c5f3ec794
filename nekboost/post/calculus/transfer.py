"""Carry a field to the nodes of another mesh, or of another order."""

from dataclasses import dataclass, replace

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.post.calculus.probe import Probe
from nekboost.post.calculus.spectral import SpectralMesh
from nekboost.state.basis import lobatto_points, resample

# Of an element's shortest extent: allows for 32-bit nodes, and for curved sides at another order.
_SAME_ELEMENT = 1e-3


@dataclass(frozen=True, eq=False)
class Transfer:
    """`field` has no coordinates: in a restart they would replace those of the mesh."""

    field: Field
    #: For each node, whether it lies beyond the source's domain.
    outside: np.ndarray


def transfer_field(source: Field, nodes: np.ndarray) -> Transfer:
    """The source at `nodes` (dimension, elements, [t,] s, r); beyond it, its nearest values."""
    assert source.coordinates is not None
    if len(nodes) != source.dimension:
        raise NekboostError(
            f"The field is {source.dimension}D and the target {len(nodes)}D. "
            f"Give a {len(nodes)}D field."
        )
    ids = np.arange(1, nodes.shape[1] + 1)
    bare = replace(source, element_ids=ids, coordinates=None, step=0)
    if _are_same_elements(source.coordinates, nodes):
        # Each element keeps its own side of a jump in the pressure.
        points = lobatto_points(nodes.shape[-1])
        field = bare.transformed(lambda values: resample(values, points, len(nodes)))
        return Transfer(field, np.zeros(nodes.shape[1:], dtype=bool))
    mesh = SpectralMesh(source.coordinates)
    probe = Probe(mesh, nodes, extend=True)
    if not probe.inside.any():
        raise NekboostError(
            f"The field spans {extent(source.coordinates)} and the target {extent(nodes)}, and "
            "they do not overlap. Give a field of the same flow, in the same units."
        )
    return Transfer(bare.transformed(probe.sample), ~probe.inside)


def extent(nodes: np.ndarray) -> str:
    # Adding zero turns -0 into 0.
    ends = np.round([(axis.min(), axis.max()) for axis in nodes] / np.abs(nodes).max(), 6) + 0.0
    return " × ".join(f"[{low:.4g}, {high:.4g}]" for low, high in ends * np.abs(nodes).max())


def _are_same_elements(own: np.ndarray, nodes: np.ndarray) -> bool:
    if own.shape[1] != nodes.shape[1]:
        return False
    shape = (*nodes.shape[:2], -1)
    offsets = resample(own, lobatto_points(nodes.shape[-1]), len(own)) - nodes
    sizes = np.ptp(nodes.reshape(shape), axis=2).min(axis=0)
    return bool((np.abs(offsets).reshape(shape).max(axis=(0, 2)) <= _SAME_ELEMENT * sizes).all())
