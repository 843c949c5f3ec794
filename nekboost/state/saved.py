"""How each part of a run goes into a checkpoint."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any


class Saved:
    """Its state is the attributes annotated in its class: JSON values, never changed in place."""

    _saved_names: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        own = inspect.get_annotations(cls)
        cls._saved_names += tuple(name for name in own if not name.isupper())

    def save(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._saved_names}

    def reset(self, keep: Collection[str] = ()) -> None:
        for name in set(self._saved_names).difference(keep):
            vars(self).pop(name, None)

    def restore(self, values: Mapping[str, Any]) -> None:
        """What an earlier release did not store keeps its default."""
        vars(self).update({name: values[name] for name in self._saved_names if name in values})


def save_parts(parts: Mapping[str, Saved]) -> dict[str, Any]:
    return {key: part.save() for key, part in parts.items()}


def restore_parts(parts: Mapping[str, Saved], values: Mapping[str, Any]) -> None:
    for key, part in parts.items():
        part.restore(values.get(key, {}))
