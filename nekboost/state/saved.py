"""How each part of a run goes into a checkpoint."""

import inspect
from collections.abc import Mapping
from typing import Any


class Saved:
    """Its state is the attributes annotated in its class: JSON values, never changed in place."""

    def save(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.get_annotations(type(self))}

    def reset(self) -> None:
        for name in self.save():
            vars(self).pop(name, None)

    def restore(self, values: Mapping[str, Any]) -> None:
        """What an earlier release did not store keeps its default."""
        vars(self).update({name: values[name] for name in self.save() if name in values})
