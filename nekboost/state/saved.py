"""How each part of a run goes into a checkpoint."""

import inspect
from collections.abc import Mapping
from typing import Any


class Saved:
    """Its state is the attributes annotated in its class: JSON values, never changed in place."""

    _saved_names: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        cls._saved_names = tuple(inspect.get_annotations(cls))

    def save(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._saved_names}

    def reset(self) -> None:
        for name in self._saved_names:
            vars(self).pop(name, None)

    def restore(self, values: Mapping[str, Any]) -> None:
        """What an earlier release did not store keeps its default."""
        vars(self).update({name: values[name] for name in self._saved_names if name in values})
