"""The quantities of report.json as labelled rows, for the terminal and for the HTML page."""

import math
from typing import Any

from nekboost.post.reports.gain_rows import gain_sections
from nekboost.post.reports.orbit_rows import orbit_rows
from nekboost.post.reports.wave_rows import wave_rows
from nekboost.quantities import format_eigenvalue
from nekboost.state.mirrors import in_words

Row = tuple[str, str]


def number(value: Any, digits: int = 5) -> str:
    if isinstance(value, list):
        return "(" + ", ".join(number(item, digits) for item in value) + ")"
    if isinstance(value, float):
        return f"{value + 0.0:.{digits}g}"
    return "n/a" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def setup_rows(report: dict[str, Any]) -> list[Row]:
    field, mesh, fluid, run = (report[key] for key in ("field", "mesh", "fluid", "run"))
    kind = "axisymmetric" if mesh["axisymmetric"] else f"{mesh['dimension']}D"
    kind += " with swirl" * mesh["swirl"]
    rows = [
        ("Field", str(field["path"])),
        ("Contents", f"{', '.join(field['variables'])} in {field['bits']} bits, "
         f"at t = {number(field['time'])}"),
        ("Mesh", f"{kind}, {mesh['elements']:,} elements, lx1 = {mesh['lx1']}, "
         f"{mesh['points']:,} points"),
    ]  # fmt: skip
    if fluid["viscosity"]:
        rows.append(("Re = 1/ν", f"{number(fluid['reynolds_number'], 6)}, from {fluid['source']}"))
    if run:
        outcome = f"{run['status']} after {number(run['steps'])} steps"
        rows.append(("Run", f"{outcome}, residual {number(run['residual'], 3)}"))
    return rows


def stability_rows(report: dict[str, Any]) -> list[Row]:
    return mode_rows(report["stability"], report) + wave_rows(report)


def mode_rows(found: dict[str, Any], report: dict[str, Any]) -> list[Row]:
    rows = [("Verdict", found["verdict"])]
    for count, mode in enumerate(found["modes"], start=1):
        state = f"residual {number(mode['residual'], 2)}"
        if not mode["converged"]:
            state += ", NOT converged"
        elif "uncertainty" in mode:
            state += f", uncertainty {number(mode['uncertainty'], 2)}"
        rows.append((f"Mode {count}", f"{format_eigenvalue(mode)}, {state}"))
        if "adjoint" in mode:
            rows.append((f"Adjoint {count}", format_eigenvalue(mode["adjoint"])))
        if peak := mode.get("wavemaker"):
            where = position(peak["max_at"], report)
            rows.append((f"Wavemaker {count}", f"at most {number(peak['max'], 3)}, at {where}"))
    return rows


def body_rows(body: dict[str, Any]) -> list[Row]:
    rows = []
    for name in ("drag", "lift"):
        key = f"{name}_coefficient"
        parts = [
            f"{part} {number(body[f'{key}_{part}'])}"
            for part in ("pressure", "viscous")
            if f"{key}_{part}" in body
        ]
        if key in body:
            rows.append(
                (f"{name.title()} coefficient", f"{number(body[key])} ({', '.join(parts)})")
            )
        elif parts:
            rows.append((f"{name.title()} coefficient", f"only in part: {parts[0]}"))
    if reference := body.get("reference"):
        values = (number(reference[key]) for key in ("velocity", "area", "density"))
        rows.append(("Reference values", "U = {}, A = {}, ρ = {}".format(*values)))
    rows += load_rows(body)
    if "recirculation_length" in body:
        length = number(body["recirculation_length"])
        rows.append(("Recirculation length", f"{length}, from the rear of the body"))
    return rows


def position(point: list[float], report: dict[str, Any]) -> str:
    size = max(b - a for a, b in zip(report["mesh"]["lower"], report["mesh"]["upper"], strict=True))
    return number([_rounded(value, size) for value in point])


def _rounded(value: float, size: float) -> float:
    """To a millionth of `size`, so that round-off reads as zero."""
    return round(value, 6 - math.ceil(math.log10(size or 1)))


def load_rows(loads: dict[str, Any]) -> list[Row]:
    part = next((key for key in ("total", "viscous", "pressure") if key in loads["force"]), None)
    if part is None:
        return []
    label = "{}" if part == "total" else f"{{}}, {part} part"
    about = number([round(value, 6) for value in loads["torque_about"]])
    return [
        (label.format("Force"), number(loads["force"][part])),
        (label.format("Torque"), f"{number(loads['torque'][part], 7)} about {about}"),
    ]


def moving_wall_rows(wall: dict[str, Any]) -> list[Row]:
    motion = f"speed up to {number(wall['speed'])}"
    if wall["angular_velocity"] is not None:
        motion += f", angular velocity {number(wall['angular_velocity'])}"
    return [("Motion", motion), *load_rows(wall)]


