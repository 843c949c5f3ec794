"""From a field file or a run's folder to a folder of numbers, tables, figures and exports."""

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError
from nekboost.post.quantities.analysis import Progress, analyse
from nekboost.post.reading.loading import load_flow, locate_field
from nekboost.post.reports.exports import EXPORTS, write_table
from nekboost.post.reports.folder import REPORT_FILE, ReportFolder
from nekboost.post.reports.page import html_report


def write_report(
    source: str | Path,
    out: str | Path,
    *,
    re: float | None = None,
    mesh: str | Path | None = None,
    axisymmetric: bool = False,
    swirl: bool = False,
    reference_velocity: float | None = None,
    reference_area: float | None = None,
    reference_length: float | None = None,
    reference_delta_t: float | None = None,
    roughness: bool | None = None,
    figures: bool = True,
    view: Sequence[float] | None = None,
    lambda2: float | None = None,
    exports: Iterable[str] = (),
    overwrite: bool = False,
    progress: Progress = lambda task, fraction: None,
) -> dict[str, Any]:
    """Do what `nekboost post` does, and return the content of report.json."""
    wanted = _export_names(exports)
    _check_figure_options(view, lambda2)
    field, run = locate_field(source)
    folder = ReportFolder(
        Path(out), field, run.folder if run and not run.is_point else None, overwrite
    )
    progress("Reading the field", 0.0)
    flow = load_flow(source, re, mesh, axisymmetric, swirl)
    analysis = analyse(
        flow,
        reference_velocity,
        reference_area,
        roughness,
        lambda task, fraction: progress(task, 0.1 + 0.35 * fraction),
        reference_length,
        reference_delta_t,
    )
    report = analysis.quantities
    with folder.staging(flow.inputs) as scratch:
        pictures = []
        if figures:
            from nekboost.post.figures.gallery import save_figures  # matplotlib is slow to import

            pictures = save_figures(
                analysis,
                scratch,
                view,
                lambda2,
                lambda task, fraction: progress(task, 0.45 + 0.45 * fraction),
            )
        for name, table in analysis.tables.items():
            write_table(scratch / f"{name}.csv", table)
        for number, name in enumerate(wanted):
            progress(f"Exporting {name}", 0.9 + 0.1 * number / len(wanted))
            EXPORTS[name](analysis, scratch)
        report["files"] = sorted([*(file.name for file in scratch.iterdir()), "report.html"])
        report["earlier_files"] = folder.leftovers(report["files"])
        page = html_report(report, pictures)
        (scratch / "report.html").write_text(page, encoding="utf-8", errors="replace")
        text = json.dumps(report, indent=2, allow_nan=False)
        (scratch / REPORT_FILE).write_text(text + "\n", encoding="utf-8")
    progress("Done", 1.0)
    return report


def _export_names(exports: Iterable[str]) -> list[str]:
    given = [exports] if isinstance(exports, str) else exports
    names = {name.strip().lower() for entry in given for name in entry.split(",")} - {""}
    if unknown := sorted(names - {*EXPORTS, "all"}):
        raise NekboostError(
            f"There is no export {unknown[0]!r}. Choose from {', '.join(EXPORTS)} and all."
        )
    return [name for name in EXPORTS if names & {name, "all"}]


def _check_figure_options(view: Sequence[float] | None, lambda2: float | None) -> None:
    if view is not None and not (len(view) == 4 and view[0] < view[1] and view[2] < view[3]):
        raise NekboostError(
            "The view (--view) is XMIN XMAX YMIN YMAX, each minimum below its maximum, "
            f"not {' '.join(f'{value:g}' for value in view)}."
        )
    if lambda2 is not None and not -math.inf < lambda2 < 0:
        raise NekboostError(
            f"λ2 is negative inside a vortex, so --lambda2 must be too, not {lambda2:g}."
        )
