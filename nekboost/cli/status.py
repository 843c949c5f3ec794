import json
from pathlib import Path

import click

from nekboost.cli.display import show_summary
from nekboost.nek.case_settings import resolve_settings
from nekboost.storage.folder import current_summary


@click.command()
@click.argument("out", required=False, type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print the whole summary as JSON.")
def command(out: Path | None, as_json: bool) -> None:
    """Show how a run stands, or how it ended. OUT is its folder (nekboost.out)."""
    summary = current_summary(out or resolve_settings({}).out)
    if as_json:
        click.echo(json.dumps(summary, indent=2))
    else:
        show_summary(summary)
