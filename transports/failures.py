"""Tells a mistake in the settings from trouble that may pass, and carries its cause."""

import errno
import socket
import ssl

from hushpath.protocol.errors import InputError, TaskError

_MISTAKES = {
    errno.EACCES,
    errno.EADDRINUSE,
    errno.EINVAL,
    errno.EISDIR,
    errno.ENAMETOOLONG,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EPERM,
    errno.EROFS,
}


class LinkError(ConnectionError):
    """A broken link whose message is fit to show. Waiting will not mend a `mistake`."""

    def __init__(self, message: str, *, mistake: bool = False) -> None:
        super().__init__(message)
        self.mistake = mistake


class NotYetError(TaskError, InputError):
    """A later start may work. Also an `InputError`, which released programs catch here."""


def is_mistake(error: Exception) -> bool:
    if isinstance(error, LinkError):
        return error.mistake
    # These two number their errors in their own way.
    if isinstance(error, socket.gaierror | ssl.SSLError):
        return isinstance(error, ssl.SSLCertVerificationError)
    return isinstance(error, PermissionError) or getattr(error, "errno", None) in _MISTAKES


def cannot_listen(address: str, error: Exception, reason: str) -> InputError:
    kind = InputError if is_mistake(error) else NotYetError
    return kind(f"cannot listen on {address}: {reason}")
