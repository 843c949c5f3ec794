"""The limit on open files. A server needs one for each rank, and libzmq aborts if it gets none."""

import contextlib
import resource

import psutil

#: Some programs visit every possible descriptor as they start, and the solver inherits the limit.
_PLENTY = 2**17
#: All that macOS grants, whatever its hard limit says.
_LEAST_CEILING = 10240
#: For checkpoints, logs and the connections that MPI opens later.
_SPARE = 64


def raise_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (_PLENTY, _LEAST_CEILING):
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with contextlib.suppress(ValueError, OSError):
            if 0 <= soft < wanted:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return


def room() -> int:
    """How many more ranks this process can serve."""
    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    limit = _PLENTY if soft == resource.RLIM_INFINITY else soft
    return max(1, limit - psutil.Process().num_fds() - _SPARE)
