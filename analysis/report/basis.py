"""What a result's counts are counts of, in sentences that every output shares."""

from datetime import UTC, datetime

from msgspec import Struct

from hushpath.analysis.report.wording import is_truth
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.result import Result
from hushpath.protocol.text import counted, duration


class Basis(Struct, frozen=True):
    step: str
    route: str
    times: str
    people: str
    source: str

    def sentences(self) -> tuple[str, ...]:
        return self.step, self.route, self.times, self.people, self.source


def basis(result: Result) -> Basis:
    task = result.task
    return Basis(_step(result), _route(result), _times(task), _people(result), _source(result))


def _step(result: Result) -> str:
    task, steps = result.task, result.task.steps
    if task.part == "ends":
        return "The two steps are where a trip began and where it ended."
    if steps.windows and not task.trips.cuts_traces:
        what = "a worker's place in one of the task's time windows"
    elif steps.seconds is None or (result.reading and not result.reading.timed):
        what = "one recorded place"
    else:
        what = f"a worker's last place in a span of {duration(steps.seconds)} ({steps.timezone})"
    return f"A step is {what}{'; steps in a row at one place count as one' if steps.moves else ''}."


def _route(result: Result) -> str:
    task = result.task
    steps = counted(task.length, "step")
    if not task.trips.cuts_traces:
        return f"A route is the first {steps} of a worker's trace; the rest is not counted."
    what = {
        "start": f"the first {steps} of a trip",
        "anywhere": f"{steps} in a row, anywhere in a trip",
        "ends": "a trip's origin and destination",
    }[task.part]
    gap = f" A pause of over {duration(task.trip_gap)} ends a trip." if task.trip_gap else ""
    cap = f", each giving at most {counted(task.routes, 'route')}"
    return (
        f"A route is {what}.{gap} Its count is the workers who travelled it at least once"
        f"{'' if is_truth(result) else cap}."
    )


def _times(task: Task) -> str:
    period = ""
    if windows := task.steps.windows:
        start, end = (datetime.fromtimestamp(windows[edge], UTC) for edge in (0, -1))
        period = f", from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"
    if task.hours is None and task.days is None:
        return f"All hours and all days count{period}."
    hours, days = f"at {task.hours or 'any hour'}", f"on {task.days or 'any day'}"
    return f"Only trips {hours} {days} ({task.steps.timezone}) count{period}."


def _people(result: Result) -> str:
    if reading := result.reading:
        everyone = reading.with_route + reading.left_out
        said = (
            f"{reading.left_out:,} of the {everyone:,} people in the data were left out, because "
            "they have no such route."
            if reading.left_out
            else f"None of the {everyone:,} people in the data was left out."
        )
        if result.simulated and result.workers != reading.with_route:
            said += f" The {reading.with_route:,} with a route were scaled to {result.workers:,}."
        if reading.capped:
            said += (
                f" {counted(reading.capped, 'worker')} had more routes than the cap and gave only "
                "some, so the counts are lower than the true ones."
            )
        return said
    if result.simulated or result.precision is not None or is_truth(result):
        return "It is not recorded how many people were left out for having no such route."
    declined = sum(result.declined.values())
    return (
        f"{counted(result.workers, 'worker')} took part, and {declined:,} are known to have "
        "declined. It is not known how many never came, or had no such route."
    )


def _source(result: Result) -> str:
    if is_truth(result):
        return "Not private: these are the true counts, taken straight from the data."
    if result.simulated:
        return "Simulated: no protocol ran, and nobody was protected."
    if result.precision is not None or result.reading:
        return "Not simulated: known paths were replayed through the real protocol."
    return "Not simulated: the real protocol ran."
