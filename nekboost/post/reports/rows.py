"""The quantities of report.json as labelled rows, for the terminal and for the HTML page."""

from typing import Any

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
    if "total" in body["force"]:
        rows.append(("Force", number(body["force"]["total"])))
    if "recirculation_length" in body:
        length = number(body["recirculation_length"])
        rows.append(("Recirculation length", f"{length}, from the rear of the body"))
    return rows


def flow_rows(report: dict[str, Any]) -> list[Row]:
    divergence, resolution = report["divergence"], report["resolution"]
    return [
        ("Kinetic energy", f"{number(report['kinetic_energy'], 7)} "
         f"in a volume of {number(report['volume'], 7)}"),
        ("Divergence", f"RMS {number(divergence['rms'], 2)}, "
         f"{number(divergence['relative'], 2)} of the velocity gradient"),
        ("Highest Legendre modes", f"{number(resolution['max'], 2)} of the top speed at worst "
         f"(element {resolution['worst_element']}), median {number(resolution['median'], 2)}"),
        ("Walls", f"{report['walls']['faces']:,} faces, from {report['walls']['source']}"),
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
    for count, body in enumerate(bodies, start=1):
        centre = [round((a + b) / 2, 4) for a, b in zip(body["lower"], body["upper"], strict=True)]
        found.append(
            ("Body" if len(bodies) == 1 else f"Body {count} at {number(centre)}", body_rows(body))
        )
    if "roughness" in report:
        found.append(("Boundary layer", roughness_rows(report["roughness"])))
    found.append(("Whole field", flow_rows(report)))
    return [(title, rows) for title, rows in found if rows]
