"""Every way a run can end. The shim uses the same exit codes."""

from enum import Enum

from nekboost.errors import NekboostError


class Status(Enum):
    """The value is the exit code."""

    CONVERGED = 0
    INTERNAL_ERROR = 1
    BAD_INPUT = 2
    MAX_STEPS = 3
    WALL_TIME = 4
    INTERRUPTED = 5
    SOLVER_FINISHED = 6
    STALLED = 7
    DIVERGED = 8
    SOLVER_LOST = 9
    UNSUPPORTED = 10
    INCOMPATIBLE_SHIM = 11
    RANK_SILENT = 12
    WRITE_FAILED = 13
    FOLDER_BUSY = 14
    NO_SOLVER = 15
    SERVER_LOST = 16
    NO_SERVER = 17
    STALE_CONNECTION = 18
    BAD_CHECKPOINT = 19
    OUT_OF_MEMORY = 20
    TURNED_BACK = 21
    NO_CROSSING = 22

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def finished(self) -> bool:
        """The job has its answer, and a resumed run would add nothing."""
        return self in (Status.CONVERGED, Status.TURNED_BACK, Status.NO_CROSSING)

    @property
    def orderly(self) -> bool:
        """The solver did nothing wrong, and may finish normally."""
        return self.finished or Status.MAX_STEPS.value <= self.value <= Status.DIVERGED.value


class RunEnded(NekboostError):
    """The run is over, for the reason in the message."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status
        self.exit_code = status.value

    def __reduce__(self) -> tuple[type, tuple[Status, str]]:
        """Lets one shard's error be raised on the others."""
        return RunEnded, (self.status, str(self))


def write_failed(error: OSError) -> RunEnded:
    where = f" {error.filename}" if error.filename else ""
    return RunEnded(
        Status.WRITE_FAILED,
        f"cannot write{where}: {error.strerror or error}. Free some space or quota and continue "
        "with --resume; earlier checkpoints are untouched.",
    )
