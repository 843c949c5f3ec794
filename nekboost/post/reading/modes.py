"""The modes that `nekboost eig` found for a flow."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.nek.field_reader import read_field
from nekboost.post.reading.flow import Flow
from nekboost.storage import tables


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


def modes_of(flow: Flow, notes: list[str]) -> StoredModes | None:
    if not flow.run or flow.run.is_point:
        return None
    try:
        index = tables.read_modes(flow.run.folder)
        if index is None:
            return None
        if Path(index["base_flow"] or "").name != flow.run.field.name:
            notes.append(
                f"The run's modes are of another field, {index['base_flow']}, so they are left out."
            )
            return None
        return StoredModes(flow.run.folder / tables.MODES, index["verdict"], index["modes"])
    except (NekboostError, KeyError) as error:
        notes.append(f"The run's modes are left out, since their index is unreadable: {error}")
        return None
