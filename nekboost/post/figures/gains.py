"""The best input with its response, and the sensitivities of the leading mode."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.post.figures.gain_curves import gains_picture
from nekboost.post.figures.modes import Recipes, mode_picture
from nekboost.post.figures.planes import main_planes
from nekboost.post.figures.style import Picture
from nekboost.post.figures.view import Plane, View, choose_view
from nekboost.post.quantities.analysis import Analysis
from nekboost.post.reading.gains import gains_of, sensitivities_of
from nekboost.post.reading.modes import StoredModes

#: The view widens to where a field has this share of its largest speed.
_VISIBLE = 0.05
_CAPTIONS = {
    "growth": ("The disturbance that grows most", "What it has grown into"),
    "resolvent": ("The force with the largest response", "The response to it"),
}
_SENSITIVITIES = {
    "growth_by_base_flow": "A change of the base flow along this field raises the growth rate",
    "growth_by_force": "A steady force along this field raises the growth rate",
    "frequency_by_force": "A steady force along this field raises the frequency",
}


def gain_recipes(analysis: Analysis, view: View, planes: Callable[[], list[Plane]]) -> Recipes:
    recipes = Recipes()
    for kind, stored in gains_of(analysis.flow, []).items():
        if not (sound := [k for k, gain in enumerate(stored.modes, 1) if gain["files"]]):
            continue
        recipes[kind] = partial(gains_picture, analysis.quantities[kind])
        best = max(sound, key=lambda place: stored.modes[place - 1]["gain"])  # noqa: B023
        where = f"{stored.variable.replace('_', ' ')} {stored.modes[best - 1][stored.variable]:.6g}"
        for part, caption in zip(("input", "response"), _CAPTIONS[kind], strict=True):
            whole, real, third = (
                _read(analysis, stored, best, part + e) for e in ("", "_re", "_w")
            )
            if field := whole or real:
                own = partial(main_planes, analysis, _widened(analysis, view, field))
                title = f"{caption}, at {where}"
                recipes[f"{kind}_{part}"] = partial(_picture, own, field, title, third, bool(whole))
    if modes := sensitivities_of(analysis.flow, []):
        for part, caption in _SENSITIVITIES.items():
            if (field := _read(analysis, modes, 1, part)) and np.any(field.velocity):
                recipes[part] = partial(_picture, planes, field, f"{caption} of mode 1", None, True)
    return recipes


def _read(analysis: Analysis, stored: StoredModes, place: int, part: str) -> Field | None:
    try:
        return stored.field(analysis.flow, place, part)
    except (NekboostError, OSError) as error:
        analysis.quantities["notes"].append(f"The field {part} is not drawn: {error}")
        return None


def _widened(analysis: Analysis, view: View, field: Field) -> View:
    """An input and its response lie far apart. A view that the user chose stays."""
    usual, speed = choose_view(analysis), np.linalg.norm(np.asarray(field.velocity), axis=0)
    if not (np.array_equal([usual.lower, usual.upper], [view.lower, view.upper]) and speed.any()):
        return view
    points = analysis.flow.mesh.coordinates[:, speed > _VISIBLE * speed.max()]
    lower, upper = np.fmin(view.lower, points.min(axis=1)), np.fmax(view.upper, points.max(axis=1))
    return View(lower, upper, view.mirrors)


def _picture(
    planes: Callable[[], list[Plane]], field: Field, title: str, third: Field | None, is_real: bool
) -> Picture:
    figure, caption = mode_picture(planes, field, title, third)
    return Picture(figure, caption.replace(": its real part", "") if is_real else caption)
