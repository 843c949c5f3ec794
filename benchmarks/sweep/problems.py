"""Draws small Nek5000 problems at random, as the files that one binary can run."""

import random
from dataclasses import dataclass

import numpy as np

from nekboost.nek.mesh import Mesh, Selector, box_mesh
from nekboost.nek.mesh_writer import mesh_files

ELEMENTS = 4
#: The user parameters of sweep.usr, in order.
_PARAMETERS = [
    "speed",
    "length",
    "offset",
    "size",
    "buoyancy",
    "force",
    "sink",
    "source",
    "flux",
    "first_t",
    "first_slope",
    "first_speed",
    "wavy",
    "sponge",
    "inflow",
]
_SCHEMES = {
    "bdf3": "timeStepper = bdf3",
    "bdf2": "timeStepper = bdf2",
    "variable": "timeStepper = bdf3\nvariableDt = yes\ntargetCFL = 0.4",
    "oifs": "timeStepper = bdf2\nextrapolation = OIFS\ntargetCFL = 2",
    "filter": "timeStepper = bdf3\nfiltering = explicit\nfilterWeight = 0.02\nfilterModes = 2",
    "pnpn": "timeStepper = bdf3",
}
_HEATING = ("none", "walls", "walls", "flux", "sink", "uniform", "vanishing")


@dataclass(frozen=True)
class Problem:
    label: str
    binary: str
    tol: float
    #: The step at which the run is stopped, to be resumed; 0 for none.
    stop: int
    has_steady_state: bool
    heated: bool
    #: A typical difference of its temperatures.
    heat: float
    is_dt_free: bool
    mesh: dict[str, bytes]
    #: With {general} for more lines of that section.
    par: str


def draw(seed: int, number: int, units: tuple[float, float] | None = None) -> Problem:
    """In other `units`, a speed and a length, it is the same flow."""
    rng = random.Random(f"{seed}-{number}")
    flow = rng.choice(["lid", "buoyant", "forced", "flow-rate", "inflow", "sponge"])
    scheme = rng.choice(["bdf3", "bdf3", *_SCHEMES])
    heating = "walls" if flow == "buoyant" else rng.choice(_HEATING)
    heating = "trapped" if flow in ("lid", "forced") and rng.random() < 0.1 else heating
    speed, length = rng.choice([1, 1, 0.01, 100]), rng.choice([1, 1, 0.01, 100])
    speed, length = units or (speed, length)
    reynolds, prandtl = 10 ** rng.uniform(-1.5, 2.5), rng.choice([0.2, 0.7, 1.5])
    if scheme == "pnpn" and flow in ("inflow", "sponge"):
        # Below that, plain Nek5000 blows up at the outflow.
        reynolds = max(reynolds, 10)
    viscosity, time = speed * length / reynolds, length / speed
    conductivity = viscosity / prandtl
    dt = time * (0.03 if scheme == "oifs" else 0.05 if scheme == "variable" else 0.008)
    size = rng.choice([1e-3, 1, 1, 1e3])
    offset = size * rng.choice([0, 0, 300, -20])
    values = dict.fromkeys(_PARAMETERS, 0.0) | {
        "speed": speed, "length": length, "size": size, "offset": offset,
        "first_t": rng.choice([0, offset, offset + 100 * size]),
        "first_slope": rng.choice([0, size]),
    }  # fmt: skip
    if flow == "buoyant":
        # A start far from the walls' temperature would only add to the pressure.
        values |= {"buoyancy": max(1, 10 / reynolds) * speed / time / size, "first_t": offset}
    elif flow != "lid":
        values["first_speed"] = speed * (1 if flow == "sponge" else rng.choice([0, 1]))
        values["wavy"] = 0.1 * (flow in ("forced", "flow-rate"))
        values["force"] = 8 * viscosity * speed / length**2 * (flow == "forced")
        values["inflow"], values["sponge"] = 1, 2 / time * (flow == "sponge")
    heat = conductivity * size / length**2
    values |= {
        "flux": {"flux": heat * length},
        "sink": {"sink": rng.choice([0.01, 0.3]) / dt},
        "uniform": {"size": 0, "offset": offset or size},
        "vanishing": {"size": 0, "offset": 0, "first_t": size},
        "trapped": {"source": heat},
    }.get(heating, {})

    digits = rng.choice([4, 6, 7, 8])
    # The rate of the fastest process sets the rounding errors of every rate.
    unit = speed / time * max(1, 1 / reynolds)
    if heating != "none":
        unit *= max(1, 1 / speed)
    # Nek5000 solves a flow at unit forcing to the same tolerance, whatever the units.
    tolerance = 1e-12 * (min(unit, 1) if flow == "flow-rate" else unit)
    par = [
        f"[GENERAL]\n{{general}}\ndt = {dt!r}\nwriteInterval = 10000000\n{_SCHEMES[scheme]}",
        "variableDt = no" * (scheme != "variable"),
        f"constFlowRate = X\nmeanVelocity = {speed * 2 / 3!r}" * (flow == "flow-rate"),
        *(f"userParam{k:02d} = {float(v)!r}" for k, v in enumerate(values.values(), 1)),
        f"[PRESSURE]\nresidualTol = {1e-12 / time!r}\nresidualProj = {rng.choice(['yes', 'no'])}",
        f"[VELOCITY]\nviscosity = {viscosity!r}\ndensity = 1\nresidualTol = {tolerance!r}",
        f"[TEMPERATURE]\nconductivity = {conductivity!r}\nrhoCp = 1\n"
        f"residualTol = {1e-12 * size / time!r}" * (heating != "none"),
    ]
    return Problem(
        f"{flow}, {scheme}, Re {reynolds:.3g}, T {heating}, U {speed:g}, L {length:g}, 1e-{digits}",
        "pnpn" if scheme == "pnpn" else "pnpn2",
        10.0**-digits * unit,
        rng.choice([0, 0, rng.randrange(8, 40), rng.randrange(40, 400)]),
        heating != "trapped",
        heating != "none",
        size,
        scheme not in ("oifs", "filter", "pnpn"),
        mesh_files(_mesh(flow, heating, length)),
        "\n".join(line for line in par if line) + "\n",
    )


def _mesh(flow: str, heating: str, length: float) -> Mesh:
    width = length * (1 if flow in ("lid", "buoyant") else 2)
    lines = np.linspace(0, 1, ELEMENTS + 1)
    mesh = box_mesh(width * lines, length * lines, fields=1 if heating == "none" else 2)

    def side(axis: int, place: float) -> Selector:
        return lambda *point: np.isclose(point[axis], place, atol=1e-9 * length)

    left, right, bottom, top = side(0, 0), side(0, width), side(1, 0), side(1, length)
    codes: list[tuple[str, Selector | None, int]] = [("W", None, 0)]
    if flow in ("forced", "flow-rate"):
        mesh.set_periodic((width, 0))
    elif flow == "lid":
        codes += [("v", top, 0)]
    elif flow != "buoyant":
        codes += [("v", left, 0), ("O", right, 0)]
    if heating != "none":
        codes += [("I", None, 1)]
    if heating not in ("none", "trapped"):
        first, second = (left, right) if flow == "buoyant" else (bottom, top)
        codes += [("t", first, 1), ("f" if heating == "flux" else "t", second, 1)]
        codes += [("t", left, 1)] * (flow in ("inflow", "sponge"))
    for code, where, field in codes:
        mesh.set_boundary(code, where, field)
    return mesh
