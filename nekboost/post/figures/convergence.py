"""The residual against the step."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from nekboost.errors import NekboostError
from nekboost.storage import records

_FORMATS = (".png", ".pdf", ".svg")


def as_text(label: str) -> str:
    """A user's "$" must not start mathematics, nor a leading "_" hide the label."""
    return "\N{ZERO WIDTH SPACE}" * label.startswith("_") + label.replace("$", r"\$")


def draw_convergence(
    ax: Axes, history: Mapping[str, NDArray[np.float64]], label: str | None = None
) -> None:
    residual = np.where(history["residual"] > 0, history["residual"], np.nan)
    ax.plot(history["step"], residual, linewidth=1.1, label=label and as_text(label))
    if np.isfinite(residual).any():
        ax.set_yscale("log")
    ax.set_xlabel("time step" if "time" in history else "iteration")
    ax.set_ylabel(r"RMS of $\partial u / \partial t$" if "time" in history else "residual")
    ax.ticklabel_format(axis="x", style="plain")
    ax.grid(visible=True, linewidth=0.4, alpha=0.5)


def require_new_figure(target: Path) -> None:
    if target.suffix.lower() not in _FORMATS:
        raise NekboostError(f"cannot draw {target}. End its name in {', '.join(_FORMATS)}.")
    if target.exists():
        raise NekboostError(f"{target} exists. Remove it, or choose another name.")


def plot_runs(outs: Sequence[Path], target: Path | None) -> Path:
    """Only the run's own history.png is ever redrawn."""
    if target:
        require_new_figure(target)
    figure = Figure(figsize=(6.4, 4.0), layout="constrained")
    ax = figure.subplots()
    tolerances = set()
    for out in outs:
        history, summary = records.read_history(out), records.read_summary(out)
        draw_convergence(ax, history, f"{out} ({summary['status']})")
        tolerances.add(summary.get("tol") or summary["settings"]["tol"])
    for tol in tolerances - {0}:
        ax.axhline(tol, color="0.4", linestyle="--", linewidth=0.8)
    ax.legend(frameon=False)
    target = target or outs[0] / "history.png"
    figure.savefig(target, dpi=160)
    return target
