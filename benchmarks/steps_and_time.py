"""Steps and time of ready-built Nek5000 cases: our defaults, other flags, and nekStab.

    python benchmarks/steps_and_time.py CASE... --flags '--stepping strides'
    python benchmarks/steps_and_time.py CASE --command 'eig --adjoint' --flags '--stepping stokes'

Each CASE folder holds a built ./nek5000 and its inputs, and may set `tol` under [_NEKBOOST] in
its .par. --release runs ./nek5000-old, built with its shim. If there is a subfolder `nekstab` with
the same case built for nekStab's BoostConv, that is run too. Runs take turns in copies under
--out, and one that is already there is not repeated. The table covers every run in --out.
"""

import json
import re
import resource
import shlex
import shutil
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import click

from nekboost.errors import NekboostError
from nekboost.storage.records import read_summary

RESULT = "result.json"
DEFAULTS, RELEASE, PEER = "defaults", "release", "nekStab"
NOT_INPUT = shutil.ignore_patterns("obj", "nekstab", "nekboost.out", "BF_*", "UNCONVERGED_*")


@dataclass(frozen=True)
class Run:
    case: str
    setting: str
    status: str
    steps: int
    residual: float
    seconds: float
    cpu_seconds: float


def children_cpu() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def timed(command: list[str], source: Path, folder: Path) -> tuple[float, float]:
    """Seconds on the wall, and of CPU in server and solver."""
    shutil.copytree(source, folder, ignore=NOT_INPUT)
    session = folder / "SESSION.NAME"
    if not session.exists():
        raise click.ClickException(f"{source} has no SESSION.NAME. Write the case's name in it.")
    # It may hold the path of the original, which must stay untouched.
    name = next(word for word in session.read_text().split() if not word.isdecimal())
    session.write_text(f"{name}\n./\n")
    began, cpu = time.perf_counter(), children_cpu()
    with (folder / "benchmark.log").open("w") as log:
        subprocess.run(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT, check=False)
    return time.perf_counter() - began, children_cpu() - cpu


def run_ours(case: Path, setting: str, folder: Path, command: list[str], solver: list[str]) -> Run:
    seconds = timed([*command, "--out", "nekboost.out", "--", *solver], case, folder)
    try:
        summary = read_summary(folder / "nekboost.out")
    except NekboostError:
        summary = {}
    if not summary.get("steps"):
        raise click.ClickException(f"the run did not start. See {folder / 'benchmark.log'}.")
    outcome = summary["status"], summary["steps"], summary["residual"] or float("nan")
    return Run(case.name, setting, *outcome, *seconds)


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
    return Run(case.name, PEER, status, int(step), float(changes[-1]) / float(dt), *seconds)


def table(runs: list[Run]) -> str:
    lines = [
        "| Case | Run | Status | Residual | Steps | Seconds | CPU seconds | Defaults' ÷ these |",
        "|---" * 8 + "|",
    ]
    defaults = {run.case: run for run in runs if run.setting == DEFAULTS}
    for run in runs:
        ours = defaults.get(run.case, run)
        cells = [
            run.case.replace("|", "\\|"),
            run.setting.replace("|", "\\|"),
            run.status,
            f"{run.residual:.1e}",
            f"{run.steps:,}",
            f"{run.seconds:.1f}",
            f"{run.cpu_seconds:.1f}",
            "" if ours is run else f"{ours.cpu_seconds / run.cpu_seconds:.2f}",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


@click.command(help=__doc__)
@click.argument("cases", nargs=-1, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--command", default="run", show_default=True, help="With its own options.")
@click.option("--flags", multiple=True, help="Also run with these flags.")
@click.option("--release", help="Also run this other `nekboost` command.")
@click.option("--solver", default="./nek5000", show_default=True, help="Or: 'mpirun -np 2 ...'.")
@click.option("--max-steps", default=150_000, show_default=True)
@click.option("--out", default="benchmark.out", type=click.Path(path_type=Path), show_default=True)
def main(
    cases: tuple[Path, ...],
    command: str,
    flags: tuple[str, ...],
    release: str,
    solver: str,
    max_steps: int,
    out: Path,
) -> None:
    job, limit = shlex.split(command), ["--max-steps", str(max_steps)]
    ours = [sys.executable, "-m", "nekboost", *job]
    commands = {DEFAULTS: ours, **{text: ours + shlex.split(text) for text in flags}}
    commands |= {RELEASE: [*shlex.split(release), *job]} if release else {}
    for case in (path.resolve() for path in cases):
        if out.resolve().is_relative_to(case):
            raise click.BadParameter(f"it lies in the case {case}.", param_hint="--out")
        for setting in (*commands, *[PEER] * (case / "nekstab").is_dir()):
            folder = out / case.name / re.sub(r"\W+", "-", setting).strip("-")
            if (folder / RESULT).exists():
                continue
            if folder.exists():
                raise click.ClickException(f"{folder} holds an unfinished run. Remove it.")
            click.echo(f"{case.name}: {setting}", err=True)
            if setting == PEER:
                run = run_peer(case, folder, shlex.split(solver))
            else:
                binary = shlex.split(solver + "-old" * (setting == RELEASE))
                run = run_ours(case, setting, folder, commands[setting] + limit, binary)
            (folder / RESULT).write_text(json.dumps(asdict(run)))
    runs = [Run(**json.loads(path.read_text())) for path in out.glob(f"*/*/{RESULT}")]
    if not runs:
        raise click.UsageError("name at least one ready-built case folder.")
    runs.sort(key=lambda run: (run.case, run.setting != DEFAULTS, run.setting))
    (out / "table.md").write_text(table(runs), encoding="utf-8")
    click.echo(table(runs))


if __name__ == "__main__":
    main()
