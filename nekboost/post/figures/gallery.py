"""Which figures a flow gets, and their files."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import matplotlib.style
import numpy as np

from nekboost.errors import NekboostError
from nekboost.post.figures import along_walls, curves, planes
from nekboost.post.figures.gains import gain_recipes
from nekboost.post.figures.modes import mode_recipes
from nekboost.post.figures.periodic import periodic_recipes
from nekboost.post.figures.style import RC, Picture, save
from nekboost.post.figures.view import View, choose_view
from nekboost.post.figures.vortices import vortices_picture
from nekboost.post.quantities.analysis import Analysis, Progress
from nekboost.storage.records import HISTORY, read_history


def save_figures(
    analysis: Analysis,
    folder: Path,
    limits: Sequence[float] | None = None,
    lambda2: float | None = None,
    progress: Progress = lambda task, fraction: None,
) -> list[tuple[Path, str]]:
    """Write each figure as PNG and PDF. Returns the PNG files with their captions."""
    recipes = _recipes(analysis, choose_view(analysis, limits), lambda2)
    saved = []
    # A user's matplotlibrc may ask for LaTeX, or for a dark background.
    with matplotlib.style.context(["default", RC]):
        for count, (name, draw) in enumerate(recipes.items()):
            progress(f"Drawing {name.replace('_', ' ')}", count / len(recipes))
            figure, caption = draw()
            if analysis.quantities["converged"] is False:  # the warning must travel with it
                figure.text(1, 1, "not converged", color="#a40e26", ha="right", va="bottom")
            save(figure, folder / name)
            saved.append((folder / f"{name}.png", caption))
    return saved


def _recipes(
    analysis: Analysis, view: View, lambda2: float | None
) -> dict[str, Callable[[], Picture]]:
    flow, plate = analysis.flow, analysis.roughness
    pressure, temperature = flow.field.pressure, flow.temperature
    swirl, tables = flow.swirl, analysis.tables
    sampled = cache(lambda: planes.main_planes(analysis, view))
    recipes: dict[str, Callable[[], Picture]] = {}
    if flow.run and not flow.run.is_point:
        try:
            history = read_history(flow.run.folder)
            recipes["convergence"] = lambda: curves.convergence_picture(history)
        except NekboostError:
            analysis.quantities["notes"].append(
                f"The run's {HISTORY} is missing or damaged, so its figure is left out."
            )
    if analysis.periodic:
        recipes |= periodic_recipes(analysis.periodic)
    recipes["velocity"] = lambda: planes.velocity_picture(sampled())
    recipes["vorticity"] = lambda: planes.vorticity_picture(sampled())
    # A uniform field has only the solver's noise to show.
    if pressure is not None and np.ptp(pressure) > 1e-5 * flow.fluid.density * flow.top_speed**2:
        recipes["pressure"] = lambda: planes.pressure_picture(sampled(), pressure)
    if swirl is not None:
        recipes["swirl"] = lambda: planes.swirl_picture(sampled(), swirl)
    if temperature is not None and np.ptp(temperature) > 0:
        recipes["temperature"] = lambda: planes.temperature_picture(sampled(), temperature)
    if flow.mesh.dimension == 3:
        recipes["cross_planes"] = lambda: planes.cross_planes_picture(analysis, view)
        recipes["vortices"] = lambda: vortices_picture(analysis, view, lambda2)
        if len(analysis.walls.plate):
            recipes["plate_shear"] = lambda: planes.plate_shear_picture(analysis, view)
    if analysis.stability:
        recipes |= mode_recipes(analysis, analysis.stability, view, sampled)
    recipes |= gain_recipes(analysis, view, sampled)
    if "wall_shear" in tables:
        recipes["wall_shear"] = lambda: along_walls.wall_shear_picture(analysis, view)
    if "wall_heat" in tables:
        recipes["wall_heat"] = lambda: along_walls.wall_heat_picture(tables["wall_heat"])
    if plate:
        recipes["plate_profiles"] = lambda: curves.plate_profiles_picture(plate, view)
        recipes["boundary_layer"] = lambda: curves.boundary_layer_picture(plate)
        if "streaks" in plate.tables:
            recipes["streaks"] = lambda: curves.streaks_picture(plate)
    else:
        recipes["profiles"] = lambda: curves.profiles_picture(tables["profiles"])
    if "centre_lines" in tables:
        recipes["centre_lines"] = lambda: curves.centre_lines_picture(tables["centre_lines"])
    spectrum = tables["legendre_spectrum"]
    recipes["legendre_spectrum"] = lambda: curves.spectrum_picture(spectrum)
    return recipes
