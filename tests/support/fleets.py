"""A small fleet on a fake clock, with tasks that last for days."""

from datetime import datetime
from zoneinfo import ZoneInfo

import msgspec

from hushpath import Policy, Steps, TaskStatus, Timing
from hushpath.analysis.in_memory import EPOCH
from hushpath.protocol.task.trips import DAY
from hushpath.protocol.wire.messages import AskRuns
from hushpath.traces.time.clock import later_on_the_clock

from support.scenes import small_task, stage
from support.schedules import EncodingStore

WEEK = 7 * DAY
PATHS = [("a", "b")] * 4 + [("b", "c")] * 2
LISBON = ZoneInfo("Europe/Lisbon")
METHODS = ("full", "poplar")


def policy(**changes):
    return Policy(**{"min_g": 3, "min_group": 3} | changes)


def task_of(method, windows=None, **changes):
    settings = {"method": method, "timing": Timing(settle=1, grace=2, patience=600, collect=60)}
    if method == "poplar":
        settings |= {"teller": "teller", "levels": "all"}
    return small_task(**settings | {"steps": Steps(windows=windows)} | changes)


def live_task(method, start=EPOCH, step=100.0, **changes):
    return task_of(method, (start, start + step, start + 2 * step), **changes)


def fleet(workers=None, paths=PATHS, **options):
    """Its stores encode their records, and its cloud has the real calendar."""
    options = {"new_store": EncodingStore, "teller": Policy()} | options
    run = stage(None, paths, policy=workers or policy(), **options)
    run.calendar = later_on_the_clock
    run.start("cloud")
    return run


def runs(run, name=None):
    return msgspec.json.decode(run.ask(AskRuns, name), type=list[TaskStatus])


def sleep_until(run, moment, awake=45):
    """Every party sleeps until just before, and has `awake` seconds to find its server again."""
    run.now = max(run.now, moment - awake)
    run.run_for(max(0.0, moment - run.now))


def in_lisbon(moment):
    return datetime.fromtimestamp(moment, LISBON)
