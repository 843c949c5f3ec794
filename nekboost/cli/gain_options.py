"""The options that `growth` and `resolvent` share."""

import functools
from collections.abc import Callable
from typing import Any

import click
import numpy as np

from nekboost import quantities
from nekboost.cli.options import POSITIVE, Command, reading, run_options_but
from nekboost.cli.serving import serve, solver_options
from nekboost.cli.wavenumber import wavenumber_option
from nekboost.nek.case_settings import resolve_settings
from nekboost.server.gains import GainAnalysis

_MOST_VALUES = 1000


def values(text: str) -> list[float]:
    """Of numbers and of FIRST:LAST:COUNT, separated by commas."""
    found = []
    try:
        for word in text.split(","):
            if ":" not in word:
                found += quantities.reals(word)
                continue
            first, last, count = word.split(":")
            if not 2 <= quantities.whole(count) <= _MOST_VALUES:
                raise ValueError
            steps = np.linspace(
                quantities.real(first), quantities.real(last), quantities.whole(count)
            )
            found += [float(f"{value:.12g}") for value in steps]
    except ValueError:
        found = []
    if not found:
        raise ValueError(
            f"is not a list like 10,30,58, or FIRST:LAST:COUNT with a count of 2 to {_MOST_VALUES}"
        )
    return found


def _box(text: str) -> list[float]:
    limits = quantities.reals(text)
    if len(limits) not in (2, 4, 6) or not all(np.diff(limits)[::2] > 0):
        raise ValueError("is not XMIN,XMAX[,YMIN,YMAX[,ZMIN,ZMAX]], each least below its greatest")
    return limits


def _weights(text: str) -> list[float]:
    if not (weights := quantities.reals(text)) or min(weights) < 0:
        raise ValueError("is not a list of weights of 0 or more")
    return weights


def _tolerance(text: str) -> float:
    if not 1e-10 <= (tol := quantities.real(text)) <= 1e-2:
        raise ValueError("does not lie between 1e-10 and 0.01")
    return tol


_OPTIONS = (
    click.option(
        "--count",
        type=click.IntRange(1, 50),
        metavar="K",
        help="Gains to find at each value, the largest first.  [default: 1]",
    ),
    click.option("--peak", is_flag=True, default=None, help="Also find where the gain is largest."),
    wavenumber_option,
    click.option(
        "--input-box",
        metavar="XMIN,XMAX,YMIN,YMAX",
        callback=reading(_box),
        help="Where the input may lie. Add a range in z, or leave out that in y.",
    ),
    click.option(
        "--response-box", metavar="...", callback=reading(_box), help="Where the response counts."
    ),
    click.option(
        "--scalar-weight",
        metavar="W[,W...]",
        callback=reading(_weights),
        help="The energy is ∫ρ|u|² + W ∫ρc T². One for all scalars, or for each.  [default: 0]",
    ),
    click.option(
        "--tol",
        metavar="X",
        callback=reading(_tolerance),
        help="Relative residual of each gain.  [default: 1e-4, or 1e-3 by time steps]",
    ),
    click.option(
        "--check/--no-check",
        default=None,
        help="Hold each of the Jacobian's gains against the case's own steps.  [default: check]",
    ),
    click.option("--base-tol", metavar="X", callback=POSITIVE, help="Residual of the base flow."),
    run_options_but("tol", "run_past_end"),
    solver_options,
)


def gain_command(analysis: type[GainAnalysis]) -> Callable[[Command], Command]:
    """For a command that has only its help, and an option that passes `values`."""

    def decorate(described: Command) -> Command:
        @functools.wraps(described)
        def command(flags: dict[str, Any], base_tol: float | None, **options: Any) -> None:
            serving = {name: options.pop(name) for name in ("solver", "wait", "sharded")}
            settings = resolve_settings(flags | ({"tol": base_tol} if base_tol else {}))
            wavenumber = options.pop("wavenumber")
            serve(settings, analysis=analysis(options, wavenumber), **serving)

        return functools.reduce(lambda own, option: option(own), reversed(_OPTIONS), command)

    return decorate
