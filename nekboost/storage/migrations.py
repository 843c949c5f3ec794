"""Brings the values of a released checkpoint format up to the present one."""

import math
from collections.abc import Mapping
from typing import Any

Values = dict[str, Any]

_SCHEME = "step time clock cfl stride offset settling corrected flat"
#: For each part of a run, its attributes in format 2. `new=old` is one that had another name.
_OF_RUN = {
    "scheme": _SCHEME,
    "monitor": "residual rates path sizes=scales levels top_levels first_levels",
    "history": "sizes=weighted_scales corrections earlier_rejections",
    "corrector": "point_is radius uses_shift shift cycle_steps base_norm lowest_norm recent_top "
    "predicted_norm=promised_norm mispredictions=broken_promises failures=fruitless_cycles "
    "last_change",
    "ladder": "step_work=own_work decade_residual work=work_since_decade allowance_factor",
    "tolerances": "level=guide tight",
    "best": "residual=best_residual step=best_step sizes=best_scales",
    "recovery": "dampings rollbacks rollbacks_since_gain plain_until plain_residual=own_residual",
    "verification": "failures=failed_verifications",
    "stall": "gain_residual gain_step",
    "restart": "first_residual=first_start_residual",
    "strides.control": "chosen=stride_chosen too_long=strides_out_of_tune change",
    "stokes": "dt=stokes_dt iterations=stokes_iterations lowest=stokes_residual checked_rates "
    "missed_checks",
    "stokes.map": "renewed_at=stokes_renewed_at",
    "stokes.calibration": "ratio=calibration checked=checked_residual",
}
_OF_BRANCH = {
    "branch": "rows scale shortened counted",
    "tracer": "length heading failures cautious=wary",
    "solver": "task first_norm",
    "calibration": "ratio=calibration",
    "sizes": "sizes",
}
_CORRECTOR_ARRAYS = ("point", "base", "base_change", "lowest", "lowest_change")


def migrate(version: int, values: Values) -> dict[str, str]:
    """In place. Returns the stored name of each array that now has another."""
    if version < 3 and "progress" in values:
        progress = values.pop("progress")
        if not ("branch" in values or "modes" in values):
            if version == 1:
                _migrate_first_format(values, progress)
            return _migrate_run(values, progress)
        _migrate_analysis(values, progress)
    if version < 4 and "branch" in values:
        _migrate_branch(values["branch"], values["options"]["onset"])
    return {}


def _nested(flat: Mapping[str, Any], parts: Mapping[str, str]) -> Values:
    return {
        part: {
            word.split("=")[0]: flat[old]
            for word in words.split()
            if (old := word.split("=")[-1]) in flat
        }
        for part, words in parts.items()
    }


def _migrate_first_format(values: Values, progress: Values) -> None:
    """It knew only strides, and could stop amid OIFS steps `leap` times the case's."""
    values["settings"].setdefault("stepping", "strides")
    if (leap := progress.get("leap", 1)) == 1:
        return
    progress["clock"] = [progress["time"], *[progress["clock"][1] / leap] * 4]
    progress |= {"offset": 0, "settling": True, "corrected": False, "flat": True, "path": []}
    # Residuals of one scheme say nothing of the other's.
    progress |= dict.fromkeys(("best_residual", "gain_residual", "change"), math.inf)
    progress["gain_step"] = progress["step"]
    if values["history"]:
        values["history"]["scalars"]["pending"] = False


