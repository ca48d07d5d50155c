"""Find the routes a crowd travels most, without learning any one person's route.

The names here and in `hushpath.transports` are the public interface; docs/api.md describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hushpath._one_call import find_hot_paths, find_hot_paths_async, throwaway_identities
    from hushpath._reading import load_task, read_paths
    from hushpath.analysis.report import write_result
    from hushpath.protocol.errors import HushpathError, InputError, StorageError, TaskError
    from hushpath.protocol.identity.certificates import Certificate, Identity
    from hushpath.protocol.task.parameters import Steps, Task, Timing
    from hushpath.protocol.task.places import NamedPlaces
    from hushpath.protocol.task.policy import Policy
    from hushpath.protocol.task.result import HotPath, Result
    from hushpath.protocol.wire.status import TaskStatus
    from hushpath.roles.credentials import load_certificate, load_identity
    from hushpath.roles.requester import Requester
    from hushpath.roles.servers import Cloud, FogNode
    from hushpath.roles.worker import Worker
    from hushpath.traces.crowd import Crowd
    from hushpath.traces.options import ReadOptions
    from hushpath.traces.own_trace import Point
    from hushpath.traces.places.building import grid_over, h3_over, zones_from
    from hushpath.traces.places.geometry import reach_within

__all__ = [
    "Certificate",
    "Cloud",
    "Crowd",
    "FogNode",
    "HotPath",
    "HushpathError",
    "Identity",
    "InputError",
    "NamedPlaces",
    "Point",
    "Policy",
    "ReadOptions",
    "Requester",
    "Result",
    "Steps",
    "StorageError",
    "Task",
    "TaskError",
    "TaskStatus",
    "Timing",
    "Worker",
    "find_hot_paths",
    "find_hot_paths_async",
    "grid_over",
    "h3_over",
    "load_certificate",
    "load_identity",
    "load_task",
    "reach_within",
    "read_paths",
    "throwaway_identities",
    "write_result",
    "zones_from",
]

# Imported on first use, because every command and every worker passes through this module.
_HOMES = {
    "_one_call": "find_hot_paths find_hot_paths_async throwaway_identities",
    "_reading": "load_task read_paths",
    "analysis.report": "write_result",
    "protocol.identity.certificates": "Certificate Identity",
    "protocol.errors": "HushpathError InputError StorageError TaskError",
    "protocol.task.places": "NamedPlaces",
    "protocol.task.policy": "Policy",
    "protocol.task.result": "HotPath Result",
    "protocol.wire.status": "TaskStatus",
    "protocol.task.parameters": "Steps Task Timing",
    "roles.credentials": "load_certificate load_identity",
    "roles.requester": "Requester",
    "roles.servers": "Cloud FogNode",
    "roles.worker": "Worker",
    "traces.crowd": "Crowd",
    "traces.places.geometry": "reach_within",
    "traces.options": "ReadOptions",
    "traces.own_trace": "Point",
    "traces.places.building": "grid_over h3_over zones_from",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"hushpath.{home}"), name)
        raise AttributeError(f"module 'hushpath' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
