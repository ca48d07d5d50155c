"""Find the routes a crowd travels most, without learning any one person's route.

The names here and in `hushpath.transports` are the public interface; docs/api.md describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

# Type checkers read these imports, in which `as` marks a name as public.
if TYPE_CHECKING:
    from hushpath._one_call import find_hot_paths as find_hot_paths
    from hushpath._one_call import find_hot_paths_async as find_hot_paths_async
    from hushpath._one_call import throwaway_identities as throwaway_identities
    from hushpath._reading import load_task as load_task
    from hushpath._reading import read_paths as read_paths
    from hushpath.analysis.report import write_result as write_result
    from hushpath.protocol.errors import HushpathError as HushpathError
    from hushpath.protocol.errors import InputError as InputError
    from hushpath.protocol.errors import StorageError as StorageError
    from hushpath.protocol.errors import TaskError as TaskError
    from hushpath.protocol.identity.certificates import Certificate as Certificate
    from hushpath.protocol.identity.certificates import Identity as Identity
    from hushpath.protocol.task.parameters import Steps as Steps
    from hushpath.protocol.task.parameters import Task as Task
    from hushpath.protocol.task.parameters import Timing as Timing
    from hushpath.protocol.task.places import NamedPlaces as NamedPlaces
    from hushpath.protocol.task.policy import Policy as Policy
    from hushpath.protocol.task.result import HotPath as HotPath
    from hushpath.protocol.task.result import Result as Result
    from hushpath.protocol.wire.status import TaskStatus as TaskStatus
    from hushpath.roles.credentials import load_certificate as load_certificate
    from hushpath.roles.credentials import load_identity as load_identity
    from hushpath.roles.requester import Requester as Requester
    from hushpath.roles.servers import Cloud as Cloud
    from hushpath.roles.servers import FogNode as FogNode
    from hushpath.roles.worker import Worker as Worker
    from hushpath.traces.crowd import Crowd as Crowd
    from hushpath.traces.options import ReadOptions as ReadOptions
    from hushpath.traces.own_trace import Point as Point
    from hushpath.traces.places.building import grid_over as grid_over
    from hushpath.traces.places.building import h3_over as h3_over
    from hushpath.traces.places.building import zones_from as zones_from
    from hushpath.traces.places.geometry import reach_within as reach_within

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
    __all__ = sorted(" ".join(_HOMES.values()).split())

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"hushpath.{home}"), name)
        raise AttributeError(f"module 'hushpath' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
