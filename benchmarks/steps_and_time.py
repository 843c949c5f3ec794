"""Steps and wall time of ready-built Nek5000 cases: our defaults, fixed settings and nekStab.

    python benchmarks/steps_and_time.py CASE... --fixed 80:200 --fixed 160:100

Each CASE folder holds a built ./nek5000 and its inputs, and may set `tol` under [_NEKBOOST] in
its .par. If it has a subfolder `nekstab` with the same case built for nekStab's BoostConv, that
is run too. Runs take turns in copies under --out, and one that is already there is not repeated.
The table and the figure cover every run in --out.
"""

import json
import re
import shlex
import shutil
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import click
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from nekboost.errors import NekboostError
from nekboost.storage.records import read_summary

RESULT = "result.json"
DEFAULTS, PEER = "defaults", "nekStab"
NOT_INPUT = shutil.ignore_patterns("obj", "nekstab", "nekboost.out", "BF_*", "UNCONVERGED_*")


@dataclass(frozen=True)
class Run:
    case: str
    setting: str
    status: str
    steps: int
    residual: float
    seconds: float
    coupling_seconds: float = 0.0
    stride: int = 0


def timed(command: list[str], source: Path, folder: Path) -> float:
    shutil.copytree(source, folder, ignore=NOT_INPUT)
    session = folder / "SESSION.NAME"
    if not session.exists():
        raise click.ClickException(f"{source} has no SESSION.NAME. Write the case's name in it.")
    # It may hold the path of the original, which must stay untouched.
    name = next(word for word in session.read_text().split() if not word.isdecimal())
    session.write_text(f"{name}\n./\n")
    began = time.perf_counter()
    with (folder / "benchmark.log").open("w") as log:
        subprocess.run(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT, check=False)
    return time.perf_counter() - began


def run_ours(case: Path, setting: str, folder: Path, solver: list[str], limit: int) -> Run:
    command = [sys.executable, "-m", "nekboost", "run", "--max-steps", str(limit)]
    if setting != DEFAULTS:
        command += ["--stride", setting.partition(":")[0], "--window", setting.partition(":")[2]]
    seconds = timed([*command, "--out", "nekboost.out", "--", *solver], case, folder)
    try:
        summary = read_summary(folder / "nekboost.out")
    except NekboostError:
        summary = {}
    if not summary.get("steps"):
        raise click.ClickException(f"the run did not start. See {folder / 'benchmark.log'}.")
    outcome = summary["status"], summary["steps"], summary["residual"] or float("nan")
    return Run(
        case.name, setting, *outcome, seconds, summary["coupling_seconds"], summary["stride"]
    )


def run_peer(case: Path, folder: Path, solver: list[str]) -> Run:
    seconds = timed(solver, case / "nekstab", folder)
    log = (folder / "benchmark.log").read_text(errors="replace")
    steps = re.findall(r"^Step *(\d+), t=.*?DT= *([\d.E+-]+)", log, re.MULTILINE)
    changes = re.findall(r"BoostConv residu= *([\d.E+-]+)", log)
    if not (steps and changes):
        raise click.ClickException(f"nekStab's BoostConv did not run. See {folder}/benchmark.log.")
    step, dt = steps[-1]
    status = "converged" if "Converged base flow" in log else "not converged"
    # nekStab measures the change in one step, and we its rate.
    return Run(case.name, PEER, status, int(step), float(changes[-1]) / float(dt), seconds)


def table(runs: list[Run]) -> str:
    lines = [
        "| Case | Stride:window | Status | Residual | Steps | Seconds | Coupling "
        "| Defaults' steps ÷ these | Defaults' time ÷ this |",
        "|---" * 9 + "|",
    ]
    defaults = {run.case: run for run in runs if run.setting == DEFAULTS}
    for run in runs:
        ours = defaults.get(run.case, run)
        cells = [
            run.case.replace("|", "\\|"),
            f"defaults ({run.stride})" if run.setting == DEFAULTS else run.setting,
            run.status,
            f"{run.residual:.1e}",
            f"{run.steps:,}",
            f"{run.seconds:.0f}",
            "" if run.setting == PEER else f"{run.coupling_seconds / run.seconds:.1%}",
            "" if ours is run else f"{ours.steps / run.steps:.2f}",
            "" if ours is run else f"{ours.seconds / run.seconds:.2f}",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def draw(runs: list[Run], path: Path) -> None:
    cases = list(dict.fromkeys(run.case for run in runs))
    figure = Figure(figsize=(9, 1.4 + 0.32 * len(cases)), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    looks = {DEFAULTS: ("o", "#0072b2"), PEER: ("s", "#d55e00"), "fixed settings": ("d", "0.55")}
    for axes, quantity in zip(panels, ("steps", "seconds"), strict=True):
        for run in runs:
            kind = run.setting if run.setting in looks else "fixed settings"
            marker, colour = looks[kind]
            if run.status != "converged":
                kind, marker = "not converged", "x"
            place = getattr(run, quantity), cases.index(run.case)
            axes.plot(*place, marker, color=colour, label=kind, zorder=2 + (kind == DEFAULTS))
        axes.set(xscale="log", xlabel=quantity)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter("")
        axes.grid(which="both", color="0.92")
    panels[0].set_yticks(range(len(cases)), cases, parse_math=False)
    panels[0].invert_yaxis()
    entries = dict(zip(*panels[0].get_legend_handles_labels()[::-1], strict=True))
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=130)


@click.command(help=__doc__)
@click.argument("cases", nargs=-1, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--fixed", multiple=True, metavar="STRIDE:WINDOW", help="Also run this setting.")
@click.option("--solver", default="./nek5000", show_default=True, help="Or: 'mpirun -np 2 ...'.")
@click.option("--max-steps", default=50_000, show_default=True)
@click.option("--out", default="benchmark.out", type=click.Path(path_type=Path), show_default=True)
def main(
    cases: tuple[Path, ...], fixed: tuple[str, ...], solver: str, max_steps: int, out: Path
) -> None:
    if wrong := [setting for setting in fixed if not re.fullmatch(r"\d+:\d+", setting)]:
        raise click.BadParameter(f"{wrong[0]!r} is not like 160:100.", param_hint="--fixed")
    for case in (path.resolve() for path in cases):
        if out.resolve().is_relative_to(case):
            raise click.BadParameter(f"it lies in the case {case}.", param_hint="--out")
        for setting in (DEFAULTS, *fixed, *[PEER] * (case / "nekstab").is_dir()):
            folder = out / case.name / setting.replace(":", "-")
            if (folder / RESULT).exists():
                continue
            if folder.exists():
                raise click.ClickException(f"{folder} holds an unfinished run. Remove it.")
            click.echo(f"{case.name}: {setting}", err=True)
            if setting == PEER:
                run = run_peer(case, folder, shlex.split(solver))
            else:
                run = run_ours(case, setting, folder, shlex.split(solver), max_steps)
            (folder / RESULT).write_text(json.dumps(asdict(run)))
    runs = [Run(**json.loads(path.read_text())) for path in out.glob(f"*/*/{RESULT}")]
    if not runs:
        raise click.UsageError("name at least one ready-built case folder.")
    runs.sort(key=lambda run: (run.case, run.setting != DEFAULTS, run.stride))
    (out / "table.md").write_text(table(runs), encoding="utf-8")
    draw(runs, out / "steps_and_time.png")
    click.echo(table(runs))


if __name__ == "__main__":
    main()
