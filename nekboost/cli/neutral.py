"""`nekboost neutral`: an onset or a fold, followed over a second parameter."""

from pathlib import Path
from typing import Any

import click

from nekboost import quantities
from nekboost.cli.options import NUMBER, reading, run_options_but
from nekboost.cli.serving import WITH_SOLVER, serve, solver_options
from nekboost.cli.wavenumber import wavenumber_option
from nekboost.nek.case_settings import require_changeable, resolve_settings
from nekboost.outcomes import Status
from nekboost.server.branch import BranchOptions
from nekboost.server.neutral import CurveOptions, NeutralRun
from nekboost.state.wavenumbers import Wavenumbers
from nekboost.storage.neutral import read_curve

_NAMES = "re, viscosity, conductivity or userParamNN"


@click.command(context_settings=WITH_SOLVER)
@click.option("--param", required=True, metavar="NAME", help=f"{_NAMES}.")
@click.option(
    "--between",
    required=True,
    nargs=2,
    metavar="A B",
    callback=reading(lambda ends: list(map(quantities.real, ends))),
    help="Values of --param on both sides of the first onset or fold. The base flow starts at A.",
)
@click.option("--over", required=True, metavar="NAME", help=f"wavenumber, {_NAMES}.")
@click.option(
    "--to",
    required=True,
    metavar="X",
    callback=NUMBER,
    help="The last value of --over. The first is the case's own, or --wavenumber.",
)
@wavenumber_option
@click.option("--max-points", type=click.IntRange(2), default=200, show_default=True, metavar="N")
@run_options_but("run_past_end")
@solver_options
def command(
    flags: dict[str, Any],
    param: str,
    between: list[float],
    over: str,
    to: float,
    wavenumber: Wavenumbers | None,
    max_points: int,
    **serving: Any,
) -> None:
    """Follow an onset or a fold of a 2D case over a second parameter, or over the wavenumber.

    \b
        nekboost neutral --param re --between 40 60 --over userParam01 --to 2 -- ./nek5000

    It writes neutral.csv and neutral.png. The options from --tol on are those of `run`.
    The exit code is 0 only if the curve reached --to.
    """
    if between[0] == between[1]:
        raise click.BadParameter("the two values must differ.", param_hint="--between")
    for name in (param, over):
        require_changeable(name, Path())
    settings = resolve_settings(flags)
    options = BranchOptions(param, between, onset=True, max_points=max_points)
    analysis = NeutralRun(options, CurveOptions(str(wavenumber or ""), over, to))
    try:
        serve(settings, analysis=analysis, **serving)
    except SystemExit as end:
        if Status(end.code).orderly and (curve := read_curve(settings.out)) and curve["points"]:
            from nekboost.post.figures.waves import plot_neutral  # matplotlib is slow to import

            click.echo(f"Figure: {plot_neutral(settings.out, curve, None)}")
        raise
