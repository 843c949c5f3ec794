"""The options that `run`, `serve` and `mock` share."""

import functools
from collections.abc import Callable
from typing import Any

import click

from nekboost.settings import OPTIONS, flag

_SHOWN_DEFAULTS = {"checkpoint_every": "30m", "timeout": "120s"}


def _reader(name: str) -> Callable[[click.Context, click.Parameter, Any], Any]:
    def read(context: click.Context, parameter: click.Parameter, text: Any) -> Any:
        if text is None or isinstance(text, bool):
            return {name: text} if text else {}
        try:
            return {name: OPTIONS[name].metadata["read"](text)}
        except ValueError as error:
            raise click.BadParameter(f"{text!r} {error}.") from None

    return read


def run_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Passes `flags`, the settings that the user gave, for `resolve_settings`."""

    @functools.wraps(command)
    def collect(**arguments: Any) -> Any:
        flags = {key: value for name in OPTIONS for key, value in arguments.pop(name).items()}
        return command(flags=flags, **arguments)

    for name, option in reversed(OPTIONS.items()):
        is_switch = option.default is False
        default = _SHOWN_DEFAULTS.get(name, option.default)
        shown = "" if is_switch or default is None else f"  [default: {default}]"
        click.option(
            flag(name),
            name,
            is_flag=is_switch,
            metavar=option.metadata["metavar"] or None,
            callback=_reader(name),
            help=option.metadata["help"] + shown,
        )(collect)
    return collect
