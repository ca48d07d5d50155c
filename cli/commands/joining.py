"""`init` and `join`: a deployment from nothing, and each party's place in it from one code."""

import asyncio
import os
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from hushpath.cli.commands.enrolment import CodeDays, Days, check_days, day, report_failures
from hushpath.cli.commands.services import PolicyOptions
from hushpath.cli.console import note, warn
from hushpath.protocol.checks import check_number
from hushpath.protocol.enrolment.codes import PREFIX, Code
from hushpath.protocol.errors import HushpathError, InputError
from hushpath.protocol.identity.certificates import Role
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.task.trips import DAY
from hushpath.roles.credentials import read_text
from hushpath.roles.enrolment.configuration import Choices, start_command
from hushpath.roles.enrolment.founding import Server, found
from hushpath.roles.enrolment.joining import Applicant
from hushpath.transports.registry import transport_for

_HERE = "127.0.0.1"
_SAMPLE_BOX = "-74.26,40.48,-73.70,40.92"


def _host(text: str) -> Any:
    return typer.Option(help=text, metavar="[NAME=]HOST[:PORT]", rich_help_panel="Machines")


def _task(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="The task")


def init(
    at: Annotated[
        str,
        typer.Option(
            help="Where parties reach the authority: this machine.",
            metavar="HOST[:PORT]",
            rich_help_panel="Machines",
        ),
    ] = _HERE,
    cloud: Annotated[str, _host("The cloud's machine.")] = _HERE,
    fog: Annotated[list[str] | None, _host("A fog node's machine. Repeat it for each.")] = None,
    teller: Annotated[str | None, _host("The teller's machine. The task then uses it.")] = None,
    box: Annotated[str | None, _task("The area (New York).", "WEST,SOUTH,EAST,NORTH")] = None,
    grid: Annotated[str, _task("Its cells.", "ROWSxCOLUMNS")] = "4x4",
    length: Annotated[int, _task("Steps in a path.")] = 5,
    step: Annotated[str, _task("How long each lasts.", "DURATION")] = "1d",
    noise_epsilon: Annotated[float, _task("The budget of the noise on its counts.", "ε")] = 1.0,
    expected_workers: Annotated[
        int | None, _task("With a teller: count as soon as so many have uploaded.", "N")
    ] = None,
    valid_days: CodeDays = 7,
    days: Days = 365,
    folder: Annotated[Path, typer.Option("--dir", help="Where to write the files.")] = Path(),
) -> None:
    """A server elsewhere gets a code for `hushpath join`. One on loopback joins at once."""
    check_days(days, valid_days)
    servers = [Server.parse(cloud, Role.CLOUD)]
    servers += [Server.parse(each, Role.FOG) for each in fog or [_HERE]]
    task: dict[str, Any] = {"format": 1, "length": length, "top": 10, "threshold": 5}
    task |= {"noise_epsilon": noise_epsilon, "levels": "auto"}
    if teller is not None:
        servers.append(Server.parse(teller, Role.TELLER))
        task |= {"method": "poplar", "teller": servers[-1].name, "timing": {"collect": "1d"}}
        task |= {} if expected_workers is None else {"expected_workers": expected_workers}
    elif expected_workers is not None:
        raise InputError("--expected-workers needs --teller")
    else:
        task |= {"method": "full", "pruning": "global"}
    task["places"] = {"box": _box(box or _SAMPLE_BOX), "grid": grid}
    task["steps"] = {"step": step, "timezone": "UTC", "start": "now"}
    expires = time.time() + valid_days * DAY
    parties = found(folder, at, servers, task, expires, days * DAY)
    note(f"Made an authority in {folder / 'authority'}, and the task {folder / 'task.toml'}.")
    if box is None:
        warn("without --box, the task's area is New York: change [places] in it")
    if noise_epsilon > (most := Policy().max_epsilon):
        warn(f"workers and tellers decline this task unless their max_epsilon is over {most:g}")
    for name, (role, outcome) in parties.items():
        if isinstance(outcome, Path):
            note(f"{name} has joined: {start_command(role, outcome)}")
    if codes := [outcome for _, outcome in parties.values() if isinstance(outcome, Code)]:
        note(f"Run `hushpath authority serve`, and by {day(expires)} `hushpath join CODE` on each")
        note("party's machine. Each code works once, and is a secret until then:")
    for code in codes:
        typer.echo(code.text())
    note("Workers get their codes from `hushpath authority invite --role worker NAME...`.")


def _setting(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Settings to write")


def join(
    codes: Annotated[
        list[str],
        typer.Argument(metavar="CODE...", help="Codes, files of them, or - for standard input."),
    ],
    policy: PolicyOptions,
    listen: Annotated[str | None, _setting("Where a server listens.", "ADDRESS")] = None,
    state: Annotated[Path | None, _setting("The state folder.", "FOLDER")] = None,
    metrics: Annotated[str | None, _setting("Serve /metrics here.", "HOST:PORT")] = None,
    trace: Annotated[Path | None, _setting("A worker's locations ({name}.csv).", "FILE")] = None,
    timeout: Annotated[
        float, typer.Option(help="How long to wait for the authority.", metavar="SECONDS")
    ] = 60.0,
    folder: Annotated[Path, typer.Option("--dir", help="Where to write the files.")] = Path(),
) -> None:
    """The key never leaves this device. If it is interrupted, run it again with the same code."""
    check_number("--timeout", timeout, 0.01, 10**7)
    paths = {"state": state, "trace": trace}
    settings = {name: str(path.absolute()) if path else None for name, path in paths.items()}
    choices = Choices(
        settings=settings | {"listen": listen, "metrics": metrics}, policy=policy.settings()
    )
    parsed = list(dict.fromkeys(code for each in codes for code in _codes_in(each)))
    for code in parsed:
        choices.for_role(code.role)
    report_failures(asyncio.run(_join_all(parsed, folder, choices, timeout)), len(parsed))


async def _join_all(
    codes: list[Code], folder: Path, choices: Choices, timeout: float
) -> list[HushpathError]:
    """One code's refusal does not stop the others."""
    failures: list[HushpathError] = []
    joined: dict[Path, Applicant] = {}
    transport = transport_for(codes[0].address)
    try:
        for code in codes:
            try:
                applicant = Applicant(code, folder, choices)
                own = await applicant.join(transport, timeout, lambda why: note(f"Waiting: {why}"))
            except InputError as error:
                failures.append(InputError(f"{code.name}: {error}") if codes[1:] else error)
            else:
                note(f"{own.name} has joined as a {own.role}, certified until {day(own.expires)}.")
                joined.setdefault(applicant.config_file, applicant)
    finally:
        await transport.close()
    for file, applicant in joined.items():
        done = f"Left {file} as it was" if applicant.keeps_config else f"Wrote {file}"
        note(f"{done}. Next: {start_command(applicant.code.role, file)}")
    return failures


def _codes_in(argument: str) -> list[Code]:
    # What looks like a damaged code must not be quoted as the name of a missing file.
    if PREFIX.search(argument) or ("@" in argument and not os.path.exists(argument)):
        return [Code.parse(each) for each in argument.split()]
    source = "standard input" if argument == "-" else argument
    text = sys.stdin.read() if argument == "-" else read_text(Path(argument), "file of codes")
    if not text.split():
        raise InputError(f"{source} holds no code")
    try:
        return [Code.parse(each) for each in text.split()]
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _box(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise InputError(f"--box must be four numbers, such as --box={_SAMPLE_BOX}") from None
