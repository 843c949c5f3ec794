"""The spectrum, and each mode with its adjoint and its wavemaker."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.post.calculus.spectral import SpectralMesh
from nekboost.post.figures.isosurface import Surface, elements_in, level_surface
from nekboost.post.figures.planes import planes_picture
from nekboost.post.figures.scales import Scale
from nekboost.post.figures.style import COLOURS, Picture, new_figure
from nekboost.post.figures.view import Plane, View
from nekboost.post.figures.vortices import draw_surface
from nekboost.post.figures.waves import growth_picture
from nekboost.post.quantities.analysis import Analysis
from nekboost.post.quantities.stability import Stability
from nekboost.post.reading.modes import StoredAntisymmetric, StoredModes, StoredWaves
from nekboost.state.mirrors import Mirror, in_words
from nekboost.state.wavenumbers import wave_in_words

_MOST_DRAWN = 4
#: A surface lies at this share of the largest value in view.
_LEVEL = 0.25
#: A variable below this share of another holds only the solver's errors.
_NOISE = 1e-4

Recipes = dict[str, Callable[[], Picture]]


def mode_recipes(
    analysis: Analysis, stability: Stability, view: View, planes: Callable[[], list[Plane]]
) -> Recipes:
    recipes: Recipes = {}
    for stored in filter(None, [stability.stored, *stability.antisymmetric]):
        prefix, where = _names(stored)
        recipes[f"{prefix}eigenvalues"] = partial(eigenvalues_picture, stored.modes, where)
        for place in range(1, min(len(stored.modes), _MOST_DRAWN) + 1):
            recipes |= _recipes_of(analysis, stored, place, view, planes)
    if waves := stability.waves:
        if waves.modes[0]["wavenumber"] != waves.modes[-1]["wavenumber"]:
            recipes["growth_rates"] = partial(growth_picture, stability.quantities["waves"])
        written = [place for place, mode in enumerate(waves.modes, 1) if mode["files"]]
        written.sort(key=lambda place: -waves.modes[place - 1]["growth_rate"])
        for place in written[:_MOST_DRAWN]:
            recipes |= _recipes_of(analysis, waves, place, view, planes)
    return recipes


def _names(stored: StoredModes) -> tuple[str, str]:
    """What the files of their figures begin with, and what a caption adds."""
    if not isinstance(stored, StoredAntisymmetric):
        return "", ""
    return f"{stored.folder.name}_", f" (antisymmetric about {in_words(stored.antisymmetric)})"


def _odd_axes(stored: StoredModes, view: View, mesh: SpectralMesh) -> list[int]:
    """Of the mirrors in view, those that reverse the modes."""
    planes = stored.antisymmetric if isinstance(stored, StoredAntisymmetric) else ()
    return [
        axis
        for mirror in map(Mirror.parse, planes)
        for axis, level in view.mirrors.items()
        if axis == mirror.axis and mirror.is_at(level, mesh.upper[axis] - mesh.lower[axis])
    ]


def _recipes_of(
    analysis: Analysis,
    stored: StoredModes,
    place: int,
    view: View,
    planes: Callable[[], list[Plane]],
) -> Recipes:
    """Of the mode at this place in the list."""
    recipes, moves, notes = Recipes(), True, analysis.quantities["notes"]
    mode = stored.modes[place - 1]
    number, (prefix, where) = place, _names(stored)
    odd = _odd_axes(stored, view, analysis.flow.mesh)
    if isinstance(stored, StoredWaves):
        number, prefix = mode["number"], "wave_"
        where = f" at {wave_in_words(mode['wavenumber'], stored.axisymmetric)}"
    for part, name in {
        "direct_re": "mode",
        "adjoint_re": "adjoint",
        "wavemaker": "wavemaker",
    }.items():
        try:
            field = stored.field(analysis.flow, place, part)
            third = stored.field(analysis.flow, place, f"{part.removesuffix('_re')}_w")
        except (NekboostError, OSError) as error:
            notes.append(f"{name.title()} {number}{where} is not drawn: {error}")
            continue
        if field is None:
            continue
        if name == "mode":
            moves = not (_is_thermal(field) and (not third or _is_thermal(field, third)))
        elif name == "wavemaker" and not moves:
            notes.append(
                f"Mode {number}{where} moves no fluid, so its wavemaker is zero and is not drawn."
            )
            continue
        title = f"{'Adjoint mode' if name == 'adjoint' else 'Mode'} {number}{where}"
        signed = partial(mode_picture, third=third, odd=odd)
        flat = _wavemaker_picture if name == "wavemaker" else signed
        recipes[f"{prefix}{name}_{number}"] = partial(flat, planes, field, title)
        if analysis.flow.mesh.dimension == 3:
            recipes[f"{prefix}{name}_{number}_surfaces"] = partial(
                _surfaces_picture, analysis, view, field, title, odd
            )
    return recipes


def _is_thermal(mode: Field, third: Field | None = None) -> bool:
    if (velocity := (third or mode).velocity) is None or mode.temperature is None:
        return False
    return _top(velocity) < _NOISE * _top(mode.temperature)


def eigenvalues_picture(modes: Sequence[dict[str, Any]], where: str = "") -> Picture:
    figure = new_figure(2.8, 4.4)
    axes = figure.subplots()
    series = (
        ("direct", [m for m in modes if m["converged"]], {"marker": "o", "color": COLOURS[0]}),
        (
            "not converged",
            [m for m in modes if not m["converged"]],
            {"marker": "o", "color": "0.4", "fillstyle": "none"},
        ),
        (
            "adjoint",
            [m["adjoint"] for m in modes if "adjoint" in m],
            {"marker": "+", "color": COLOURS[1], "markersize": 10},
        ),
    )
    for label, chosen, style in series:
        omega = np.array([mode["angular_frequency"] for mode in chosen])
        rates = [mode["growth_rate"] for mode in chosen]
        if chosen:
            options: Any = style
            axes.plot([*omega, *-omega], 2 * rates, linestyle="none", label=label, **options)
    for number, mode in enumerate(modes, 1):
        place = mode["angular_frequency"], mode["growth_rate"]
        axes.annotate(str(number), place, (7, 2), textcoords="offset points", fontsize=8)
    axes.axhline(0, color="k", linewidth=0.6)
    axes.margins(0.15)
    low, high = axes.get_ylim()
    axes.axhspan(0, high, color="0.94", zorder=0)
    axes.set(xlabel=r"angular frequency $\omega$", ylabel=r"growth rate $\sigma$", ylim=(low, high))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    caption = f"The leading eigenvalues σ ± iω{where}. Those in the shaded part are unstable."
    return Picture(figure, caption)


def mode_picture(
    planes: Callable[[], list[Plane]],
    field: Field,
    title: str,
    third: Field | None = None,
    odd: Sequence[int] = (),
) -> Picture:
    """In 2D each variable; in 3D, on each plane, the component that is largest there.

    `third` holds a wave's third velocity, whose crests lie between those of the others.
    The mode is antisymmetric in the mirrors of the axes `odd`.
    """
    assert field.velocity is not None
    panels = []
    for plane in planes():
        named = dict(zip("uvw", plane.vector(field.velocity), strict=False))
        if len(named) == 3:
            largest = max(named, key=lambda name: np.nansum(named[name] ** 2))  # noqa: B023
            named = {largest: named[largest]}
        if third and third.velocity is not None:
            # A wavenumber of 0 leaves it real.
            is_real = not third.velocity[1].any()
            named["w"] = plane.scalar(third.velocity[0] if is_real else -third.velocity[1])
        fluid = plane.analysis.flow.fluid
        if field.temperature is not None and fluid.heat and not (third and fluid.swirl):
            named["T"] = plane.scalar(field.temperature)
        panels += [(plane, own * plane.parity(odd), f"${name}$") for name, own in named.items()]
    where, values, labels = map(list, zip(*panels, strict=True))
    # What is zero but for the solver's errors must not be scaled up.
    least = _NOISE * max(map(_top, values))
    caption = f"{title}: its real part{', and w a quarter of a wavelength on' * bool(third)}."
    return planes_picture(where, values, labels, caption, partial(_signed, least))


def _wavemaker_picture(planes: Callable[[], list[Plane]], field: Field, title: str) -> Picture:
    assert field.temperature is not None
    drawn = planes()
    return planes_picture(
        drawn,
        [plane.scalar(field.temperature) for plane in drawn],
        [r"$|\mathbf{u}|\,|\mathbf{u}^\dagger|$"] * len(drawn),
        f"{title}: its wavemaker, with the streamlines of the base flow.",
        _unsigned,
        [plane.velocity[list(plane.axes)] for plane in drawn],
    )


def _surfaces_picture(
    analysis: Analysis, view: View, field: Field, title: str, odd: Sequence[int]
) -> Picture:
    figure = new_figure(4.2)
    what = draw_mode_surfaces(figure.subplots(), analysis, view, field, odd)
    return Picture(figure, f"{title}: surfaces of {what}.")


def draw_mode_surfaces(
    axes: Axes, analysis: Analysis, view: View, field: Field, odd: Sequence[int] = ()
) -> str:
    """Of a mode or a wavemaker. Returns what they show, in words."""
    mesh = analysis.flow.mesh
    shown = elements_in(mesh, view)
    if field.velocity is None:
        values, signs, what = np.asarray(field.temperature), [1], "its wavemaker"
    elif _is_thermal(field):
        values, signs, what = np.asarray(field.temperature), [1, -1], "the real part of T"
    else:
        axis = int(np.argmax([np.abs(part[shown]).max() for part in field.velocity[:2]]))
        values, signs, what = field.velocity[axis], [1, -1], f"the real part of {'uv'[axis]}"
    level = _LEVEL * float(np.abs(values[shown]).max()) or 1.0
    parts = [level_surface(mesh, view, -sign * values, -level, values) for sign in signs]
    surface = Surface(
        np.concatenate([part.points for part in parts], axis=1),
        np.concatenate([part.normals for part in parts], axis=1),
        np.concatenate([part.values for part in parts]),
    )
    colours = ScalarMappable(Normalize(-1.6 * level, 1.6 * level), "RdBu_r")
    draw_surface(axes, analysis, surface, colours, view, odd if len(signs) == 2 else ())
    levels = f"±{level:.3g}, red and blue" if len(signs) == 2 else f"{level:.3g}"
    return f"{what} at {levels}"


def _top(values: np.ndarray) -> float:
    return float(np.abs(np.nan_to_num(values)).max())


def _signed(least: float, values: np.ndarray) -> Scale:
    limit = max(_top(values), least) or 1.0
    return _scale(-limit, limit, colormaps["RdBu_r"](np.linspace(0.03, 0.97, 256)))


def _unsigned(values: np.ndarray) -> Scale:
    return _scale(0.0, _top(values) or 1.0, colormaps["YlOrRd"](np.linspace(0, 0.9, 256)))


def _scale(low: float, high: float, colours: np.ndarray) -> Scale:
    return Scale(Normalize(low, high), LinearSegmentedColormap.from_list("", colours), "neither")
