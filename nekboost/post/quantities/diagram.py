"""The quantity that a diagram shows, measured on the fields of its points and events."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.nek.field_reader import read_field
from nekboost.post.calculus.probe import Probe
from nekboost.post.calculus.spectral import SpectralMesh
from nekboost.post.quantities.forces import body_forces, wall_loads
from nekboost.post.quantities.heat import heat_transfer
from nekboost.post.quantities.walls import find_walls
from nekboost.post.reading.flow import Flow
from nekboost.post.reading.loading import load_flow

Entry = dict[str, Any]
#: From a field's file to its value, with the name of that.
Gauge = Callable[[Path], tuple[str, float]]

QUANTITIES = ("energy", "amplitude", "drag", "lift", "nusselt", "u", "v", "w", "p", "T")
#: A mode whose velocity has less RMS than this is one of the scalars alone.
_MOVES = 1e-4


class Choice(NamedTuple):
    #: One of `QUANTITIES`; None for whichever tells the branches apart.
    show: str | None = None
    probe: Sequence[float] | None = None
    #: The event whose mode gives the amplitude, counted from 1.
    event: int | None = None


def measured(out: Path, diagram: Entry, choice: Choice) -> Entry:
    """The diagram with its `label`, and with a `value` in each point and event."""
    if bool(choice.probe) != (choice.show in QUANTITIES[5:]):
        raise NekboostError("a probe needs its place and its variable, as in --probe 5,0 --show v.")
    if choice.show or choice.event:
        return _measured(out, diagram, choice._replace(show=choice.show or "amplitude"))
    turns = any(event.get("order") == 0 for event in diagram["events"])
    if turns or len(diagram.get("branches", ())) > 1:
        with contextlib.suppress(NekboostError, OSError):
            return _measured(out, diagram, Choice("amplitude"))
    return _measured(out, diagram, Choice("energy"))


def _measured(out: Path, diagram: Entry, choice: Choice) -> Entry:
    points, events, label = diagram["points"], diagram["events"], "kinetic energy"
    values = [node["kinetic_energy"] for node in (*points, *events)]
    if choice.show != "energy":
        gauge = _gauge(out, diagram, choice)
        labels, found = zip(*(gauge(out / point["field"]) for point in points), strict=True)
        if len(set(labels)) > 1:
            raise NekboostError(
                f"the points have no {choice.show} in common. Choose another --show."
            )
        order = np.argsort(places := [point["parameter"] for point in points])
        label, values = labels[0], list(found)
        values += [
            gauge(out / event["field"])[1]
            if "field" in event
            else float(np.interp(event["parameter"], np.take(places, order), np.take(found, order)))
            for event in events
        ]
    nodes = [
        node | {"value": value} for node, value in zip((*points, *events), values, strict=True)
    ]
    own = {"points": nodes[: len(points)], "events": nodes[len(points) :]}
    return diagram | own | {"label": label, "quantity": choice.show}


def _gauge(out: Path, diagram: Entry, choice: Choice) -> Gauge:
    first = out / diagram["points"][0]["field"]
    if choice.show == "amplitude":
        return _amplitude(out, diagram["events"], choice.event)
    if first.suffix == ".npy":
        raise NekboostError(f"{choice.show} needs Nek5000's fields. Show energy or amplitude.")
    if choice.probe:
        return _probe(first, choice.probe, str(choice.show))
    if choice.show == "nusselt":
        return lambda path: _nusselt(load_flow(path))
    return lambda path: _force(load_flow(path), str(choice.show))


def _amplitude(out: Path, events: Sequence[Entry], number: int | None) -> Gauge:
    """The part of the velocity along the event's mode, as an RMS. It is zero at the event."""
    steady = [e for e in events if e.get("modes") and e["kind"] != "hopf"]
    steady.sort(key=lambda event: event["kind"] == "fold")
    if not (event := next((e for e in steady if number in (None, e["number"])), None)):
        others = ", ".join(str(e["number"]) for e in steady)
        remedy = f"Give --event {others}" if steady else "Choose another --show"
        raise NekboostError(f"an amplitude needs the mode of a steady event. {remedy}.")
    paths = out / event["field"], out / event["modes"][0]["re"]
    read: Callable[[Path], np.ndarray] = np.load
    weights: Any = 1.0
    if paths[0].suffix != ".npy":
        field = read_field(paths[1])
        weights, squares = _mesh(field).mass, 0.0 if field.velocity is None else field.velocity**2
        moves = np.sum(weights * squares) > _MOVES**2 * weights.sum()

        def read(path: Path) -> np.ndarray:
            variables = read_field(path).variables()
            return np.array(
                [v for name, v in variables.items() if name != "p" and (name in "uvw") == moves]
            )

    origin, mode = map(read, paths)
    weights = np.broadcast_to(weights, mode.shape)
    weights = (
        weights
        * mode
        / np.sqrt((weights * mode**2).sum() * weights[0 if mode.ndim > 1 else ...].sum())
    )
    return lambda path: (
        f"amplitude of the mode of event {event['number']}",
        float((weights * (read(path) - origin)).sum()),
    )


def _mesh(field: Field) -> SpectralMesh:
    if field.coordinates is None or min(field.coordinates.shape[2:]) < 2:
        raise NekboostError("the fields hold no mesh. Show the energy.")
    return SpectralMesh(field.coordinates)


def _probe(first: Path, place: Sequence[float], name: str) -> Gauge:
    field = read_field(first)
    where = ", ".join(f"{value:g}" for value in place)
    if len(place) != field.dimension:
        raise NekboostError(f"--probe needs {field.dimension} coordinates, not ({where}).")
    if name not in field.variables():
        raise NekboostError(
            f"the fields hold no {name}. Show one of {', '.join(field.variables())}."
        )
    probe = Probe(_mesh(field), np.array(place)[:, None])
    if not probe.inside.all():
        raise NekboostError(f"({where}) lies outside the mesh. Move --probe.")
    return lambda path: (
        f"{name} at ({where})",
        float(probe.sample(read_field(path).variables()[name])[0]),
    )


def _force(flow: Flow, name: str) -> tuple[str, float]:
    """The first body's coefficient, or without a body in a stream the force on all walls."""
    walls, axis = find_walls(flow), int(name == "lift")
    if walls.bodies and walls.stream is not None:
        speed = float(np.linalg.norm(walls.stream))
        loads = body_forces(flow, walls.bodies[0], walls.stream / speed, speed, None)
        if (key := f"{name}_coefficient") in loads:
            return f"{name} coefficient", float(loads[key])
    force = wall_loads(flow, walls.faces, np.zeros(flow.mesh.dimension))["force"]
    if not len(walls.faces) or "total" not in force:
        raise NekboostError(f"the flow has no walls at rest, so no {name}. Choose another --show.")
    return f"force on the walls along {'xy'[axis]}", float(force["total"][axis])


def _nusselt(flow: Flow) -> tuple[str, float]:
    heat = heat_transfer(flow, find_walls(flow), None, None, None, [])
    if not heat or "nusselt_number" not in heat.quantities:
        raise NekboostError(
            "the flow has no hot and cold walls, so no Nusselt number. Choose another --show."
        )
    return "Nusselt number", float(heat.quantities["nusselt_number"])
