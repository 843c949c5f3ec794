"""What programs and job scripts can rely on, as plain data."""

import dataclasses
import inspect

import click

import nekboost
import nekboost.post
from nekboost.cli import main


def shown(value):
    return "a function" if callable(value) else repr(value)


def parameters(function):
    return [
        {
            "name": p.name,
            "kind": p.kind.name,
            "default": None if p.default is p.empty else shown(p.default),
        }
        for p in inspect.signature(function).parameters.values()
    ]


def python_names():
    """Each public name: its parameters if it can be called, and None otherwise."""
    found = {}
    for module in (nekboost, nekboost.post):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_error = isinstance(value, type) and issubclass(value, Exception)
            found[path] = parameters(value) if callable(value) and not is_error else None
            if dataclasses.is_dataclass(value):
                found |= {f"{path}.{field.name}": None for field in dataclasses.fields(value)}
            if isinstance(value, type) and not is_error:
                found |= {
                    f"{path}.{member}": parameters(what) if callable(what) else None
                    for member, what in inspect.getmembers(value)
                    if not member.startswith("_") or member in ("__call__", "__enter__", "__exit__")
                }
    return found


def commands(command=main, path="nekboost"):
    """Each command's arguments, by position, and its options, by every spelling."""
    context, own = click.Context(command), {}
    for position, parameter in enumerate(command.params):
        is_option = isinstance(parameter, click.Option)
        before = sum(isinstance(p, click.Argument) for p in command.params[:position])
        for name in parameter.opts + parameter.secondary_opts if is_option else [str(before)]:
            own[name] = {
                "values": 0 if is_option and parameter.is_flag else parameter.nargs,
                "repeats": parameter.multiple,
                "required": parameter.required,
                "choices": sorted(getattr(parameter.type, "choices", ())),
            }
    found = {path: own}
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        found |= commands(command.get_command(context, name), f"{path} {name}")
    return found
