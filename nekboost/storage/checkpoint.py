"""Checkpoints on disk: atomic, versioned, checksummed, and keyed by global element number."""

import json
import os
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nekboost.outcomes import RunEnded, Status
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.shards import Shards
from nekboost.storage.migrations import migrate

FOLDER = "checkpoints"
FORMAT_VERSION = 4
_MANIFEST = "manifest.json"
_KEPT = 2
#: Of the mesh's extent. A restart from a 32-bit field moves the points by about 1e-7.
_SAME_PLACE = 1e-5


@dataclass(frozen=True)
class Snapshot:
    #: JSON values, the same on every shard.
    values: dict[str, Any]
    #: This shard's arrays. The last axis of each runs over some of the layout's blocks.
    arrays: dict[str, Vector]


def _numbered(out: Path) -> list[Path]:
    found = (out / FOLDER).glob("*")
    return sorted((path for path in found if path.name.isdecimal()), key=lambda p: int(p.name))


def _checksum(path: Path) -> int:
    value = 0
    with path.open("rb") as file:
        while piece := file.read(2**22):
            value = zlib.crc32(piece, value)
    return value


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _seal(manifest: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps({k: v for k, v in manifest.items() if k != "seal"}).encode())


def _write_array(path: Path, array: NDArray[Any]) -> None:
    """Row by row: no copy of a strided array is made, and a full disk keeps its errno."""
    header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for row in array if array.ndim > 1 and not array.flags.c_contiguous else [array]:
            file.write(np.ascontiguousarray(row).reshape(-1).view(np.uint8).data)
    _sync(path)


