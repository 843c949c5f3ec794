from typing import Any

import click

from nekboost.cli.options import NUMBER, POSITIVE, mode_options, run_options_but
from nekboost.cli.sensitivity import sensitive_eig, sensitivity_option
from nekboost.cli.serving import WITH_SOLVER, serve, solver_options
from nekboost.cli.wavenumber import wavenumber_option
from nekboost.nek.case_settings import resolve_settings
from nekboost.server.eig import Eig
from nekboost.server.waves import WaveEig
from nekboost.state.wavenumbers import Wavenumbers


@click.command(context_settings=WITH_SOLVER)
@mode_options
@click.option(
    "--tol",
    metavar="X",
    callback=POSITIVE,
    help="Residual of each mode, in the units of a growth rate. Automatic if unset.",
)
@wavenumber_option
@click.option("--adjoint", is_flag=True, help="Add the adjoint modes and the wavemakers.")
@sensitivity_option
@click.option(
    "--disturb",
    metavar="A",
    callback=NUMBER,
    help="Also write the base flow plus A times each mode, whose RMS is 1, for startFrom.",
)
@click.option(
    "--base-tol",
    metavar="X",
    callback=POSITIVE,
    help="Residual of the base flow. As the modes need, if unset.",
)
@run_options_but("tol", "run_past_end")
@solver_options
def command(
    flags: dict[str, Any],
    count: int | None,
    basis: int | None,
    tol: float | None,
    wavenumber: Wavenumbers | None,
    adjoint: bool,
    sensitivity: bool,
    disturb: float | None,
    base_tol: float | None,
    **serving: Any,
) -> None:
    """Find the leading modes of the base flow, and say whether it is stable.

    \b
        nekboost eig --count 2 --adjoint -- mpirun -np 4 ./nek5000
        nekboost eig --wavenumber 0.5:1.5 -- ./nek5000

    It converges the base flow first, or takes it from a run in the same --out; the options from
    --method on are those of `run`. Without a command it waits for the solver, as `serve` does.
    The exit code is 0 only if every mode converged.
    """
    if wavenumber and (disturb is not None or basis):
        raise click.UsageError(
            "3D modes take no --basis or --disturb. `nekboost extrude --disturb A` writes the "
            "disturbed flow in 3D."
        )
    if wavenumber and sensitivity:
        raise click.UsageError("3D modes take no --sensitivity. --adjoint gives their wavemakers.")
    settings = resolve_settings(flags | ({"tol": base_tol} if base_tol else {}))
    if wavenumber:
        serve(settings, analysis=WaveEig(wavenumber, count, tol, adjoint), **serving)
    if sensitivity:
        serve(settings, analysis=sensitive_eig(count, tol, basis, disturb), **serving)
    serve(settings, analysis=Eig(count, tol, basis, adjoint, disturb), **serving)
