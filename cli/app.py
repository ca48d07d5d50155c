"""The `hushpath` command: it turns errors into one line and an exit status."""

import os
import sys

from hushpath.cli.console import error
from hushpath.protocol.errors import HushpathError, is_bad_input, worded_by


# Messages keep their flags here.
@worded_by(str)
def run(arguments: list[str]) -> int:
    try:
        # Imported here, so that Ctrl-C during start-up prints no traceback either.
        from hushpath.cli.dispatch import dispatch

        return dispatch(arguments or ["--help"])
    except HushpathError as problem:
        error(str(problem))
        return 2 if is_bad_input(problem) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Or Python would complain again when it flushes standard output at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def main() -> None:
    # Our matrices are small. More threads gain nothing, and on a busy machine cost tenfold.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.exit(run(sys.argv[1:]))
