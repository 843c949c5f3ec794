"""What `eig` needs for --sensitivity."""

import click

from nekboost.server.sensitivity import SensitiveEig

sensitivity_option = click.option(
    "--sensitivity",
    is_flag=True,
    help="Add the adjoints, each eigenvalue's sensitivity to the base flow and to a steady force, "
    "and each mode's energy budget.",
)


def sensitive_eig(
    count: int | None, tol: float | None, basis: int | None, disturb: float | None
) -> SensitiveEig:
    # Only here, since the report's imports take longer than a small case.
    from nekboost.post.quantities.budget import energy_terms_of_files

    return SensitiveEig(count, tol, basis, disturb, energy_terms_of_files)
