"""The folder of a report: filled all at once, and never at the cost of someone else's file."""

import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError

REPORT_FILE = "report.json"


class ReportFolder:
    """Only files that an earlier report on the same source lists are replaced unasked."""

    def __init__(self, path: Path, field: Path | None, run: Path | None, overwrite: bool) -> None:
        self.path = path
        self._overwrite = overwrite
        if path.exists() and not path.is_dir():
            raise NekboostError(f"{path} is a file. Name a folder for the report with --out.")
        earlier = self._earlier_report()
        self._owned: set[str] = set()
        if earlier is not None:
            about = earlier["field"].get("path")
            same_run = run and (earlier.get("run") or {}).get("folder") == str(run.resolve())
            if not (overwrite or same_run or (field and about == str(field.resolve()))):
                raise NekboostError(
                    f"{path} holds the report on another field, {about}. "
                    "Choose another --out, or give --overwrite."
                )
            self._owned = {REPORT_FILE, *earlier["files"], *earlier.get("earlier_files", [])}
        self._require_free([REPORT_FILE, "report.html"], ())

    @contextmanager
    def staging(self, inputs: Iterable[Path]) -> Iterator[Path]:
        """A scratch folder, whose files are moved into place if all goes well."""
        created = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            yield from self._stage(inputs)
        finally:
            if created and not any(self.path.iterdir()):
                self.path.rmdir()

    def _stage(self, inputs: Iterable[Path]) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix=".nekboost-", dir=self.path) as name:
            scratch = Path(name)
            yield scratch
            # The report comes last: it vouches for the rest.
            names = sorted((file.name for file in scratch.iterdir()), key=REPORT_FILE.__eq__)
            self._require_free(names, list(inputs))
            for file in names:
                (scratch / file).replace(self.path / file)

    def leftovers(self, written: Iterable[str]) -> list[str]:
        """Files of earlier reports that this one does not replace. They stay."""
        left = self._owned - {REPORT_FILE, *written}
        return sorted(name for name in left if (self.path / name).exists())

    def _require_free(self, names: list[str], inputs: Iterable[Path]) -> None:
        for name in names:
            target = self.path / name
            if not target.exists():
                continue
            if target.is_dir() or any(target.samefile(source) for source in inputs):
                kind = "a folder" if target.is_dir() else "an input"
                raise NekboostError(f"{target} is {kind}, and is never replaced. Change --out.")
            if name not in self._owned and not self._overwrite:
                raise NekboostError(
                    f"{target} exists and is not from an earlier report. Nothing was written. "
                    "Choose another --out, or give --overwrite."
                )

    def _earlier_report(self) -> dict[str, Any] | None:
        try:
            report = json.loads((self.path / REPORT_FILE).read_bytes())
        except (OSError, ValueError):
            return None
        if not isinstance(report, dict) or report.get("format") != "nekboost-report":
            return None
        whole = isinstance(report.get("field"), dict) and isinstance(report.get("files"), list)
        return report if whole else None
