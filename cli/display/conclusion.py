"""Ends a command that has a result: show it, then exit with the status that it deserves."""

from typing import TYPE_CHECKING

from hushpath.cli.display.output import OutputOptions, show_result
from hushpath.protocol.errors import TaskError

if TYPE_CHECKING:
    from hushpath.protocol.task.result import Result


def conclude(result: "Result", output: OutputOptions) -> None:
    show_result(result, output)
    reasons = "; ".join(f"{fog}: {reason}" for fog, reason in result.missing.items())
    match result.state:
        case "failed":
            raise TaskError(f"the task failed. {reasons}")
        case "partial":
            raise TaskError(f"the result is partial. {reasons}")
        case "cancelled":
            raise TaskError("the task was cancelled")
