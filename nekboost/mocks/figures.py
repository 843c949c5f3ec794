"""The paper's two-panel linear figure and five-panel Burgers figure."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from nekboost.mocks.burgers import Burgers
from nekboost.mocks.driver import Vector
from nekboost.mocks.experiments import TOLERANCE, Run

# Classical is drawn wide and robust thin on top, because the two often coincide.
_STYLES: dict[str, dict[str, Any]] = {
    "plain": {"color": "0.25", "linestyle": "--", "linewidth": 1.4},
    "classical": {"color": "#E69F00", "linewidth": 3.0},
    "robust": {"color": "#0072B2", "linewidth": 1.3},
}
_DPI = 150


def draw_linear(runs: Sequence[Run], path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    schemes = list(dict.fromkeys(run.problem for run in runs))
    panels = figure.subplots(1, len(schemes), sharey=True, squeeze=False)[0]
    for axes, scheme in zip(panels, schemes, strict=True):
        for run in runs:
            if run.problem == scheme:
                axes.semilogy(run.residuals, label=run.method, **_STYLES[run.method])
        _mark_tolerance(axes)
        _finish(axes, scheme, "iteration")
    panels[0].set_ylabel(r"$\|b - Ax\|\,/\,\|b\|$")
    figure.savefig(path, dpi=_DPI)


def draw_burgers(burgers: Burgers, results: Sequence[tuple[Run, Vector]], path: Path) -> None:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    figure.suptitle(rf"Burgers, $\nu$ = {burgers.nu:g}, $\Delta t$ = {burgers.dt:g}")
    rows = figure.add_gridspec(2, 1)
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    fields = top.subplots(1, len(results), sharey=True)
    residual, size = bottom.subplots(1, 2)
    end = max(run.steps for run, _ in results)
    for axes, (run, states) in zip(fields, results, strict=True):
        mesh = _draw_field(axes, burgers, run, states, end)
        style = {"label": run.method, **_STYLES[run.method]}
        residual.semilogy(burgers.dt * np.arange(run.steps + 1), run.residuals, **style)
        norms = np.sqrt(burgers.spacing * np.sum(states**2, axis=1))
        size.semilogy(burgers.dt * np.arange(len(states)), norms, **style)
    fields[0].set_ylabel(r"iteration, $t\,/\,\Delta t$")
    top.colorbar(mesh, ax=fields, label="$u$")
    _mark_tolerance(residual)
    _finish(residual, r"Residual, $\|r\|_\infty$", "$t$")
    _finish(size, r"Solution, $\|u\|_{L^2}$", "$t$")
    figure.savefig(path, dpi=_DPI)


def _draw_field(axes: Axes, burgers: Burgers, run: Run, states: Vector, end: int) -> QuadMesh:
    # On a linear axis the accelerated fields would vanish within the first row of pixels.
    last = len(states) - 1
    shown = np.unique(np.append(0, np.geomspace(1, last, 300).round().astype(int)))
    axes.set_yscale("symlog", linthresh=1, linscale=0.3)
    mesh = axes.pcolormesh(
        burgers.grid, shown, states[shown], shading="nearest", cmap="RdBu_r", vmin=-1, vmax=1
    )
    axes.set(title=f"$u(x, t)$, {run.method}", xlabel="$x$", xlim=(0, 1), ylim=(0, end))
    if last < end:
        axes.axhline(last, color="0.25", linewidth=0.8)
        axes.text(0.5, 1.3 * last, f"{run.status} at iteration {run.steps:,}", ha="center")
    return mesh


def _mark_tolerance(axes: Axes) -> None:
    axes.axhline(TOLERANCE, color="0.5", linestyle=":", linewidth=1, label="tolerance")


def _finish(axes: Axes, title: str, x_label: str) -> None:
    axes.set(title=title, xlabel=x_label)
    axes.grid(alpha=0.3)
    axes.legend()
