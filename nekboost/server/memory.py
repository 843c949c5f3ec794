"""How much memory the server may use, and the window that fits in it."""

import resource
import socket
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import psutil

from nekboost.outcomes import RunEnded, Status
from nekboost.quantities import format_size
from nekboost.settings import Settings
from nekboost.state.shards import Shards

#: The rest is left for the solver's untouched arrays, file buffers and other programs.
_SHARE_OF_FREE = 0.8
_SHORTEST_USEFUL_WINDOW = 5


def available() -> int:
    """Within the limits of the job: a cluster node has more free memory than a job may take."""
    limits = [psutil.virtual_memory().available, *_room_in_control_groups()]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space - psutil.Process().memory_info().vms)
    return int(_SHARE_OF_FREE * max(0, min(limits)))


def _room_in_control_groups(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        limit, used = (
            ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")
        )
        for level in (Path(group), *Path(group).parents):
            folder = root / controllers / level.relative_to("/")
            try:
                usage = dict(
                    row.split() for row in (folder / "memory.stat").read_text().splitlines()
                )
                yield int((folder / limit).read_text()) - int(usage[used])
            except (OSError, ValueError, KeyError):
                continue


def budget(settings: Settings, shards: Shards) -> int:
    """For this shard."""
    node = shards.gather(socket.gethostname())
    return settings.memory or available() // node.count(node[shards.index])


def fit(wanted: int, need: Callable[[int], int], room: int, shards: Shards) -> tuple[int, int]:
    """The longest window up to `wanted` that fits on every shard, and the most that one needs."""
    window = min(shards.gather(longest_window(wanted, need, room)))
    return window, max(shards.gather(need(window)))


def longest_window(wanted: int, need: Callable[[int], int], budget: int) -> int:
    """At most `wanted`; 0 if nothing fits."""
    low, high = 0, wanted
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if need(middle) <= budget else (low, middle - 1)
    return low


def require_window(wanted: int, fitting: int, settings: Settings, need: int, budget: int) -> None:
    """A window that the user chose is never shortened behind their back."""
    if fitting >= (wanted if settings.window else min(wanted, _SHORTEST_USEFUL_WINDOW)):
        return
    shorter = (
        f"Use {replace(settings, window=fitting).as_written('window')}, ask" if fitting else "Ask"
    )
    raise RunEnded(
        Status.OUT_OF_MEMORY,
        f"a window of {wanted} needs {format_size(need)}, and the server may use "
        f"{format_size(budget)}. {shorter} for more memory ({settings.place('memory')} overrides "
        "the estimate), or spread the server over nodes with --sharded.",
    )
