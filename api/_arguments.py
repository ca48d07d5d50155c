"""Turns the flags in a message into Python's arguments.

Messages are written once, with flags. `--noise-epsilon 2` becomes `noise_epsilon=2`, and a flag
that is a field of `ReadOptions` says so. Only a flag of another name needs a line here.
"""

import json
import re
from functools import cache
from typing import Any, get_args, get_type_hints

_OTHERWISE_NAMED = {
    "--step point": "Steps(seconds=None)",
    "--step": "Steps.seconds",
    "--moves": "Steps(seconds=None, moves=True)",
    "--timezone": "Steps.timezone",
    "--max-step-km": "km in reach_within()",
    "--grid": "grid_over()",
    "--h3": "h3_over()",
    "--zones": "zones_from()",
    "--zone-property": "name_property",
    "--transport": "address",
}
_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*"|`[^`]*`)(?!\w)"""
# Quoted text is the user's own, or a whole command, so it is matched only to be passed over.
_FLAG = re.compile(
    rf"""{_QUOTED}|(?<![^\s(])(?P<flag>--[a-z][a-z0-9-]*)(?![\w/]|\.\w)"""
    rf"""(?: (?P<value>{_QUOTED}|\w(?:[\w.,:/+-]*\w)?))?"""
)
# Any word can name a column, so only these are taken to go on with the sentence.
_PROSE = re.compile("and|or|is|if|to|for|with|must|says|names?|takes?|needs?|holds?|reads?|ends")


def as_arguments(message: str) -> str:
    return _FLAG.sub(_as_argument, message)


def _as_argument(match: re.Match[str]) -> str:
    flag, value = match["flag"], match["value"]
    if flag is None:
        return match[0]
    rest = match[0].removeprefix(flag)
    if match[0] in _OTHERWISE_NAMED:
        return _OTHERWISE_NAMED[match[0]]
    if flag in _OTHERWISE_NAMED:
        return _OTHERWISE_NAMED[flag] + rest
    name = flag[2:].replace("-", "_")
    kind, is_reading = _kinds().get(name, (None, False))
    if kind is bool:
        given = f"{name}=True"
    elif value is not None and _is_value(name, kind, value):
        given, rest = f"{name}={_literal(kind, value)}", ""
    else:
        return f"{'ReadOptions.' * is_reading}{name}{rest}"
    return (f"ReadOptions({given})" if is_reading else given) + rest


def _is_value(name: str, kind: Any, word: str) -> bool:
    from hushpath.protocol.task.methods import METHODS

    if name.endswith("_column"):
        return not _PROSE.fullmatch(word)
    return not re.fullmatch("[a-z]+", word) or word in (
        METHODS if name == "method" else _alternatives(kind)
    )


def _literal(kind: Any, word: str) -> str:
    if word[0] in "'\"":
        return word
    if str not in _alternatives(kind) and re.fullmatch("[0-9.,]+", word):
        return f"({word})" if "," in word else word
    return json.dumps(word, ensure_ascii=False)


def _alternatives(kind: Any) -> list[Any]:
    """The types and literal values that an annotation is made of."""
    return [leaf for part in get_args(kind) for leaf in _alternatives(part)] or [kind]


@cache
def _kinds() -> dict[str, tuple[Any, bool]]:
    """Each argument's annotation, and whether it is one of `ReadOptions`."""
    # Imported here, because `hushpath --help` passes through this module.
    from hushpath.protocol.task.parameters import Task
    from hushpath.traces.options import ReadOptions

    return {
        name: (kind, owner is ReadOptions)
        for owner in (Task, ReadOptions)
        for name, kind in get_type_hints(owner).items()
    }
