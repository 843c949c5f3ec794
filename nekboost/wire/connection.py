"""The connection file: all that a solver needs to reach its server. Plain enough for Fortran."""

import os
import socket
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import zmq

from nekboost.errors import NekboostError
from nekboost.wire import open_files

VARIABLE = "NEKBOOST_CONNECTION"
WAIT = "NEKBOOST_WAIT"
FILE_NAME = "connection"
#: srun's default for --export, the first of them that is set. sbatch sets the second to its own.
_SLURM_EXPORTS = ("SRUN_EXPORT_ENV", "SLURM_EXPORT_ENV")
_FIRST_LINE = "nekboost-connection 1"


@dataclass(frozen=True)
class Connection:
    token: int
    timeout_ms: int
    #: The host name and the endpoint of each shard.
    shards: tuple[tuple[str, str], ...]
    #: For TCP: the server's public key, and the solver's key pair.
    server_key: str = ""
    public_key: str = ""
    secret_key: str = ""

    def write(self, path: Path) -> None:
        """Atomically, and readable by the owner alone from its first byte."""
        entries = {
            "token": self.token,
            "timeout_ms": self.timeout_ms,
            "library": bundled_libzmq(),
            "most_ranks": open_files.room() * len(self.shards),
            "server_key": self.server_key,
            "public_key": self.public_key,
            "secret_key": self.secret_key,
        }
        lines = [_FIRST_LINE, *(f"{key} {value}" for key, value in entries.items() if value)]
        lines += [f"shard {host} {endpoint}" for host, endpoint in self.shards]
        partial = path.with_name(path.name + ".partial")
        partial.unlink(missing_ok=True)
        with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(os.fsencode("\n".join(lines) + "\n"))
        partial.replace(path)

    @classmethod
    def read(cls, path: Path) -> "Connection":
        first, *lines = os.fsdecode(path.read_bytes()).split("\n")
        pairs = [line.partition(" ")[::2] for line in lines]
        values = dict(pairs)
        shards = tuple(value.partition(" ")[::2] for key, value in pairs if key == "shard")
        numbers = values.get("token", ""), values.get("timeout_ms", "")
        if first != _FIRST_LINE or not shards or not all(map(str.isdecimal, numbers)):
            raise NekboostError(
                f"{path} is not a connection file. Use the path that `nekboost serve` prints."
            )
        keys = (values.get(key, "") for key in ("server_key", "public_key", "secret_key"))
        return cls(int(numbers[0]), int(numbers[1]), shards, *keys)

    def endpoint_for(self, rank: int) -> str:
        """A shard on this node if there is one; ranks share out equals."""
        local = [shard for shard in self.shards if shard[0] == socket.gethostname()]
        candidates = local or self.shards
        return candidates[rank % len(candidates)][1]


def solver_environment(path: Path, defaults: Mapping[str, str]) -> dict[str, str]:
    """Ours, for a solver that is to couple. Slurm is told to pass on what is added."""
    environment = {**defaults, **os.environ, VARIABLE: str(path)}
    added = [*defaults, *(name for name in (VARIABLE, WAIT) if name in environment)]
    for name in _SLURM_EXPORTS:
        if (listed := _exported(environment.get(name))) is not None:
            # A stale NAME=VALUE must not win over ours.
            kept = [entry for entry in listed if entry.partition("=")[0] != VARIABLE]
            known = {entry.partition("=")[0] for entry in kept}
            environment[name] = ",".join([*kept, *(new for new in added if new not in known)])
    return environment


def export_warning() -> str:
    """Why a solver that srun starts in this job would not see the variable, or nothing."""
    setting = next(filter(None, map(os.environ.get, _SLURM_EXPORTS)), None)
    listed = _exported(setting)
    if listed is None or any(entry.partition("=")[0] == VARIABLE for entry in listed):
        return ""
    return (
        f"This job has --export={setting}, so srun drops {VARIABLE} and the solver runs "
        "uncoupled, unless you start it with srun --export=ALL."
    )


def _exported(setting: str | None) -> list[str] | None:
    """The entries of Slurm's --export; None if it passes on everything."""
    entries = (setting or "ALL").split(",")
    if any(entry.upper() == "ALL" for entry in entries):
        return None
    return [entry for entry in entries if entry.upper() not in ("NONE", "NIL")]


def bundled_libzmq() -> str:
    """The library inside pyzmq's wheel, or else the one that pyzmq has loaded, or nothing."""
    package = Path(zmq.__file__).resolve().parent
    found = [*package.parent.glob("pyzmq.libs/libzmq*"), *package.glob(".dylibs/libzmq*")]
    maps = Path("/proc/self/maps")
    if not found and maps.exists():
        names = [line.split(maxsplit=5)[-1] for line in os.fsdecode(maps.read_bytes()).splitlines()]
        found = [Path(name) for name in names if Path(name).name.startswith("libzmq")]
    return str(found[0]) if found else ""
