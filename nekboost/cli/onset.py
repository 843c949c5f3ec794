from pathlib import Path
from typing import Any

import click

from nekboost import quantities
from nekboost.cli.options import POSITIVE, basis_option, branch_options, reading, run_options_but
from nekboost.cli.serving import WITH_SOLVER, serve, solver_options
from nekboost.cli.wavenumber import wavenumber_option
from nekboost.nek.case_settings import require_changeable, resolve_settings
from nekboost.server.branch import BranchOptions, BranchRun
from nekboost.server.neutral import CurveOptions, NeutralRun
from nekboost.state.wavenumbers import Wavenumbers


@click.command(context_settings=WITH_SOLVER)
@click.option(
    "--between",
    required=True,
    nargs=2,
    metavar="A B",
    callback=reading(lambda ends: list(map(quantities.real, ends))),
    help="A stable value and an unstable one. The first base flow is sought at A.",
)
@click.option(
    "--within",
    metavar="X",
    callback=POSITIVE,
    help="The uncertainty to reach.  [default: 0.1% of the value]",
)
@wavenumber_option
@branch_options
@basis_option
@run_options_but("run_past_end")
@solver_options
def command(
    flags: dict[str, Any],
    between: list[float],
    wavenumber: Wavenumbers | None,
    solver: tuple[str, ...],
    wait: float,
    sharded: bool,
    **options: Any,
) -> None:
    """Find the value of a parameter at which the base flow turns unstable.

    \b
        nekboost onset --param re --between 40 60 -- mpirun -np 4 ./nek5000

    The options from --tol on are those of `run`. Without a command it waits for the solver, as
    `serve` does. The exit code is 0 only if the value was found.
    """
    if between[0] == between[1]:
        raise click.BadParameter("the two values must differ.", param_hint="--between")
    if wavenumber and (options["basis"] or options["eig_tol"]):
        raise click.UsageError("3D modes come from the Jacobian. Leave out --basis and --eig-tol.")
    require_changeable(options["param"], Path())
    asked = BranchOptions(goals=between, onset=True, **options)
    analysis = NeutralRun(asked, CurveOptions(str(wavenumber))) if wavenumber else BranchRun(asked)
    serve(resolve_settings(flags), solver, wait, sharded, analysis)
