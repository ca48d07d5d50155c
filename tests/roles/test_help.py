"""Every command's `--help`."""

import re
import shlex
from functools import cache

import pytest

from hushpath.cli.help import EXAMPLES, RARE

from support.commands import in_process
from support.surface import root_command


@cache
def command_named(*words):
    command = root_command(*words[:1])
    for word in words:
        command = command.commands[word]
    return command


def names_below(*words):
    yield " ".join(words)
    for word in getattr(command_named(*words), "commands", ()):
        yield from names_below(*words, word)


@pytest.fixture
def help_of(capsys, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 200)
    monkeypatch.setattr("typer.rich_utils.FORCE_TERMINAL", False)
    return lambda name: in_process(capsys, *name.split(), "--help")[1]


def test_every_command_has_an_example():
    assert set(names_below()) == set(EXAMPLES)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_help_opens_with_an_example_that_parses(name, help_of):
    shown = help_of(name)
    example = re.search(r"Example: *\n +hushpath (.*)", shown.partition("╭")[0])[1]
    assert example.startswith(name)
    assert not re.search("<bool>|<list", shown)
    words, path = shlex.split(example), []
    while hasattr(command_named(*path), "commands"):
        path.append(words.pop(0))
    command_named(*path).make_context(" ".join(path), words)


def test_rare_options_come_last(help_of):
    shown = help_of("run")
    common, _, rare = shown.partition("Rarely needed")
    for flag in ("--method", "--noise-epsilon", "--out", "--h3"):
        assert re.search(rf"│ {flag} ", common)
    for flag in ("--alpha", "--encoding", "--drop", "--scheduler"):
        assert re.search(rf"│ {flag} ", rare)
    assert all(title.startswith("Rarely") for title in re.findall("╭─ (.*)", rare))


def test_every_rare_option_exists():
    options = [each for name in EXAMPLES for each in command_named(*name.split()).params]
    rare = {word for members in RARE.values() for word in members if word.startswith("--")}
    assert rare <= {flag for each in options for flag in each.opts}


@pytest.mark.parametrize("name", ["run", "simulate"])
def test_drop_and_dropout_tell_each_other_apart(name):
    texts = {each.opts[0]: each.help for each in command_named(name).params}
    assert "--dropout " in texts["--drop"]
    assert "--drop " in texts["--dropout"]
