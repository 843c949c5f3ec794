import click

from nekboost.cli.gain_options import gain_command, values
from nekboost.cli.options import reading
from nekboost.cli.serving import WITH_SOLVER
from nekboost.server.gains import Resolvent


@click.command(context_settings=WITH_SOLVER)
@click.option(
    "--omega",
    "values",
    metavar="LIST",
    callback=reading(values),
    help="The force's angular frequencies: 0.4,0.5 or FIRST:LAST:COUNT.",
)
@gain_command(Resolvent)
def command() -> None:
    """Find the harmonic force to which the base flow responds most.

    \b
        nekboost resolvent --omega 0.1:1:10 -- mpirun -np 4 ./nek5000

    It converges the base flow first, or takes it from a run in the same --out; the options from
    --method on are those of `run`. --resume goes on, and adds any new frequencies to the table.
    """
