"""The `nekboost` command. Each subcommand is the `command` of the module of its name."""

import importlib
from typing import Any

import click

from nekboost.errors import NekboostError
from nekboost.version import __version__

_COMMANDS = (
    "demo",
    "init",
    "case",
    "transfer",
    "run",
    "serve",
    "eig",
    "growth",
    "resolvent",
    "branch",
    "onset",
    "neutral",
    "orbit",
    "status",
    "plot",
    "post",
    "extrude",
    "diff",
    "probes",
    "panels",
    "mock",
)


class _Commands(click.Group):
    """Imports a subcommand only when it is used, and turns user errors into one message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return importlib.import_module(f"nekboost.cli.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except NekboostError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_code)
        except BrokenPipeError:
            raise
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            click.echo(
                f"Error: {where}{error.strerror or error}. "
                "Check the path, its permissions and the free space.",
                err=True,
            )
            ctx.exit(NekboostError.exit_code)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="nekboost")
def main() -> None:
    """Find the base flow of a Nek5000 case, stable or not, and study its stability."""
