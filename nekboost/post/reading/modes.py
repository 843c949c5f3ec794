"""The modes that `nekboost eig` found for a flow."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.nek.field_reader import read_field
from nekboost.post.reading.flow import Flow
from nekboost.storage import tables, waves


@dataclass(frozen=True)
class StoredModes:
    folder: Path
    verdict: str
    modes: list[dict[str, Any]]

    def field(self, flow: Flow, number: int, part: str) -> Field | None:
        """On the flow's own elements; None if that part was not computed."""
        name = self.modes[number - 1]["files"].get(part)
        if name is None:
            return None
        field = read_field(self.folder / Path(name).name)
        if not np.array_equal(field.element_ids, flow.stored.element_ids) or (
            field.points_per_edge != flow.stored.points_per_edge
        ):
            raise NekboostError(f"{self.folder / name} is on another mesh than the base flow.")
        return field.subset(np.arange(len(flow.field.element_ids)))


@dataclass(frozen=True)
class StoredWaves(StoredModes):
    """3D modes of a 2D flow. Only those with a `number` have files."""

    axisymmetric: bool
    swirl: bool
    fluid_elements: int


@dataclass(frozen=True)
class StoredAntisymmetric(StoredModes):
    #: The planes, as they are typed.
    antisymmetric: list[str]


Stored = TypeVar("Stored", bound=StoredModes)


def modes_of(flow: Flow, notes: list[str]) -> StoredModes | None:
    return stored_modes(StoredModes, tables.read_modes, tables.MODES, "modes", flow, notes)


def waves_of(flow: Flow, notes: list[str]) -> StoredWaves | None:
    return stored_modes(StoredWaves, waves.read_waves, waves.FOLDER, "3D modes", flow, notes)


def antisymmetric_modes_of(flow: Flow, notes: list[str]) -> list[StoredAntisymmetric]:
    """One for each choice of planes."""
    found = []
    for folder in tables.antisymmetric_folders(flow.run.folder) if flow.run else ():
        read, what = partial(tables.read_modes, folder=folder), f"modes in {folder}"
        found.append(stored_modes(StoredAntisymmetric, read, folder, what, flow, notes))
    return [stored for stored in found if stored]


def stored_modes(
    kind: type[Stored],
    read: Callable[[Path], dict[str, Any] | None],
    folder: str,
    what: str,
    flow: Flow,
    notes: list[str],
) -> Stored | None:
    if not flow.run or flow.run.is_point:
        return None
    try:
        index = read(flow.run.folder)
        if index is None:
            return None
        if Path(index["base_flow"] or "").name != flow.run.field.name:
            notes.append(
                f"The run's {what} are of another field, {index['base_flow']}, "
                "so they are left out."
            )
            return None
        return kind(flow.run.folder / folder, *(index[own.name] for own in fields(kind)[1:]))
    except (NekboostError, KeyError) as error:
        notes.append(f"The run's {what} are left out, since their index is unreadable: {error}")
        return None
