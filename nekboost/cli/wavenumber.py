"""The option of the commands that can disturb a 2D flow in 3D."""

import click

from nekboost.cli.options import reading
from nekboost.state.wavenumbers import Wavenumbers

wavenumber_option = click.option(
    "--wavenumber",
    metavar="B",
    callback=reading(Wavenumbers.parse),
    help="Disturb a 2D flow by exp(iBz), or an axisymmetric one by exp(iBθ). "
    "A number, a list 1,2,3, or a range FROM:TO[:SAMPLES].",
)
