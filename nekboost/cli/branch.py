from pathlib import Path
from typing import Any

import click

from nekboost import quantities
from nekboost.cli.options import (
    NUMBER,
    POSITIVE,
    branch_options,
    mode_options,
    reading,
    run_options_but,
)
from nekboost.cli.serving import WITH_SOLVER, serve, solver_options
from nekboost.nek.case_settings import require_changeable, resolve_settings
from nekboost.server.branch import BranchOptions, BranchRun


@click.command(context_settings=WITH_SOLVER)
@click.option("--to", required=True, metavar="X", callback=NUMBER, help="Where the branch ends.")
@click.option(
    "--at",
    metavar="LIST",
    callback=reading(quantities.reals),
    help="Values to land on as well; separate them by commas.",
)
@click.option(
    "--from", "origin", metavar="X", callback=NUMBER, help="Start here, not at the case's value."
)
@click.option("--eig", is_flag=True, help="Track the leading modes, and locate where they cross.")
@click.option(
    "--switch",
    is_flag=True,
    help="Also follow the branches that leave each steady bifurcation. It implies --eig.",
)
@click.option(
    "--within",
    metavar="X",
    callback=POSITIVE,
    help="The uncertainty of each event.  [default: 1e-4 of the range]",
)
@click.option(
    "--longest-step",
    type=click.FloatRange(1e-3, 1),
    metavar="X",
    help="As a share of the range.  [default: 0.125]",
)
@mode_options
@branch_options
@run_options_but("run_past_end")
@solver_options
def command(
    flags: dict[str, Any],
    to: float,
    at: list[float] | None,
    origin: float | None,
    solver: tuple[str, ...],
    wait: float,
    sharded: bool,
    **options: Any,
) -> None:
    """Follow the base flow over a parameter, round its folds.

    \b
        nekboost branch --param re --to 100 --at 60,80 --eig -- mpirun -np 4 ./nek5000

    It writes branch.csv and a field for each point. The options from --tol on are those of `run`.
    Without a command it waits for the solver, as `serve` does.
    The exit code is 0 only if the branch reached --to.
    """
    options["eig"] = any(options[name] for name in ("eig", "switch", "count", "basis", "eig_tol"))
    require_changeable(options["param"], Path())
    analysis = BranchRun(BranchOptions(goals=[*(at or ()), to], start=origin, **options))
    serve(resolve_settings(flags), solver, wait, sharded, analysis)
