from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushpath.protocol.errors import InputError
from hushpath.protocol.task.trips import DAY, Steps, Trips
from hushpath.traces.routes import find_routes
from hushpath.traces.time.clock import SECOND, parse_duration, step_numbers, time_zone, window_edges
from hushpath.traces.time.stepping import put_in_order

# Clocks that change at midnight, by half an hour, or not at all.
ZONES = ["UTC", "America/New_York", "America/Havana", "Australia/Lord_Howe", "Asia/Kathmandu"]
CHANGES = [date(2024, 3, 9), date(2024, 4, 6), date(2024, 10, 5), date(2024, 11, 2)]


def numbers(seconds, steps):
    return step_numbers(np.rint(np.array(seconds) * SECOND).astype(np.int64), steps).tolist()


def same_grouping(one, other):
    return len(set(one)) == len(set(other)) == len(set(zip(one, other, strict=True)))


@pytest.mark.parametrize("zone", ZONES)
def test_days_and_weeks_are_those_of_the_local_calendar(zone):
    seconds = range(1_704_067_200, 1_735_689_600, 1700)
    local = [datetime.fromtimestamp(each, ZoneInfo(zone)).date() for each in seconds]
    assert same_grouping(numbers(seconds, Steps(timezone=zone)), local)
    weeks = [day.isocalendar()[:2] for day in local]
    assert same_grouping(numbers(seconds, Steps(seconds=7 * DAY, timezone=zone)), weeks)


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("step", [900, 2 * 3600, 6 * 3600, DAY])
def test_live_windows_are_the_steps_of_a_replay(zone, step):
    steps = Steps(seconds=step, timezone=zone)
    for day in CHANGES:
        edges = np.array(window_edges(datetime(day.year, day.month, day.day, 0), steps, 150))
        labels = numbers([*edges[:-1], *(edges[1:] - 0.001)], steps)
        firsts, lasts = labels[:150], labels[150:]
        assert firsts == lasts
        assert len(set(firsts)) == 150


def test_a_window_follows_the_clock_change():
    start = datetime(2024, 3, 30, 3, tzinfo=UTC)
    edges = window_edges(start, Steps(timezone="Europe/Paris"), 2)
    assert edges[0] == start.timestamp()
    assert np.diff(edges).tolist() == [23 * 3600, 24 * 3600]


@given(
    points=st.lists(
        st.tuples(st.integers(0, 3), st.integers(0, 40), st.integers(0, 2)), max_size=60
    ),
    unit=st.sampled_from([SECOND, 2**55 + 1]),
    timed=st.booleans(),
    moves=st.booleans(),
)
def test_paths_match_a_plain_computation(points, unit, timed, moves):
    timed = timed and unit == SECOND
    expected = []
    for _, own in groupby(sorted(set(points)), lambda point: point[0]):
        own = list(own)
        if timed:
            own = [list(step)[-1] for _, step in groupby(own, lambda point: point[1] // 5)]
        places = [place for _, _, place in own]
        places = [place for place, _ in groupby(places)] if moves else places
        expected += [places[:3]] if len(places) >= 3 else []
    workers, times, places = np.array(points, np.int64).reshape(-1, 3).T
    visits = put_in_order(workers * 100, times * unit, places)
    paths = find_routes(visits, Steps(seconds=5 if timed else None, moves=moves), Trips(), 3).paths
    assert paths.tolist() == expected
    assert visits.repeats == len(points) - len(set(points))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1h30m", timedelta(minutes=90)),
        ("2 days", timedelta(2)),
        ("1W", timedelta(7)),
        ("250ms", timedelta(seconds=0.25)),
        ("1.5", timedelta(seconds=1.5)),
        (20, timedelta(seconds=20)),
    ],
)
def test_durations(text, expected):
    assert parse_duration("step", text) == expected.total_seconds()


@pytest.mark.parametrize("text", ["", "1M", "1 month", "-5s", "d", "nan", True, float("inf")])
def test_bad_durations(text):
    with pytest.raises(InputError, match="step must be a duration"):
        parse_duration("step", text)


@pytest.mark.parametrize(
    ("name", "hint"),
    [("new york", "America/New_York"), ("Europe", "such as"), ("localtime", "such as")],
)
def test_bad_zones(name, hint):
    with pytest.raises(InputError, match=hint):
        time_zone(name)
