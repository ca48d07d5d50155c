"""Tasks, messages, cryptography and each party's state machine. No I/O and no clock."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hushpath.protocol.task.result import Views

# The one thing that the protocol is given from above. `hushpath` sets it, and Python runs that
# package before this one, so it is there however a `Result` was made.
load_views: "Callable[[], Views]"
