"""The `hushpath` command: it turns errors into one line and an exit status."""

import os
import sys
from pathlib import Path

from hushpath.cli.console import error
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
    overridden = any(name.startswith("HUSHPATH_") for name in os.environ)
    match arguments:
        # With nothing to parse, a service does without typer, which is a fifth of its memory.
        case ["cloud" | "fog" | "worker" as role, "--config", file] if not overridden:
            from hushpath.cli.serving import serve_role

            serve_role(role, Path(file), {})
            return 0
        case _:
            from hushpath.cli.commands import dispatch

            return dispatch(arguments)


def main() -> None:
    sys.exit(run(sys.argv[1:]))
