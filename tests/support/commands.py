"""Runs the command line as users do, or in this process where start-up time matters."""

import json
import subprocess
import sys

HUSHPATH = [sys.executable, "-m", "hushpath"]


def hushpath(*arguments, timeout=120, **options):
    return subprocess.run(
        [*HUSHPATH, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )


def hushpath_json(*arguments, **options):
    done = hushpath(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def in_process(capsys, *arguments):
    """The exit status, standard output and standard error."""
    from hushpath.cli.app import run

    status = run(list(map(str, arguments)))
    return status, *capsys.readouterr()
