import click

from nekboost.cli.gain_options import gain_command, values
from nekboost.cli.options import reading
from nekboost.cli.serving import WITH_SOLVER
from nekboost.server.gains import Growth


def _times(text: str) -> list[float]:
    if min(times := values(text)) <= 0:
        raise ValueError("has a time that is not positive")
    return times


@click.command(context_settings=WITH_SOLVER)
@click.option(
    "--time",
    "values",
    metavar="LIST",
    callback=reading(_times),
    help="The times over which it may grow: 10,30,58 or FIRST:LAST:COUNT.",
)
@gain_command(Growth)
def command() -> None:
    """Find the disturbance of the base flow whose energy grows most in a given time.

    \b
        nekboost growth --time 10,30,58 -- mpirun -np 4 ./nek5000

    It converges the base flow first, or takes it from a run in the same --out; the options from
    --method on are those of `run`. --resume goes on, and adds any new times to the table.
    """
