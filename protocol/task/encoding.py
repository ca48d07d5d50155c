"""A task as the JSON that parties exchange and results embed."""

from typing import Any

import msgspec

from hushpath.protocol.task.parameters import Task, Timing
from hushpath.protocol.task.trips import Steps

# The first release refuses a field that it does not know. So any field after these is left out
# while it has its default, and that release goes on serving every task that uses nothing new.
_LAST_OF_FIRST_RELEASE = {Task: "timing", Steps: "windows", Timing: "patience"}


def task_fields(part: Task | Steps | Timing) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for field in msgspec.structs.fields(part):
        value = getattr(part, field.name)
        if _LAST_OF_FIRST_RELEASE[type(part)] not in fields or value != field.default:
            nested = isinstance(value, Steps | Timing)
            fields[field.name] = task_fields(value) if nested else msgspec.to_builtins(value)
    return fields


def is_of_first_release(task: Task) -> bool:
    """Whether that release knows the task's sum, and every field that it sends."""
    return not task.traits.has_teller and all(
        list(task_fields(part))[-1] == _LAST_OF_FIRST_RELEASE[type(part)]
        for part in (task, task.steps, task.timing)
    )
