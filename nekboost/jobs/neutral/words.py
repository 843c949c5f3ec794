"""What an onset on the Jacobian or a neutral curve says, from its index."""

import math
from typing import Any

from nekboost.jobs.modes.mode import Mode, doubts
from nekboost.state.wavenumbers import wave_in_words


def curve_verdict(curve: dict[str, Any]) -> str:
    points = curve["points"]
    sentences = [_onset(curve, point) for point in points[:1]]
    if curve["over"] and curve["over"] != "wavenumber" and points:
        sentences[0] = f"At {curve['over']} = {points[0]['over']:g}: {sentences[0]}"
    for point in (point for point in points if point["extremum"]):
        where = wave_in_words(point["wavenumber"], curve["axisymmetric"])
        sentences.append(f"The curve has an extremum at {_value(curve, point)} and {where}.")
    return " ".join(sentences)


def curve_doubts(curve: dict[str, Any]) -> list[str]:
    points = curve["points"]
    worst = sorted(points, key=lambda point: point["unresolved"])[-1:]
    warnings = [
        doubt
        for point in worst
        for doubt in doubts(
            [Mode(0j, 0.0, True, unresolved=point["unresolved"])], f" at {_value(curve, point)}"
        )
    ]
    if curve["over"] and (count := sum(bool(point["unstable"]) for point in points)):
        warnings.append(
            f"at {count} of the {len(points)} points other modes grow already, so the flow is "
            "unstable on both sides of the curve. The column `unstable` counts them."
        )
    return warnings


def _onset(curve: dict[str, Any], point: dict[str, Any]) -> str:
    if point["kind"] == "fold":
        return f"The branch folds at {_value(curve, point)}."
    what = "A further mode crosses" if point["unstable"] else "Stability changes"
    where = f" and {wave_in_words(point['wavenumber'], curve['axisymmetric'])}" * bool(
        curve["wavenumbers"]
    )
    omega = point["angular_frequency"]
    how = (
        f"a Hopf bifurcation, at angular frequency {omega:.5g}" if omega else "a steady bifurcation"
    )
    among = f" This is about {curve['disturbances']} only."
    return f"{what} at {_value(curve, point)}{where}: {how}.{among}"


def _value(curve: dict[str, Any], point: dict[str, Any]) -> str:
    value, error = point["parameter"], point["uncertainty"]
    digits = math.ceil(math.log10(abs(value) / error)) + 1 if value and error else 7
    return f"{curve['parameter']} = {value:.{min(max(digits, 3), 8)}g}" + f" ± {error:.1g}" * bool(
        error
    )
