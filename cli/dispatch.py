"""The table of subcommands, and their parsing by typer."""

from importlib import import_module
from typing import Annotated

import typer

from hushpath.cli.options.groups import expand_groups
from hushpath.protocol.errors import InputError

# Help panel, then each command's module. Only the module that is asked for is imported.
_COMMANDS = {
    "Try it": {"demo": "replay", "run": "replay", "paths": "paths"},
    "Before a launch": {
        "simulate": "simulate",
        "evaluate": "evaluate",
        "plan": "plan",
        "audit": "audit",
    },
    "Enrol parties": {"keygen": "enrolment", "authority": "enrolment"},
    "Run a role": {"cloud": "services", "fog": "services", "worker": "services"},
    "Request a task": {
        "submit": "requester",
        "status": "requester",
        "result": "requester",
        "cancel": "requester",
        "report": "report",
    },
}


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"hushpath {version('hushpath')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find the routes a crowd travels most, without learning any one person's route."""


def _build(wanted: str) -> typer.Typer:
    # Typer's own tracebacks can show local variables, and those hold keys and locations.
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    known = any(wanted in commands for commands in _COMMANDS.values())
    for panel, commands in _COMMANDS.items():
        for name, module in commands.items():
            if name == wanted or not known:
                command = getattr(import_module(f"hushpath.cli.commands.{module}"), name)
                if isinstance(command, typer.Typer):
                    app.add_typer(command, name=name, rich_help_panel=panel)
                else:
                    app.command(name, rich_help_panel=panel)(expand_groups(command))
    return app


def dispatch(arguments: list[str]) -> int:
    try:
        status = _build(arguments[0])(arguments, prog_name="hushpath", standalone_mode=False)
    except typer.Abort:
        raise KeyboardInterrupt from None
    except Exception as problem:
        # Usage errors, whose class typer does not export in every version.
        if hasattr(problem, "format_message"):
            raise InputError(f"{problem.format_message()} See --help.") from None
        raise
    return status if isinstance(status, int) else 0
