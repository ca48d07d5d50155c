"""The limit on open files, which many systems set far below what a crowd's sockets need."""

import contextlib
import resource

# Where the hard limit is "unlimited", as on macOS, the kernel still has one.
_WANTED = (2**20, 24_576, 10_240)


def most_open_files() -> int:
    """What a process could raise its limit to."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    return _WANTED[-1] if hard == resource.RLIM_INFINITY else min(hard, _WANTED[0])


def raise_open_file_limit() -> None:
    """For programs, not the library: it changes the whole process."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _WANTED if hard == resource.RLIM_INFINITY else (most_open_files(),):
        with contextlib.suppress(ValueError, OSError):
            if soft != resource.RLIM_INFINITY and wanted > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return