def heat_rows(report: dict[str, Any]) -> list[Row]:
    heat, rows = report["heat"], []
    if "nusselt_number" in heat:
        length, difference = map(number, heat["reference"].values())
        rows.append(
            (
                "Nusselt number",
                f"{number(heat['nusselt_number'])}, with L = {length}, ΔT = {difference}",
            )
        )
    if "net_heat_rate" in heat:
        rows.append(("Net heat into the fluid", number(heat["net_heat_rate"])))
    names = {"temperature": "T", "nusselt_number": "Nu", "heat_flux": "flux into the fluid"}
    span = report["extremes"]["T"]["max"] - report["extremes"]["T"]["min"]
    for count, wall in enumerate(heat["walls"], start=1):
        wall = wall | {"temperature": _rounded(wall["temperature"], span)}
        shown = names if "heat_flux" in wall else names | {"temperature_gradient": "∂T/∂n"}
        values = (f"{name} = {number(wall[key])}" for key, name in shown.items() if key in wall)
        where = position(wall["centre"], report)
        rows.append((f"Heated wall {count}", f"at {where}: {', '.join(values)}"))
    return rows


def vortex_rows(report: dict[str, Any]) -> list[Row]:
    stream = report["stream_function"]
    rows = [
        (
            f"Vortex {count}",
            f"at {position([vortex['x'], vortex['y']], report)}: ψ = {number(vortex['value'], 6)}, "
            f"ω = {number(vortex['vorticity'])}",
        )
        for count, vortex in enumerate(stream["vortices"], start=1)
    ]
    span = stream["max"] - stream["min"]
    low, high = (number(_rounded(stream[key], span)) for key in ("min", "max"))
    return [("Range of ψ", f"{low} to {high}"), *rows]


def separation_rows(report: dict[str, Any]) -> list[Row]:
    return [
        (f"Wall {point['wall']}, {point['kind']}", position([point["x"], point["y"]], report))
        for point in report["separation"]["points"]
    ]


def flow_rows(report: dict[str, Any]) -> list[Row]:
    divergence, resolution = report["divergence"], report["resolution"]
    return [
        ("Kinetic energy", f"{number(report['kinetic_energy'], 7)} "
         f"in a volume of {number(report['volume'], 7)}"),
        ("Divergence", f"RMS {number(divergence['rms'], 2)}, "
         f"{number(divergence['relative'], 2)} of the velocity gradient"),
        ("Highest Legendre modes", f"{number(resolution['max'], 2)} of the top speed at worst "
         f"(element {resolution['worst_element']}), median {number(resolution['median'], 2)}"),
        ("Walls", f"{report['walls']['faces']:,} faces at rest, from {report['walls']['source']}"),
    ]  # fmt: skip


def roughness_rows(roughness: dict[str, Any]) -> list[Row]:
    rows = []
    if "height" in roughness:
        rows.append(("Element", f"k = {number(roughness['height'])} at x = {roughness['x']:.4f}"))
    for key, label in (("from_blasius", "Blasius layer"), ("measured_at_side", "Measured at side")):
        if numbers := roughness.get(key):
            re_k, ratio = number(numbers.get("re_k"), 4), number(numbers["k_over_delta"], 4)
            rows.append((label, f"Re_k = {re_k}, k/δ* = {ratio}"))
    layer = roughness.get("blasius")
    if layer and (deviation := layer["largest_displacement_deviation"]) is not None:
        where = f"along the {layer['compared_line']} line"
        rows.append(("δ* against Blasius", f"within {deviation:.2%} {where}"))
    for name, region in roughness.get("reversed_flow", {}).items():
        text = "none"
        if region:
            text = f"least u {number(region['min_u'], 3)}, volume {number(region['volume'], 3)}"
        if region and "x_start" in region:
            start, end, height = (number(region[key], 3) for key in ("x_start", "x_end", "height"))
            text = f"x from {start} to {end}, height {height}, {text}"
        rows.append((f"Reversed flow {name}", text))
    if streaks := roughness.get("streak_amplitude"):
        peak, at, last = (number(streaks[key], 3) for key in ("max", "max_at_x", "at_outlet"))
        rows.append(("Streak amplitude", f"{peak} U∞ at x = {at}, {last} U∞ at the outlet"))
    return rows


def sections(report: dict[str, Any]) -> list[tuple[str, list[Row]]]:
    bodies = report["bodies"]
    found = [("Input", setup_rows(report))]
    if "orbit" in report:
        found.append(("Periodic flow", orbit_rows(report["orbit"])))
    if "stability" in report:
        found.append(("Stability", stability_rows(report)))
        for odd in report["stability"].get("antisymmetric", ()):
            title = f"Modes antisymmetric about {in_words(odd['planes'])}"
            found.append((title, mode_rows(odd, report)))
    found += gain_sections(report, position)
    for count, body in enumerate(bodies, start=1):
        centre = [round((a + b) / 2, 4) for a, b in zip(body["lower"], body["upper"], strict=True)]
        found.append(
            ("Body" if len(bodies) == 1 else f"Body {count} at {number(centre)}", body_rows(body))
        )
    for count, wall in enumerate(report["moving_walls"], start=1):
        title = f"Moving wall {count} at {position(wall['centre'], report)}"
        found.append((title, moving_wall_rows(wall)))
    if report["walls"]["faces"] and (report["moving_walls"] or not bodies):
        found.append(("Walls at rest", load_rows(report["walls"])))
    if "heat" in report:
        found.append(("Heat transfer", heat_rows(report)))
    z = report["separation"]["plane_z"]
    title = "Separation and attachment" + ("" if z is None else f" in the plane z = {z:.4g}")
    found.append((title, separation_rows(report)))
    if "stream_function" in report:
        found.append(("Stream function", vortex_rows(report)))
    if "roughness" in report:
        found.append(("Boundary layer", roughness_rows(report["roughness"])))
    found.append(("Whole field", flow_rows(report)))
    return [(title, rows) for title, rows in found if rows]
