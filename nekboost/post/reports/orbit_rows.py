"""An orbit's part of report.json as labelled rows."""

from typing import Any


def orbit_rows(orbit: dict[str, Any]) -> list[tuple[str, str]]:
    which = "the mean over one period" if orbit["field"] == "mean" else "one snapshot"
    rows = [
        ("This field", f"{which}; the sections below are of it alone"),
        ("Period", f"{orbit['period']:.7g}{', forced' * orbit['forced']}"),
        ("Frequency", f"{orbit['frequency']:.7g}"),
    ]
    if "strouhal_number" in orbit:
        scales = "L = {length:.5g}, U = {velocity:.5g}".format(**orbit["reference"])
        rows.append(("Strouhal number", f"{orbit['strouhal_number']:.6g}, with {scales}"))
    for name, values in orbit["forces"].items():
        text = "mean {mean:.5g}, from {min:.5g} to {max:.5g}, RMS about the mean {rms:.4g}"
        rows.append((name.replace("_", " ").capitalize(), text.format(**values)))
    rows += [("Verdict", orbit["verdict"])] * bool(orbit["verdict"])
    for number, own in enumerate(orbit["multipliers"], 1):
        value = f"{own['real']:.6g}" + f" ± {own['imag']:.6g}i" * bool(own["imag"])
        state = f"uncertainty {own['uncertainty']:.1e}" if own["converged"] else "NOT converged"
        rows.append((f"Multiplier {number}", f"{value}, {own['kind'].replace('_', ' ')}, {state}"))
    return rows
