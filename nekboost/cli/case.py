"""`nekboost case`: write a complete Nek5000 case."""

from pathlib import Path
from typing import Any

import click

from nekboost.cases import cavity, cylinder, expansion, layers, roughness, sphere, step

_folder = click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
_elements = click.option("--elements", default=8, show_default=True, help="Along each side.")


@click.group("case")
def command() -> None:
    """Write a complete Nek5000 case, with its mesh and the shim."""


@command.command("cylinder")
@_folder
@click.option("--re", "reynolds", default=100.0, show_default=True, help="U∞ D / ν.")
@click.option(
    "--size",
    type=click.Choice(list(cylinder.SIZES)),
    default="quick",
    show_default=True,
    help="quick runs in a minute or two; accurate has a wide domain and a finer mesh.",
)
def write_cylinder(folder: Path, reynolds: float, size: str) -> None:
    """Two-dimensional flow past a cylinder, unstable above Re ≈ 47."""
    case = cylinder.write_cylinder(folder, reynolds, size)
    _describe_plane_case(f"Cylinder at Re = {reynolds:g}", case, folder)


@command.command("sphere")
@_folder
@click.option("--re", "reynolds", default=220.0, show_default=True, help="U∞ D / ν.")
def write_sphere(folder: Path, reynolds: float) -> None:
    """Axisymmetric flow past a sphere, unstable in 3D above Re ≈ 213."""
    case = sphere.write_sphere(folder, reynolds)
    _describe_plane_case(f"Sphere at Re = {reynolds:g}", case, folder, "eig --wavenumber 1")


@command.command("cavity")
@_folder
@click.option("--re", "reynolds", default=1000.0, show_default=True, help="Lid speed × side / ν.")
@_elements
def write_cavity(folder: Path, reynolds: float, elements: int) -> None:
    """A square cavity with a sliding lid."""
    case = cavity.write_lid_driven(folder, reynolds, elements)
    _describe_plane_case(f"Lid-driven cavity at Re = {reynolds:g}", case, folder)


@command.command("convection")
@_folder
@click.option("--ra", "rayleigh", default=1e6, show_default=True, help="Rayleigh number.")
@_elements
def write_convection(folder: Path, rayleigh: float, elements: int) -> None:
    """A square cavity of air between a hot and a cold side wall."""
    case = cavity.write_heated(folder, rayleigh, elements)
    _describe_plane_case(f"Heated cavity at Ra = {rayleigh:g}", case, folder)


@command.command("channel")
@_folder
@click.option("--re", "reynolds", default=7500.0, show_default=True, help="U h / ν at the centre.")
@click.option("--alpha", default=1.0, show_default=True, help="The wavenumber of the box.")
def write_channel(folder: Path, reynolds: float, alpha: float) -> None:
    """Plane Poiseuille flow in a periodic box, unstable above Re ≈ 5772."""
    case = layers.write_channel(folder, reynolds, alpha)
    _describe_plane_case(f"Channel at Re = {reynolds:g}", case, folder, "eig")


@command.command("benard")
@_folder
@click.option("--ra", "rayleigh", default=2000.0, show_default=True, help="Rayleigh number.")
@click.option("--wavenumber", default=3.117, show_default=True, help="Of the roll in the box.")
def write_benard(folder: Path, rayleigh: float, wavenumber: float) -> None:
    """Air between rigid plates, heated from below, unstable above Ra ≈ 1708."""
    case = layers.write_benard(folder, rayleigh, wavenumber)
    _describe_plane_case(f"Rayleigh-Bénard at Ra = {rayleigh:g}", case, folder, "eig")


@command.command("expansion")
@_folder
@click.option(
    "--re", "reynolds", default=60.0, show_default=True, help="Peak speed × inlet height / ν."
)
def write_expansion(folder: Path, reynolds: float) -> None:
    """A channel that widens threefold, whose jet leans to one wall above Re ≈ 81."""
    case = expansion.write_expansion(folder, reynolds)
    _describe_plane_case(
        f"Sudden expansion at Re = {reynolds:g}",
        case,
        folder,
        "branch --param re --to 120 --switch",
    )


