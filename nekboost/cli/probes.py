"""`nekboost probes`: frequency and growth rate from a .his file."""

import math
from pathlib import Path

import click

from nekboost.post.quantities.oscillation import oscillations
from nekboost.post.reading.probe_history import read_probes


@click.command("probes")
@click.argument("history", metavar="FILE.his", type=click.Path(path_type=Path))
@click.option("--from", "start", type=float, default=-math.inf, help="Leave out earlier times.")
@click.option("--to", "stop", type=float, default=math.inf, help="Leave out later times.")
def command(history: Path, start: float, stop: float) -> None:
    """Frequency and growth rate at the probes of a time-marching run.

    Fits exp(σt) cos(2πft + φ) to the velocity v at each probe. In the ready cases f is the
    Strouhal number. Trust σ only where the misfit is small.
    """
    probes = read_probes(history, start, stop)
    click.echo(f"t = {probes.time[0]:g} to {probes.time[-1]:g}")
    click.echo(f"{'probe':<20}{'frequency':>11}{'growth rate':>13}{'amplitude':>11}{'misfit':>9}")
    for position, fit in zip(probes.positions, oscillations(probes), strict=True):
        place = ", ".join(f"{coordinate:g}" for coordinate in position)
        if fit is None:
            click.echo(f"{place:<20}  fewer than two periods of any oscillation")
        else:
            click.echo(
                f"{place:<20}{fit.frequency:>11.4f}{fit.growth_rate:>+13.4f}"
                f"{fit.amplitude:>11.2e}{fit.misfit:>9.1%}"
            )
