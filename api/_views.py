"""Joins `Result` to the reports that draw it, which the protocol may not import."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hushpath.protocol.task.result import Views


def load_views() -> "Views":
    # Imported on first use, because no worker or server needs the map's libraries.
    from hushpath.analysis.report import views

    return views
