"""A hemisphere on a flat plate in a Blasius boundary layer.

Lengths are in units of its height k and velocities in units of U∞. It is centred at the origin,
with x along the stream and y normal to the plate. Re_k = U(k) k / ν, where U and δ* are those of
the undisturbed boundary layer at x = 0.
"""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nekboost.cases.folder import write_case
from nekboost.cases.roughness_mesh import Domain, Resolution, roughness_mesh
from nekboost.errors import NekboostError
from nekboost.nek import blasius
from nekboost.nek.mesh import Mesh
from nekboost.state.basis import lobatto_points


@dataclass(frozen=True)
class RoughnessSize:
    """A resolution, with the domain and the points per edge that go with it by default."""

    domain: Domain
    resolution: Resolution
    lx1: int
    # The Courant number, by the estimate in `_time_step`, that the skewed elements around the
    # hemisphere bear. That estimate takes their edges as straight and exceeds Nek5000's own: on
    # the coarse mesh 5.5 here is 3.4 there, and 3.9 there is unstable.
    courant: float


SIZES = {
    "coarse": RoughnessSize(
        Domain(upstream=6, downstream=14, height=4, half_width=4),
        Resolution(
            along=4, across=3, wall_layer=0.85, wall_growth=1.35, radii=(1, 1.2),
            upstream_growth=1.4, wake_growth=1.1, far_growth=2.0, longest=2.0,
        ),
        lx1=7, courant=5.5,
    ),
    "laptop": RoughnessSize(
        Domain(upstream=8, downstream=18, height=5, half_width=5),
        Resolution(
            along=4, across=3, wall_layer=0.85, wall_growth=1.3, radii=(1, 1.17),
            upstream_growth=1.6, wake_growth=1.1, far_growth=2.0, longest=1.6,
            tallest=0.36, collar=0.5, cuts=(0.45,),
        ),
        lx1=7, courant=4.5,
    ),
    "cluster": RoughnessSize(
        Domain(upstream=15, downstream=45, height=10, half_width=10),
        Resolution(
            along=8, across=5, wall_layer=0.35, wall_growth=1.2, radii=(1, 1.09, 1.22),
            upstream_growth=1.2, wake_growth=1.04, far_growth=1.3, longest=0.8,
        ),
        lx1=8, courant=4.2,
    ),
}  # fmt: skip

# What one Runge-Kutta step of OIFS bears when the flow runs along the edges of an element.
_ALIGNED_COURANT = 1.8
# Nek5000's arrays are static; more points than this on one rank need a large memory model.
_POINTS_PER_RANK = 300_000
_SOLVER_BYTES_PER_POINT = 2300
# What the server asks for with strides, at their window of 100.
_SERVER_BYTES_PER_POINT = 6200
# With Newton steps it is this, times the points to the power 4/3.
_FACTOR_BYTES = 600
_NEAREST_INFLOW = 2.5
_LARGEST_EXTENT = 500.0


@dataclass(frozen=True)
class RoughnessOptions:
    """What the user chooses. `None` leaves the value to the size."""

    re_k: float = 500.0
    k_over_delta: float = 2.5
    size: str = "coarse"
    upstream: float | None = None
    downstream: float | None = None
    height: float | None = None
    half_width: float | None = None
    full_span: bool = False
    element: bool = True
    lx1: int | None = None


def factor_bytes(points: int) -> float:
    """Roughly what the server needs for the Jacobian."""
    return _FACTOR_BYTES * math.pow(points, 4 / 3)


