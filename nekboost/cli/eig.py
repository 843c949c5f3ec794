from typing import Any

import click

from nekboost.cli.options import NUMBER, POSITIVE, mode_options, reading, run_options_but
from nekboost.cli.sensitivity import sensitive_eig, sensitivity_option
from nekboost.cli.serving import WITH_SOLVER, serve, solver_options
from nekboost.cli.wavenumber import wavenumber_option
from nekboost.nek.case_settings import resolve_settings
from nekboost.server.antisymmetric import AntisymmetricEig
from nekboost.server.eig import Eig
from nekboost.server.waves import WaveEig
from nekboost.state.mirrors import Mirror
from nekboost.state.wavenumbers import Wavenumbers

_PLANE = reading(Mirror.parse)


@click.command(context_settings=WITH_SOLVER)
@mode_options
@click.option(
    "--tol",
    metavar="X",
    callback=POSITIVE,
    help="Residual of each mode, in the units of a growth rate. Automatic if unset.",
)
@wavenumber_option
@click.option(
    "--antisymmetric",
    metavar="PLANE",
    multiple=True,
    callback=lambda context, option, texts: [_PLANE(context, option, text) for text in texts],
    help="Find the modes that are antisymmetric about a symmetry plane, such as z=0. Repeatable.",
)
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
    antisymmetric: list[Mirror],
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
        nekboost eig --antisymmetric z=0 -- ./nek5000

    It converges the base flow first, or takes it from a run in the same --out; the options from
    --method on are those of `run`. Without a command it waits for the solver, as `serve` does.
    The exit code is 0 only if every mode converged.
    """
    if antisymmetric and (wavenumber or sensitivity or disturb is not None or basis):
        raise click.UsageError(
            "--antisymmetric takes no --wavenumber, --sensitivity, --disturb or --basis. "
            "Those need a mesh of both sides of the plane."
        )
    if wavenumber and (disturb is not None or basis):
        raise click.UsageError(
            "3D modes take no --basis or --disturb. `nekboost extrude --disturb A` writes the "
            "disturbed flow in 3D."
        )
    if wavenumber and sensitivity:
        raise click.UsageError("3D modes take no --sensitivity. --adjoint gives their wavemakers.")
    settings = resolve_settings(flags | ({"tol": base_tol} if base_tol else {}))
    if antisymmetric:
        serve(settings, analysis=AntisymmetricEig(antisymmetric, count, tol, adjoint), **serving)
    if wavenumber:
        serve(settings, analysis=WaveEig(wavenumber, count, tol, adjoint), **serving)
    if sensitivity:
        serve(settings, analysis=sensitive_eig(count, tol, basis, disturb), **serving)
    serve(settings, analysis=Eig(count, tol, basis, adjoint, disturb), **serving)