def save(out: Path, snapshot: Snapshot, layout: Layout, shards: Shards, field: Path | None) -> Path:
    """Moves `field` into the checkpoint. Until the last rename, no reader sees any of it."""
    # Another node's NFS cache may still take a name that was used for the checkpoint before.
    partial = out / FOLDER / shards.by_leader(lambda: f"partial-{secrets.token_hex(6)}")

    def prepare() -> None:
        for abandoned in partial.parent.glob("partial*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        partial.mkdir(parents=True)

    def write_own() -> dict[str, int]:
        mesh = {"elements": layout.elements, "fluid": layout.is_fluid, "centres": layout.centres}
        checksums = {}
        for name, array in (mesh | snapshot.arrays).items():
            path = partial / f"{name}.{shards.index}.npy"
            _write_array(path, array)
            checksums[path.name] = _checksum(path)
        return checksums

    def publish() -> Path:
        if field:
            _sync(Path(shutil.move(field, partial / field.name[3:])))
        manifest = {
            "format_version": FORMAT_VERSION,
            "shards": shards.count,
            "description": asdict(layout.description),
            "values": snapshot.values,
            "checksums": {name: value for own in checksums for name, value in own.items()},
        }
        (partial / _MANIFEST).write_text(json.dumps(manifest | {"seal": _seal(manifest)}, indent=1))
        _sync(partial / _MANIFEST)
        _sync(partial)
        earlier = _numbered(out)
        final = partial.with_name(f"{int(earlier[-1].name) + 1 if earlier else 1:06d}")
        partial.rename(final)
        _sync(final.parent)
        for old in earlier[: 1 - _KEPT]:
            shutil.rmtree(old, ignore_errors=True)
        return final

    try:
        shards.by_leader(prepare)
        checksums = shards.together(write_own)
        return shards.by_leader(publish)
    except OSError:
        shutil.rmtree(partial, ignore_errors=True)
        raise


def newest(out: Path, shards: Shards, note: Callable[[str], None]) -> "Checkpoint | None":
    """The newest whole checkpoint. Damaged ones before it are set aside, not deleted."""
    candidates = shards.by_leader(lambda: _numbered(out))
    damaged = []
    for path in reversed(candidates):
        faults = [fault for fault in shards.gather(_damage(path, shards)) if fault]
        if not faults:
            break
        note(f"checkpoint {path} is damaged ({faults[0]})")
        damaged.append(path)
    else:
        if not candidates:
            return None
        raise RunEnded(
            Status.BAD_CHECKPOINT,
            f"every checkpoint in {out / FOLDER} is damaged. Restart Nek5000 from the field "
            "file in one of them, with another --out.",
        )
    checkpoint = Checkpoint(path)
    for bad in damaged if shards.leads else ():
        bad.rename(bad.with_name(f"{bad.name}.damaged-{os.getpid()}"))
    return checkpoint


def _damage(path: Path, shards: Shards) -> str:
    try:
        manifest = json.loads((path / _MANIFEST).read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            return ""
        if manifest["seal"] != _seal(manifest):
            return f"{_MANIFEST} has changed"
        for name, value in list(manifest["checksums"].items())[shards.index :: shards.count]:
            if _checksum(path / name) != value:
                return f"{name} has changed"
    except FileNotFoundError as error:
        return f"{Path(error.filename).name} is missing"
    except (ValueError, KeyError, TypeError):
        return f"{_MANIFEST} is unreadable"
    return ""


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._manifest = json.loads((path / _MANIFEST).read_bytes())
        if self._manifest["format_version"] > FORMAT_VERSION:
            raise RunEnded(
                Status.BAD_CHECKPOINT, f"{path} comes from a newer nekboost. Upgrade to resume it."
            )
        self.values: dict[str, Any] = self._manifest["values"]
        self._stored_names = migrate(self._manifest["format_version"], self.values)
        self.description = Description.parse(json.dumps(self._manifest["description"]))

    @property
    def step(self) -> int:
        return int(self.values["parts"]["scheme"]["step"])

    def _file(self, name: str, shard: int) -> str:
        return f"{self._stored_names.get(name, name)}.{shard}.npy"

    def _load(self, name: str, shard: int) -> Any:
        return np.load(self.path / self._file(name, shard), mmap_mode="r")

    @cached_property
    def _layouts(self) -> list[Layout]:
        parts, count = ("elements", "fluid", "centres"), self._manifest["shards"]
        meshes = ([np.array(self._load(part, shard)) for part in parts] for shard in range(count))
        return [Layout(self.description, e, f, c, np.empty(0)) for e, f, c in meshes]

    def state(self, name: str, layout: Layout, blocks: Sequence[Block] = ()) -> Vector | None:
        """Of these leading blocks, or of all."""
        if self._file(name, 0) not in self._manifest["checksums"]:
            return None
        blocks = blocks or layout.description.blocks
        self.read_into(name, state := np.empty(layout.size_of(blocks)), layout, blocks)
        return state

    def require_fit(self, layout: Layout, total_elements: int) -> None:
        if difference := next(self._differences(layout, total_elements), None):
            raise RunEnded(
                Status.BAD_CHECKPOINT,
                f"checkpoint {self.path} is of {difference}. Resume with the case that wrote "
                "it, or start this one with another --out.",
            )

    def _differences(self, layout: Layout, total_elements: int) -> Iterator[str]:
        then, now = self.description, layout.description
        if (then.kind, then.dimensions) != (now.kind, now.dimensions):
            kinds = (f"{side.dimensions}D {side.kind}" for side in (then, now))
            yield "another solver ({}, not {})".format(*kinds)
        elements = np.concatenate([stored.elements for stored in self._layouts])
        if elements.size != total_elements:
            yield f"another mesh ({elements.size} elements, not {total_elements})"
        if [block.name for block in then.blocks] != [block.name for block in now.blocks]:
            yield f"other fields ({', '.join(then.field_names)}, not {', '.join(now.field_names)})"
        for old, new in zip(then.blocks, now.blocks, strict=True):
            if old != new and now.dimensions:
                sides = (round(block.points ** (1 / now.dimensions)) for block in (old, new))
                yield "another order ({} has {} points a side, not {})".format(old.name, *sides)
            if old != new:
                yield f"another size ({old.name} has {old.points} values, not {new.points})"
        _, own, stored = np.intersect1d(layout.elements, elements, return_indices=True)
        centres = np.concatenate([part.centres for part in self._layouts])
        fluid = np.concatenate([part.is_fluid for part in self._layouts])
        if own.size < layout.elements.size or (layout.is_fluid[own] != fluid[stored]).any():
            yield "another mesh (its elements are numbered differently)"
        distance = np.abs(layout.centres[own] - centres[stored]).max(axis=1)
        if (moved := distance > _SAME_PLACE * np.abs(centres).max()).any():
            yield f"another mesh (element {layout.elements[own][moved][0]} lies elsewhere)"

    def read_into(
        self, name: str, destination: Vector, layout: Layout, blocks: Sequence[Block]
    ) -> None:
        """Fills rows that run over a prefix of `blocks`, whichever shards stored the elements."""
        rows = np.atleast_2d(destination)
        for shard, stored in enumerate(self._layouts):
            source = np.atleast_2d(self._load(name, shard))
            start = source_start = 0
            for block in blocks:
                ours, theirs = layout.elements_of(block), stored.elements_of(block)
                stop = start + ours.size * block.points
                source_stop = source_start + theirs.size * block.points
                if stop > rows.shape[1] or source_stop > source.shape[1]:
                    break
                _, to, origin = np.intersect1d(ours, theirs, return_indices=True)
                for row, source_row in zip(rows, source, strict=True) if to.size else ():
                    values = source_row[source_start:source_stop].reshape(-1, block.points)
                    row[start:stop].reshape(-1, block.points)[to] = values[origin]
                start, source_start = stop, source_stop