def _migrate_run(values: Values, flat: Values) -> dict[str, str]:
    parts = values["parts"] = _nested(flat, _OF_RUN)
    phase, share, settings = flat.get("stokes_phase"), flat.get("stokes_share"), values["settings"]
    values["windows"] = {"strides": values.pop("window"), "stokes": values.pop("stokes_window", 0)}
    parts["ladder"] |= {
        "turn": "stokes" if phase else "strides",
        "begun": True,
        "handed_over": phase != "stepping",
        "tried": ["stokes"] * bool(phase or flat.get("stokes_dt")),
        "spent": ["stokes"] * flat.get("stokes_spent", False),
        "steps": {"stokes": flat.get("stokes_steps", 0)},
    }
    speeds = [*flat["scales"][:1], *flat.get("cycle_sizes", ())[:1]]
    top = max(flat.get("top_speed", 0.0), *speeds, 0.0)
    parts["working_sizes"] = {"sizes": [top, *flat["scales"][1:]] if speeds else []}
    if not phase:
        values["history"] = None if share else values["history"]
        options = {name: settings[name] for name in ("every", "step_length")}
        parts["history"]["options"] = options if values["history"] else None
        return {}
    parts["history"] |= {"sizes": flat["cycle_sizes"], "options": {"single_precision": True}}
    parts["corrector"]["window"] = values["windows"]["stokes"]
    arrays = {f"corrector-{name}": f"stokes-{name}" for name in _CORRECTOR_ARRAYS}
    if flat["point_is"] == "iterate" and share == 1:
        return arrays
    # Its history damped whole steps, which no longer fits: a new cycle starts from its best point.
    values["history"] = None
    parts["corrector"] |= {"point_is": "base", "cycle_steps": 0, "mispredictions": 0}
    if flat["point_is"] != "base":
        parts["corrector"]["last_change"] = flat["lowest_norm"]
    return dict.fromkeys(arrays, "stokes-lowest")


def _migrate_analysis(values: Values, progress: Values) -> None:
    values["parts"], values["options"] = _nested(progress, {"scheme": _SCHEME}), values.pop("wish")
    if flat := values.get("branch"):
        stokes_dt, stride = flat["family"]
        parts = _nested(flat, _OF_BRANCH)
        parts["family"] = {"stokes_dt": stokes_dt, "stride": stride}
        parts["preconditioner"] = {"ranks": flat.get("ranks", []), "relaxation": flat["share"] or 1}
        values["branch"] = parts | {"values": flat["values"], "modes": flat.get("rating")}
    modes = values.get("modes") or values["branch"]["modes"] or {}
    if search := modes.get("search"):
        search["stride"] = search.pop("search_stride")


def _migrate_branch(parts: Values, is_onset: bool) -> None:
    """It kept the last points' states, but no tangents, and no shapes of modes."""
    old, heading, values = parts["branch"], parts.pop("tracer")["heading"], parts.pop("values")
    rows = [row | {"branch": 1, "number": k} for k, row in enumerate(old["rows"], 1)]
    kept = rows[-len(values) :]
    if is_at_fold := rows[-1]["fold"] is not None and not is_onset:
        # A fold has no tangent at a fixed parameter. It is found again from the point before.
        rows, heading, parts["modes"] = rows[:-1], -heading, None
    nodes = [
        {"value": value, "slope": heading, "row": row["number"], "modes": row["modes"]}
        for value, row in zip(values, kept, strict=True)
    ]
    last = len(nodes) - 1 - is_at_fold
    # A crossing may lie between the last point with modes and one that waits for its own.
    waits = last > 0 and not is_onset and not kept[last]["modes"] and kept[last - 1]["modes"]
    here, ahead = (last - 1, [last]) if waits and kept[last - 1]["fold"] is None else (last, [])
    known = [k for k, row in enumerate(kept) if is_onset and row["fold"] is None]
    lists = [[], known, [last] * (not is_at_fold), [here], [here], ahead]
    arm = {"number": 1, "points": len(rows), "last_row": kept[here]["number"]}
    folds = [
        {"kind": "fold", "uncertainty": row["fold"], "angular_frequency": 0.0}
        | {name: row[name] for name in ("parameter", "kinetic_energy")}
        for row in rows
        if row["fold"] is not None
    ]
    parts |= {
        "branch": {"base_value": values[-1], "lacks_tangents": True},
        "chart": {"rows": rows, "events": [e | {"branch": 1} for e in folds]},
        "stability": {name: old[name] for name in ("neutral", "shortened") if name in old},
        "solver": parts["solver"] | {"task": []},
        "arms": [arm | {"length": 0.1 * (len(rows) > 1)}],
        "graph": {"nodes": nodes, "lists": lists, "lacks": ["tangents", "shapes"]},
    }