def write_roughness(folder: Path, options: RoughnessOptions) -> dict[str, Any]:
    """Write the case and return its description."""
    size = SIZES[options.size]
    lx1 = size.lx1 if options.lx1 is None else options.lx1
    _require("--re-k", options.re_k, 1, 5000)
    _require("--k-over-delta", options.k_over_delta, 0.25, 10)
    _require("--lx1", lx1, 5, 12)

    thickness = 1 / options.k_over_delta
    tip_velocity = float(blasius.profile(options.k_over_delta * blasius.displacement_constant())[1])
    viscosity = tip_velocity / options.re_k
    leading_edge = blasius.leading_edge_distance(thickness, viscosity)
    domain = _domain(options, size.domain, leading_edge, viscosity)
    mesh = roughness_mesh(domain, size.resolution, thickness, options.element)

    points = len(mesh) * lx1**3
    min_ranks = math.ceil(points / _POINTS_PER_RANK)
    description = {
        "size": options.size,
        "re_k": options.re_k,
        "k_over_delta": options.k_over_delta,
        "reynolds": 1 / viscosity,
        "viscosity": viscosity,
        "displacement_thickness": thickness,
        "leading_edge_x": -leading_edge,
        "element": options.element,
        **asdict(domain),
        "elements": len(mesh),
        "lx1": lx1,
        "points": points,
        "dt": _time_step(mesh, lx1, size.courant, options.element),
        "min_ranks": min_ranks,
        "solver_bytes": points * _SOLVER_BYTES_PER_POINT,
        "server_bytes": points * _SERVER_BYTES_PER_POINT,
    }
    in_templates = {
        # The fewest Gauss points that integrate the advection term exactly on a straight element.
        "lxd": (3 * lx1 - 1) // 2,
        "has_element": ".true." if options.element else ".false.",
        "tip_velocity": f"{tip_velocity:.5f}",
        "ranks": max(2, min_ranks),
    }
    write_case(folder, "roughness", mesh, description, in_templates)
    return description


def _time_step(mesh: Mesh, lx1: int, courant: float, element: bool) -> float:
    """A stable step, to two digits, from the Courant number at the corners of the elements."""
    # Turns a velocity into the rates at which it crosses the element along r, s and t.
    crossing = np.linalg.inv(mesh.corner_edges())
    stream = np.abs(crossing @ _rough_velocity(mesh.corners, element)[..., None]).sum(axis=(2, 3))
    # The vortices press up to a quarter of the free stream across the thin layers on the walls.
    vortices = 0.25 * np.linalg.norm(crossing, axis=-1)
    closest_points = (1 + lobatto_points(lx1)[1]) / 2
    steps = (
        (courant if element else _ALIGNED_COURANT) / stream.max(),
        _ALIGNED_COURANT / vortices.max(),
    )
    return float(f"{closest_points * min(steps):.2g}")


def _rough_velocity(points: NDArray[np.float64], element: bool) -> NDArray[np.float64]:
    """Potential flow, brought to rest on the walls."""
    velocity = np.zeros_like(points)
    velocity[..., 0] = 1
    wall_distance = points[..., 1:2]
    if element:
        radius = np.linalg.norm(points, axis=-1, keepdims=True)
        velocity = velocity * (1 + 0.5 / radius**3) - 1.5 * points[..., :1] * points / radius**5
        wall_distance = np.minimum(wall_distance, radius - 1)
    return velocity * np.tanh(wall_distance / 0.1)


def _domain(
    options: RoughnessOptions, default: Domain, leading_edge: float, viscosity: float
) -> Domain:
    """The user's extents, and defaults that leave room for the boundary layer."""
    # Nearer to the leading edge the boundary layer is too thin for the mesh.
    farthest_inflow = math.floor(7.5 * leading_edge) / 10
    if farthest_inflow < _NEAREST_INFLOW:
        raise NekboostError(
            f"At Re_k = {options.re_k:g} and k/δ* = {options.k_over_delta:g} the plate begins only "
            f"{leading_edge:.3g} k ahead of the hemisphere's centre, which leaves no room for a "
            "Blasius inflow. Raise --re-k or lower --k-over-delta."
        )

    def chosen(name: str, least: float, most: float = _LARGEST_EXTENT, why: str = "") -> float:
        value = getattr(options, name)
        if value is None:
            return float(min(max(getattr(default, name), least), most))
        _require("--" + name.replace("_", "-"), value, least, most, why)
        return float(value)

    upstream = chosen(
        "upstream",
        _NEAREST_INFLOW,
        min(farthest_inflow, _LARGEST_EXTENT),
        f"The plate begins {leading_edge:.3g} k upstream; the inflow must lie well behind that.",
    )
    downstream = chosen("downstream", 7)
    thickest = float(blasius.displacement_thickness(leading_edge + downstream, viscosity))
    lowest_top = max(3, math.ceil(5 * thickest))
    height = chosen("height", lowest_top, why="The top must lie in the free stream.")
    return Domain(upstream, downstream, height, chosen("half_width", 2.5), options.full_span)


def _require(option: str, value: float, least: float, most: float, why: str = "") -> None:
    if not least <= value <= most:
        rule = f"{option} must lie between {least:g} and {most:g}, not {value:g}."
        raise NekboostError(f"{rule} {why}".rstrip())
