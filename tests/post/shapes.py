"""Curved meshes and flows with known answers."""

import numpy as np

from nekboost.nek import blasius
from nekboost.nek.field import Field
from nekboost.post.reading.flow import Flow
from nekboost.post.reading.fluid import Fluid
from nekboost.state.basis import lobatto_points


def box(edges, count):
    """Coordinates of the tensor mesh with these element edges along each axis."""
    share = (1 + lobatto_points(count)) / 2
    lines = [np.asarray(e)[:-1, None] + np.diff(e)[:, None] * share for e in edges]
    cells = np.ndindex(*map(len, lines))
    elements = [
        np.meshgrid(*[line[i] for line, i in zip(lines, cell, strict=True)][::-1], indexing="ij")
        for cell in cells
    ]
    return np.array(elements).swapaxes(0, 1)[::-1].copy()


def annulus(count, outer=8.0, angle=2 * np.pi, start=0.0, rings=6, sectors=12):
    edges = [np.geomspace(1, outer, rings + 1), start + np.linspace(0, angle, sectors + 1)]
    radius, theta = box(edges, count)
    return np.array([radius * np.cos(theta), radius * np.sin(theta)])


def quarter_shell(count, outer=4.0):
    """Around the unit sphere, for y ≥ 0 and z ≥ 0. Some of its blocks are left-handed."""
    whole, half = np.linspace(-1, 1, 5), np.linspace(0, 1, 3)
    blocks = []
    for axis, sign in ((0, 1), (0, -1), (1, 1), (2, 1)):
        others = [whole if k == 0 else half for k in range(3) if k != axis]
        a, b, radius = box([*others, np.geomspace(1, outer, 4)], count)
        direction = np.insert(np.tan(np.pi / 4 * np.array([a, b])), axis, sign, axis=0)
        blocks.append(radius * direction / np.linalg.norm(direction, axis=0))
    return np.concatenate(blocks, axis=1)


def field(coordinates, velocity, pressure=None, **more):
    ids = np.arange(1, coordinates.shape[1] + 1)
    return Field(ids, coordinates, np.array(velocity), pressure, **more)


def flow(coordinates, velocity, pressure=None, **fluid):
    return Flow(field(coordinates, velocity, pressure), Fluid(**fluid))


def stokes_sphere(coordinates, viscosity):
    """Velocity and pressure of creeping flow past the unit sphere, at unit speed along x."""
    r, x = np.linalg.norm(coordinates, axis=0), coordinates[0]
    velocity = -0.75 * x * coordinates * (1 / r**3 - 1 / r**5)
    velocity[0] += 1 - 0.75 / r - 0.25 / r**3
    return velocity, -1.5 * viscosity * x / r**3


def bubble(coordinates, end):
    """ψ = (r - 1)² sin θ (1 - end cos θ / r) / r, past the unit circle.

    It separates at cos θ = 1 / end, and the reversed flow on the axis ends at x = end.
    """

    def psi(x, y):
        r = np.sqrt(x * x + y * y)
        return (r - 1) ** 2 * y / r**2 * (1 - end * x / r**2)

    return from_stream_function(coordinates, psi)


def bubble_field(count=6, end=2.5):
    coordinates = annulus(count)
    return field(coordinates, bubble(coordinates, end), pressure=-coordinates[0])


def plate_with_bump(count, viscosity, leading_edge, height=1.0):
    """A Blasius layer on half a span, bent over a bump, with reversed flow behind it."""
    edges = [-8, -4, -1.5, 0, 1.5, 3, 4.5, 7, 12], [0, 0.3, 0.8, 1.5, 3, 6], [0, 1.5, 3, 5]
    x, above, z = box(edges, count)
    bump = (np.cos(np.pi / 3 * x.clip(-1.5, 1.5)) * np.cos(np.pi / 3 * z.clip(0, 1.5))) ** 2
    u, v = blasius.velocity(x - leading_edge, above, viscosity)
    # On the wall at z = 0 this is negative for |x - 3| < 1.
    behind = np.where(abs(x - 3) < 1.5, np.cos(np.pi / 3 * (x - 3)) ** 2, 0)
    u = u * (1 - 4 * behind * np.cos(np.pi / 3 * z.clip(0, 1.5)) ** 2 * np.exp(-3 * above**2))
    coordinates = np.array([x, above + height * bump * (1 - above / 6), z])
    return field(coordinates, [u, v, 0 * u], pressure=-x * bump)


def from_stream_function(coordinates, psi):
    """The velocity, by complex steps."""
    x, y = coordinates
    return np.array([psi(x, y + 1e-30j).imag, -psi(x + 1e-30j, y).imag]) / 1e-30


def couette(coordinates, inner, outer, radius=2.0, centre=(0, 0)):
    """Between the radii 1 and `radius`, turning at these rates: the velocity, and B of Ar + B/r."""
    x, y = (axis - middle for axis, middle in zip(coordinates, centre, strict=False))
    b = (inner - outer) * radius**2 / (radius**2 - 1)
    rate = inner - b + b / (x * x + y * y)
    return [-y * rate, x * rate, 0 * x][: len(coordinates)], b


def channel_with_bubble(length=40, count=8):
    """A unit channel. On y = 0 the shear is reversed for |x - 6| < √(4 ln 2); on y = 1 nowhere."""
    grid = box([np.linspace(0, length, length + 1), [0, 0.3, 0.7, 1]], count)

    def psi(x, y):
        return y**2 * (3 - 2 * y) - 6 * np.exp(-((x - 6) ** 2) / 4) * y**2 * (1 - y) ** 2

    return flow(grid, from_stream_function(grid, psi), -grid[0], viscosity=0.01)


def around_squares(corners, count=7):
    """A box with a unit square cut out at each of these lower left corners."""
    grid = box([np.arange(-3, 11), np.arange(-5, 6)], count)
    lowest = grid.min(axis=(2, 3)).T
    return grid[:, [not any(np.allclose(at, corner) for corner in corners) for at in lowest]]


def vortex_centres(analysis):
    vortices = analysis.quantities["stream_function"]["vortices"]
    return np.array([[vortex[axis] for vortex in vortices] for axis in "xy"])
