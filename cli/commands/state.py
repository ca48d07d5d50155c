"""`ledger`, `backup` and `restore`: the commands that work on a role's state folder."""

import dataclasses
import time
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from hushpath.cli.console import local_time, note, warn, write_json
from hushpath.cli.display.screen import Screen
from hushpath.cli.options.output import AsJson
from hushpath.cli.options.settings import PartyOptions, setting
from hushpath.protocol.text import counted
from hushpath.roles.service import backup as backups
from hushpath.roles.service.config import WorkerConfig
from hushpath.roles.service.ledger import Entry, WorkerLedger, read_ledgers

_LEDGER_FORMAT = 1
_AFTER_RESTORE = {
    "worker": "What each worker had left counts as spent, since the backup lacks later tasks.",
    "cloud": "Later results are gone, and tasks that were stopped or deleted since are back.",
    "fog": "A task with uploads, or one that has moved on since, goes on without this fog node.",
    "teller": "Every task that this teller was in is lost: cancel it, and submit it again.",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class LedgerOptions(PartyOptions):
    state: Annotated[
        Path | None,
        setting("state", "The state folder (the one that the key used last).", "FOLDER"),
    ] = None


def ledger(options: LedgerOptions, as_json: AsJson = False) -> None:
    """Give the worker's --config or --key. The worker may be running."""
    # A ledger needs neither of these, which a worker must have.
    config = options.load(WorkerConfig, fog_certificate="", trace="")
    ledgers = read_ledgers(
        config.key_files(), config.certificate, config.state_folder, config.policy, time.time()
    )
    if as_json:
        write_json(msgspec.json.encode({"format": _LEDGER_FORMAT, "workers": ledgers}))
        return
    screen = Screen()
    for each in ledgers:
        screen.heading(_balance(each))
        if each.renews is not None:
            screen.say(
                f"It renews at {local_time(each.renews)}. All periods together have spent "
                f"{each.spent_ever:g}."
            )
        if each.exact_tasks or each.max_exact_tasks is not None:
            most = "" if each.max_exact_tasks is None else f", of at most {each.max_exact_tasks}"
            screen.say(f"No ε bounds its {counted(each.exact_tasks, 'task')} without noise{most}.")
        screen.bullets("Tasks", [_line(entry) for entry in each.tasks] or ["none so far"])


def backup(
    state: Annotated[Path, typer.Argument(metavar="FOLDER", help="A role's state folder.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write or replace.")],
) -> None:
    """The role may be running. Keys, uploads and the secrets of a round are left out."""
    note(f"Wrote {file}, with the state of {_listed(backups.back_up(state, file))}.")


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `hushpath backup` wrote.")],
    state: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty state folder.")],
) -> None:
    owners = backups.restore(file, state)
    note(f"Restored the state of {_listed(owners)} in {state}.")
    for role in sorted({owner.partition("/")[0] for owner in owners} & _AFTER_RESTORE.keys()):
        warn(_AFTER_RESTORE[role])


def _listed(owners: list[str]) -> str:
    names = [owner.rpartition("/")[2] for owner in owners]
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _balance(ledger: WorkerLedger) -> str:
    period = "" if ledger.renews is None else " in this period"
    reserved = f", {ledger.reserved:g} is reserved" if ledger.reserved else ""
    return (
        f"{ledger.worker} has spent ε = {ledger.spent:g} of {ledger.total_epsilon:g}{period}"
        f"{reserved}, and {ledger.left:g} is left."
    )


def _line(entry: Entry) -> str:
    facts = [
        entry.at and local_time(entry.at),
        entry.task and f"task {entry.task[:8]}",
        entry.running and "running",
        entry.method,
        f"ε = {entry.epsilon:g}{'' if entry.charged else ' reserved'}",
    ]
    return f"{', '.join(str(fact) for fact in facts if fact)}. Sent: {entry.sent}."
