"""The table of subcommands, and their parsing by typer."""

from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from hushpath.cli.help import Command, Group
from hushpath.cli.options.groups import expand_groups
from hushpath.protocol.errors import InputError

# Help panel, then each command's module and summary. The summaries stand here so that `--help`
# imports no command. A command's docstring, if it has one, continues its summary.
_COMMANDS = {
    "Try it": {
        "demo": (
            "demo",
            "Find the hot paths of an invented city, with real processes and real sockets.",
        ),
        "run": (
            "run",
            "Replay a file through the real protocol, with one worker for each person in it.",
        ),
        "paths": (
            "paths",
            "Count a file's paths exactly, with no privacy: was it read as you meant?",
        ),
    },
    "Before a launch": {
        "simulate": (
            "simulate",
            "Estimate a task's accuracy over many fast runs, on FILE or on a synthetic crowd.",
        ),
        "evaluate": (
            "evaluate",
            "Rerun the paper's evaluation, on its synthetic data and on any real data given.",
        ),
        "plan": (
            "plan",
            "Compare the methods for --workers N or a sample FILE, and recommend one.",
        ),
        "audit": (
            "audit",
            "Run the real protocol in memory, and measure what a curious fog node can guess.",
        ),
    },
    "Enrol parties": {
        "init": ("joining", "Make a deployment: its authority, its servers' codes and a task."),
        "join": ("joining", "Use a code: make this device's key, and get its configuration."),
        "keygen": (
            "enrolment",
            "Make NAME.key, which stays on this device, and NAME.pub for the authority.",
        ),
        "authority": ("enrolment", "The authority: invite, certify and revoke parties."),
    },
    "Run a role": {
        "cloud": ("services", "Run the cloud: it signs tasks and merges what the fog nodes find."),
        "fog": ("services", "Run a fog node: it grows the trie with its workers."),
        "teller": ("services", "Run a teller: it counts uploads with the fog nodes, for poplar."),
        "worker": (
            "services",
            "Run a worker. If --key is a folder, run one for each key, with {name} in --trace.",
        ),
    },
    "Look after a role": {
        "ledger": ("state", "Show which tasks a worker joined, what it sent, and what is left."),
        "backup": ("state", "Copy a state folder into one file."),
        "restore": ("state", "Make a state folder from a backup."),
    },
    "Request a task": {
        "submit": ("requester", "Send a task to the cloud, and print its id."),
        "status": ("requester", "Show your tasks, with each fog node's level and round."),
        "result": ("requester", "Show a task's result, or the levels that it has finished so far."),
        "results": ("requester", "List the results that the cloud keeps, or one name's in order."),
        "delete": ("requester", "Erase a result at the cloud."),
        "cancel": ("requester", "Stop a task. Its finished levels stay readable."),
        "report": ("report", "Show a saved result, or turn it into a map, GeoJSON or CSV."),
        "compare": ("compare", "Show which routes rose, fell, came or went between saved results."),
    },
}


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"hushpath {version('hushpath')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find the routes a crowd travels most, without learning any one person's route."""


def _build(wanted: str | None) -> typer.Typer:
    # Typer's own tracebacks can show local variables, and those hold keys and locations.
    app = typer.Typer(cls=Group, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for panel, commands in _COMMANDS.items():
        for name, (module, summary) in commands.items():
            if name != wanted:
                # Only ever listed, so an empty group can stand in for it.
                command = typer.Typer()
            else:
                command = getattr(import_module(f"hushpath.cli.commands.{module}"), name)
            if isinstance(command, typer.Typer):
                for inner in command.registered_commands:
                    inner.cls = Command
                app.add_typer(command, name=name, cls=Group, help=summary, rich_help_panel=panel)
            else:
                text = f"{summary}\n\n{command.__doc__ or ''}"
                register = app.command(name, cls=Command, help=text, rich_help_panel=panel)
                register(expand_groups(command))
    return app


def dispatch(arguments: list[str]) -> int:
    # No flag before the command takes a value, so the first other word is the command.
    wanted = next((word for word in arguments if not word.startswith("-")), None)
    try:
        status = _build(wanted)(arguments, prog_name="hushpath", standalone_mode=False)
    except typer.Abort:
        raise KeyboardInterrupt from None
    except Exception as problem:
        # Usage errors, whose class typer does not export in every version.
        if hasattr(problem, "format_message"):
            raise InputError(f"{problem.format_message()} See --help.") from None
        raise
    return status if isinstance(status, int) else 0
