"""One figure of a 3D case: the unsteady flow, the base flow, its mode, and the residuals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes

from nekboost.errors import NekboostError
from nekboost.post.figures.convergence import draw_convergence, require_new_figure
from nekboost.post.figures.modes import draw_mode_surfaces
from nekboost.post.figures.style import COLOURS, RC, new_figure
from nekboost.post.figures.view import View, choose_view
from nekboost.post.figures.vortices import default_level, draw_vortices
from nekboost.post.quantities.analysis import Analysis, analyse
from nekboost.post.reading.loading import load_flow
from nekboost.quantities import format_eigenvalue
from nekboost.storage.records import read_history, read_summary


def draw_panels(
    unsteady: Path, base_flow: Path, runs: Sequence[Path], target: Path, level: float | None = None
) -> None:
    """Both flows are shown by the same surface λ2 = `level`, from the same point of view."""
    require_new_figure(target)
    if level is not None and not -float("inf") < level < 0:
        raise NekboostError(f"λ2 is negative in a vortex, so --lambda2 cannot be {level:g}.")
    histories = [(read_history(out), _label(read_summary(out))) for out in runs]
    flows = [_analyse_in_3d(source) for source in (unsteady, base_flow)]
    view = choose_view(flows[1])
    level = level or default_level(flows[1], view)
    modes = flows[1].stability and flows[1].stability.stored
    mode = modes.field(flows[1].flow, 1, "direct_re") if modes else None

    with matplotlib.rc_context(RC):
        figure = new_figure(4.7, width=8.0)
        last = "d" if mode else "c"
        axes = figure.subplot_mosaic(f"ab;c{last}", height_ratios=(1, 1))
        for key, title, flow in zip("ab", ("Time marching", "Base flow"), flows, strict=True):
            _draw_flow(axes[key], flow, level, view, f"({key}) {title}")
        if modes and mode:
            what = draw_mode_surfaces(axes["c"], flows[1], view, mode)
            axes["c"].set_title(f"(c) Leading mode, λ = {format_eigenvalue(modes.modes[0], 4)}")
            axes["c"].text(1, 0, what, ha="right", size=9, transform=axes["c"].transAxes)
        _draw_residuals(axes[last], histories, f"({last}) Residual")
        figure.savefig(target, dpi=160)


def _analyse_in_3d(source: Path) -> Analysis:
    flow = load_flow(source)
    if flow.mesh.dimension != 3:
        raise NekboostError(
            f"{source} is a 2D field, and the panels show vortex surfaces. "
            "Use `nekboost post` and `nekboost plot` for it."
        )
    return analyse(flow, roughness=False)


def _draw_flow(axes: Axes, flow: Analysis, level: float, view: View, title: str) -> None:
    colours = draw_vortices(axes, flow, level, view)
    axes.set_title(rf"{title}, $\lambda_2 = {level:.2g}$")
    bar = axes.inset_axes((0.66, 0.12, 0.3, 0.035))
    axes.figure.colorbar(colours, cax=bar, orientation="horizontal").set_label("$u$", labelpad=0)


def _draw_residuals(axes: Axes, histories: Sequence[tuple[Any, str]], title: str) -> None:
    axes.set_prop_cycle(color=COLOURS)
    for history, label in histories:
        draw_convergence(axes, history, label)
    # Earlier curves are wider, so that one shows where a later one covers it.
    for place, line in enumerate(reversed(axes.lines)):
        line.set_linewidth(min(1.1 * 1.7**place, 4.0))
    axes.set_title(title)
    axes.margins(x=0)
    axes.legend(loc="lower left")


def _label(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    if settings["method"] == "none":
        return "time marching"
    return f"{settings['method']}, N = {summary.get('window') or settings['window']}"
