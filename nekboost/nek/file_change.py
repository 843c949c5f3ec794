"""Replace a user's file without a moment in which its content could be lost."""

import contextlib
import difflib
import itertools
import os
import shutil
import uuid
from dataclasses import dataclass
from pathlib import Path

from nekboost.errors import NekboostError
from nekboost.nek.text import decode, split_lines


@dataclass(frozen=True)
class FileChange:
    """`before` is None for a new file."""

    path: Path
    before: bytes | None
    after: bytes

    def diff(self) -> list[str]:
        """The change as a unified diff, for reading."""
        before, after = (
            split_lines(decode(data).rstrip("\r\n")) for data in (self.before or b"", self.after)
        )
        name = self.path.name
        return list(difflib.unified_diff(before, after, name, name, lineterm=""))

    def check_writable(self) -> None:
        for folder in (self.path.parent, self.path.resolve().parent):
            if not os.access(folder, os.W_OK | os.X_OK):
                raise NekboostError(
                    f"Cannot write {self.path}: {folder} is missing or read-only. "
                    "Copy the case to a folder of your own and try again there."
                )

    def apply(self) -> Path | None:
        """Write the file, through a symbolic link if it is one, and return the backup."""
        target = self.path.resolve()
        draft = target.with_name(f".nekboost-{uuid.uuid4().hex}")
        try:
            _write_new(draft, self.after, like=None if self.before is None else target)
            backup = None if self.before is None else self._back_up(self.before)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
        return backup

    def _back_up(self, content: bytes) -> Path:
        # The suffix comes last so that makenek, which looks for *.usr, never sees a backup.
        names = (f"{self.path.name}.bak{number or ''}" for number in itertools.count())
        while True:
            backup = self.path.with_name(next(names))
            with contextlib.suppress(FileExistsError):
                _write_new(backup, content, like=self.path)
                return backup


def _write_new(path: Path, content: bytes, like: Path | None) -> None:
    """Create `path`, never over an existing file, with the permissions and owner of `like`."""
    with path.open("xb") as file:
        try:
            if like:
                owner = like.stat()
                for user in (-1, owner.st_uid):  # only root may give a file away
                    with contextlib.suppress(OSError):
                        os.chown(path, user, owner.st_gid)
                with contextlib.suppress(PermissionError):  # some mounts have no modes
                    shutil.copymode(like, path)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        except BaseException:
            path.unlink()
            raise
