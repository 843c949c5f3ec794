"""The options that several commands share."""

import functools
from collections.abc import Callable
from typing import Any

import click

from nekboost import quantities
from nekboost.settings import OPTIONS, flag

_SHOWN_DEFAULTS = {"checkpoint_every": "30m", "timeout": "120s"}


Command = Callable[..., Any]


def reading(read: Callable[[str], Any]) -> Callable[[click.Context, click.Parameter, Any], Any]:
    """An option's callback, from a function that raises ValueError."""

    def callback(context: click.Context, parameter: click.Parameter, text: Any) -> Any:
        try:
            return text if text is None or isinstance(text, bool) else read(text)
        except ValueError as error:
            raise click.BadParameter(f"{text!r} {error}.") from None

    return callback


NUMBER, POSITIVE = reading(quantities.real), reading(quantities.positive)


def run_options_but(*left_out: str) -> Callable[[Command], Command]:
    """Passes `flags`, the settings that the user gave, for `resolve_settings`."""
    options = {name: option for name, option in OPTIONS.items() if name not in left_out}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def collect(**arguments: Any) -> Any:
            flags = {key: value for name in options for key, value in arguments.pop(name).items()}
            return command(flags=flags, **arguments)

        for name, option in reversed(options.items()):
            is_switch = option.default is False
            default = _SHOWN_DEFAULTS.get(name, option.default)
            shown = "" if is_switch or default is None else f"  [default: {default}]"
            click.option(
                flag(name),
                name,
                is_flag=is_switch,
                metavar=option.metadata["metavar"] or None,
                callback=_if_given(name),
                help=option.metadata["help"] + shown,
            )(collect)
        return collect

    return decorate


run_options = run_options_but()


def _if_given(name: str) -> Callable[[click.Context, click.Parameter, Any], Any]:
    read = reading(OPTIONS[name].metadata["read"])
    return lambda context, parameter, text: (
        {} if text in (None, False) else {name: read(context, parameter, text)}
    )


basis_option = click.option(
    "--basis",
    type=click.IntRange(min=8),
    metavar="N",
    help="Krylov vectors to keep. 100, or what fits in memory, if unset.",
)


def mode_options(command: Command) -> Command:
    """Passes `count` and `basis`."""
    return click.option(
        "--count",
        type=click.IntRange(1, 200),
        metavar="K",
        help="Modes to find; a conjugate pair is one.  [default: 1]",
    )(basis_option(command))


def branch_options(command: Command) -> Command:
    """Passes `param`, `eig_tol` and `max_points`."""
    click.option(
        "--max-points", type=click.IntRange(1), default=200, show_default=True, metavar="N"
    )(command)
    click.option(
        "--eig-tol", metavar="X", callback=POSITIVE, help="As --tol of `eig`. Automatic if unset."
    )(command)
    return click.option(
        "--param",
        required=True,
        metavar="NAME",
        help="re, viscosity, conductivity or userParamNN.",
    )(command)
