"""Notices in good time that the process is running out of file descriptors."""

import os
import resource

from hushpath.protocol.errors import HushpathError

_SPARE = 16


def require_descriptors(needed: int = 0) -> None:
    """Raise unless a few descriptors are free, and the limit has room for `needed` in all.

    Left alone, libzmq aborts the process or retries in silence. Sockets are opened in the
    background, so those that are not open yet have to be counted rather than probed for.
    """
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    over = limit != resource.RLIM_INFINITY and needed + 2 * _SPARE > limit
    if over or not _can_open(_SPARE):
        raise HushpathError(
            f"this process may have only {limit} files open, too few for another connection: "
            "raise `ulimit -n` or use more processes"
        )


def _can_open(count: int) -> bool:
    opened: list[int] = []
    try:
        opened.append(os.open(os.devnull, os.O_RDONLY))
        while len(opened) < count:
            opened.append(os.dup(opened[0]))
    except OSError:
        return False
    finally:
        for descriptor in opened:
            os.close(descriptor)
    return True
