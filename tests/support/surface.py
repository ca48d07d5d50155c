"""Prints, one to a line, what a program can rely on in whichever Hushpath this imports."""

import contextlib
import inspect
import io
import typing
from unittest import mock

import typer.main

import hushpath
import hushpath.transports
from hushpath.cli.app import run
from hushpath.transports.conformance import TransportConformance


def of_callable(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    required = []
    for position, each in enumerate(parameters):
        if each.kind is each.VAR_KEYWORD:
            for keywords in typing.get_args(each.annotation):
                yield from (f"{name}({key}=)" for key in keywords.__annotations__)
            continue
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"{name}({each.name}=)"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} at position {position}"
        if each.default is each.empty:
            required.append(each.name)
        elif isinstance(each.default, str | int | float):
            yield f"{name}({each.name}) defaults to {each.default!r}"
    yield f"{name} requires only {required}"


def of_object(name, value):
    yield name
    yield from of_callable(name, value)
    for member in dir(value) if inspect.isclass(value) else ():
        if not member.startswith("_"):
            yield f"{name}.{member}"
            yield from of_callable(f"{name}.{member}", getattr(value, member))


def root_command(*words):
    """What typer builds for this command line."""
    built, build = [], typer.main.get_command
    spy = mock.patch.object(
        typer.main, "get_command", lambda app: built.append(build(app)) or built[-1]
    )
    with spy, contextlib.redirect_stdout(io.StringIO()):
        run([*words, "--help"])
    return built[0]


def of_command(name, command):
    yield name
    for each in command.params:
        if each.param_type_name == "argument":
            yield f"{name} takes {each.name}"
        else:
            yield from (f"{name} {flag}" for flag in (*each.opts, *each.secondary_opts))
        if each.envvar:
            yield f"{name} reads {each.envvar}"


def of_commands():
    root = root_command()
    yield from of_command("hushpath", root)
    for name in root.commands:
        command = root_command(name).commands[name]
        yield from of_command(f"hushpath {name}", command)
        for inner, each in getattr(command, "commands", {}).items():
            yield from of_command(f"hushpath {name} {inner}", each)


if __name__ == "__main__":
    print(hushpath.__file__)
    for module in (hushpath, hushpath.transports):
        for name in module.__all__:
            print(*of_object(f"{module.__name__}.{name}", getattr(module, name)), sep="\n")
    print(TransportConformance.__name__, *of_commands(), sep="\n")
