"""A 3D mode of a 2D flow as 3D field files, for viewers and for `startFrom`."""

import os
from pathlib import Path

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.nek.field_reader import read_field
from nekboost.nek.field_writer import write_series
from nekboost.post.calculus.extrusion import Amplitudes, Extrusion, span_of
from nekboost.post.reading.loading import load_flow
from nekboost.post.reading.modes import StoredWaves, waves_of

#: Elements to a wavelength, and the fewest around an axis.
_LAYERS, _AROUND = 4, 8


def write_extruded(
    run: Path, number: int | None, layers: int | None, disturb: float | None, out: Path | None
) -> tuple[Path, list[str], Extrusion]:
    """Returns the new folder, the names of its series, and their mesh."""
    flow, notes = load_flow(run), list[str]()
    if not (stored := waves_of(flow, notes)):
        why = " ".join(notes) or f"{run} holds no 3D modes."
        raise NekboostError(f"{why} Find them with `nekboost eig --wavenumber`.")
    written = {mode["number"]: mode for mode in stored.modes if "number" in mode}
    if not written:
        raise NekboostError(f"{run} holds no 3D mode yet. Go on with `nekboost eig --resume`.")
    number = number or max(written, key=lambda own: written[own]["growth_rate"])
    if not (mode := written.get(number)):
        raise NekboostError(f"There is no 3D mode {number}. Give --mode 1 to {max(written)}.")
    wavenumber, axisymmetric = mode["wavenumber"], stored.axisymmetric
    if not (wavenumber or axisymmetric):
        raise NekboostError(f"Mode {number} is 2D, and has no wavelength. Give another --mode.")
    out = out or stored.folder / f"extruded{number}"
    if os.path.lexists(out):
        raise NekboostError(f"{out} exists. Remove it, or choose another name with --out.")

    assert flow.stored.coordinates is not None
    layers = layers or (max(_AROUND, _LAYERS * round(wavenumber)) if axisymmetric else _LAYERS)
    length = span_of(wavenumber, axisymmetric)
    mesh = Extrusion(flow.stored.coordinates, stored.fluid_elements, axisymmetric, length, layers)
    sums = {
        name: [(1.0, _wave(stored, mode, kind))]
        for name, kind in (("mode", "direct"), ("adjoint", "adjoint"))
        if f"{kind}_re" in mode["files"]
    }
    if disturb is not None:
        base = _amplitudes(0.0, flow.stored, flow.stored.transformed(np.zeros_like), stored.swirl)
        sums["disturbed"] = [(1.0, base), (disturb, sums["mode"][0][1])]
    out.mkdir(parents=True)
    for name, parts in sums.items():
        write_series(out, name, mesh.field(*parts), word_size=8)
    return out, list(sums), mesh


def _wave(stored: StoredWaves, mode: dict, kind: str) -> Amplitudes:
    real, imaginary, third = (
        read_field(stored.folder / Path(mode["files"][f"{kind}_{part}"]).name)
        for part in ("re", "im", "w")
    )
    assert third.velocity is not None
    w = third.velocity[0] + 1j * third.velocity[1]
    return _amplitudes(mode["wavenumber"], real, imaginary, stored.swirl, w)


def _amplitudes(
    wavenumber: float, real: Field, imaginary: Field, swirl: bool, w: np.ndarray | None = None
) -> Amplitudes:
    """With swirl, the third velocity is stored as the temperature."""
    others = imaginary.variables()
    u, v, p, *scalars = (values + 1j * others[name] for name, values in real.variables().items())
    third = scalars.pop(0) if swirl else 0 * u if w is None else w
    return Amplitudes(wavenumber, np.array([u, v, third]), p, tuple(scalars))