@command.command("step")
@_folder
@click.option("--re", "reynolds", default=500.0, show_default=True, help="Peak inflow × step / ν.")
@click.option("--upstream", default=10.0, show_default=True, help="From the step to the inflow.")
@click.option("--downstream", default=50.0, show_default=True, help="And to the outflow.")
def write_step(folder: Path, reynolds: float, upstream: float, downstream: float) -> None:
    """A backward-facing step, which is stable and yet amplifies disturbances."""
    case = step.write_step(folder, reynolds, upstream, downstream)
    _describe_plane_case(f"Backward-facing step at Re = {reynolds:g}", case, folder)


@command.command("roughness")
@_folder
@click.option(
    "--re-k",
    default=roughness.RoughnessOptions.re_k,
    show_default=True,
    help="U(k) k / ν, with the undisturbed velocity at the hemisphere's tip.",
)
@click.option(
    "--k-over-delta",
    default=roughness.RoughnessOptions.k_over_delta,
    show_default=True,
    help="Height over the undisturbed displacement thickness at the hemisphere's centre.",
)
@click.option(
    "--size",
    type=click.Choice(list(roughness.SIZES)),
    default=roughness.RoughnessOptions.size,
    show_default=True,
    help="Sets the mesh, and the defaults of the domain and of --lx1.",
)
@click.option("--upstream", type=float, help="From the centre to the inflow, in k.")
@click.option("--downstream", type=float, help="From the centre to the outflow, in k.")
@click.option("--height", type=float, help="From the plate to the top, in k.")
@click.option("--half-width", type=float, help="From the centre to the side, in k.")
@click.option(
    "--full-span/--half-span",
    help="The half span (default) costs half as much and admits only symmetric flow.",
)
@click.option("--element/--no-element", default=True, help="Leave it out to check the bare plate.")
@click.option("--lx1", type=int, help="Points along an element's edge: the polynomial order + 1.")
def write_roughness(folder: Path, **options: Any) -> None:
    """A hemisphere of height k on a flat plate in a Blasius boundary layer."""
    case = roughness.write_roughness(folder, roughness.RoughnessOptions(**options))
    body = "Hemisphere" if case["element"] else "Bare plate"
    side = f"{-case['half_width']:g}" if case["full_span"] else "0"
    click.echo(
        f"{body} at Re_k = {case['re_k']:g}, k/δ* = {case['k_over_delta']:g}\n"
        f"  flow    Re∞ = U∞ k/ν = {case['reynolds']:.6g}, "
        f"δ* = {case['displacement_thickness']:.4g} k, "
        f"leading edge at x = {case['leading_edge_x']:.4g} k\n"
        f"  domain  x from {-case['upstream']:g} to {case['downstream']:g}, "
        f"y up to {case['height']:g}, z from {side} to {case['half_width']:g}\n"
        f"  mesh    {case['elements']:,} elements, lx1 = {case['lx1']}, "
        f"{case['points']:,} points, Δt = {case['dt']:g}\n"
        f"  memory  about {case['solver_bytes'] / 1e9:.1f} GB for Nek5000, "
        f"and {roughness.factor_bytes(case['points']) / 1e9:,.1f} GB for nekboost; "
        f"with {case['server_bytes'] / 1e9:.1f} GB it takes strides, which are slower"
    )
    _say_what_follows(folder, max(case["min_ranks"], 2))


def _describe_plane_case(title: str, case: dict[str, Any], folder: Path, job: str = "run") -> None:
    click.echo(
        f"{title}: {case['elements']:,} elements, lx1 = {case['lx1']}, "
        f"{case['points']:,} points, Δt = {case['dt']:g}"
    )
    _say_what_follows(folder, job=job)


def _say_what_follows(folder: Path, ranks: int = 2, job: str = "run") -> None:
    click.echo(
        f"Written to {folder}. Build it there as you always do, then:\n"
        f"    nekboost {job} -- mpirun -np {ranks} ./nek5000"
    )
