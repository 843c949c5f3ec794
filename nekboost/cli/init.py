"""`nekboost init`: add the shim to an existing case."""

import sys
from pathlib import Path

import click

from nekboost.nek.usr_init import plan_init
from nekboost.resources import SHIM_NAME

_DIFF_COLOURS = {"+": "green", "-": "red", "@": "cyan"}


@click.command()
@click.argument("location", metavar="[DIR]", default=".", type=click.Path(path_type=Path))
@click.option("--dry-run", is_flag=True, help="Show the changes and write nothing.")
def command(location: Path, dry_run: bool) -> None:
    """Add the shim to a Nek5000 case, or bring it up to date.

    Copies nekboost.inc into DIR (default: this folder), includes it in the .usr file and calls
    it from userchk. Each file that changes is backed up first. Where DIR holds several .usr
    files, name one in its place.
    """
    plan = plan_init(location)
    backups = [None] * len(plan.changes) if dry_run else plan.apply()
    for change, backup in zip(plan.changes, backups, strict=True):
        if change.path.name != SHIM_NAME:
            for line in change.diff():
                _say(line, _DIFF_COLOURS.get(line[:1]))
        if dry_run:
            _say(f"Would {'write' if change.before is None else 'update'} {change.path}")
        elif backup:
            _say(f"Updated {change.path} (backup: {backup.name})")
        else:
            _say(f"Wrote {change.path}")
    for note in plan.notes:
        _say(f"Note: {note}", "yellow")
    if not plan.changes:
        _say(f"{plan.usr} already has the current shim. Nothing changed.")
    elif not dry_run:
        _say("Rebuild the case as usual, then start it: nekboost run -- mpirun -np 4 ./nek5000")


def _say(text: str, colour: str | None = None) -> None:
    # A comment or a path may hold control characters, or letters that the terminal lacks.
    text = "".join(c if c.isprintable() or c == "\t" else "?" for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    click.secho(text.encode(encoding, errors="replace").decode(encoding), fg=colour)
