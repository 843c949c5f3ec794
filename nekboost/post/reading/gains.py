"""The gains and the sensitivities that were found for a flow."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from nekboost.post.reading.flow import Flow
from nekboost.post.reading.modes import StoredModes, stored_modes
from nekboost.storage import gains, sensitivity, tables


@dataclass(frozen=True)
class StoredGains(StoredModes):
    """Its `modes` are the optimal inputs, each with its gain."""

    variable: str
    axisymmetric: bool
    scalar_weights: dict[str, float]
    input_box: list[float] | None
    response_box: list[float] | None
    warnings: list[str]


def gains_of(flow: Flow, notes: list[str]) -> dict[str, StoredGains]:
    def read(name: str, out: Path) -> dict[str, Any] | None:
        index = gains.read_gains(out, name)
        return index and index | {"modes": index["gains"]}

    found = {
        name: stored_modes(StoredGains, partial(read, name), name, f"gains of {name}", flow, notes)
        for name in gains.KINDS
    }
    return {name: stored for name, stored in found.items() if stored}


def sensitivities_of(flow: Flow, notes: list[str]) -> StoredModes | None:
    def read(out: Path) -> dict[str, Any] | None:
        index = sensitivity.read_sensitivities(out)
        return index and index | {"verdict": ""}

    return stored_modes(StoredModes, read, tables.MODES, "sensitivities", flow, notes)
