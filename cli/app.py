"""The `hushpath` command: it turns errors into one line and an exit status."""

import os
import sys
from pathlib import Path

from hushpath.cli.display.console import error
from hushpath.cli.plain_settings import plain_settings
from hushpath.protocol.errors import HushpathError, InputError


def run(arguments: list[str]) -> int:
    try:
        return _dispatch(arguments or ["--help"])
    except HushpathError as problem:
        error(str(problem))
        return 2 if isinstance(problem, InputError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _dispatch(arguments: list[str]) -> int:
    settings = plain_settings(arguments, os.environ)
    if settings is None:
        from hushpath.cli.dispatch import dispatch

        return dispatch(arguments)
    from hushpath.cli.serving import serve_role

    file = settings.pop("config", None)
    serve_role(arguments[0], Path(file) if file else None, settings)
    return 0


def main() -> None:
    sys.exit(run(sys.argv[1:]))
