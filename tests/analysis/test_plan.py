import numpy as np
import pytest
from msgspec.structs import replace

from hushpath.analysis.in_memory import faultless, run_in_memory
from hushpath.analysis.planning.comparison import plan, recommend
from hushpath.analysis.planning.costs import Load, Timings, worker_seconds
from hushpath.analysis.planning.reliability import smallest_reliable_count
from hushpath.analysis.simulation.runs import Scenario, play
from hushpath.analysis.simulation.synthetic import numbered_places, zipf_crowd
from hushpath.protocol.task.parameters import Task
from hushpath.protocol.task.sizing import size_level
from hushpath.protocol.wire.messages import TellerKey, Upload, UploadReceipt
from hushpath.traces.crowd import Crowd

from support.made_crowds import rehearsed

TASK = Task(places=numbered_places(12), length=2, alpha=0.3, threshold=2)
CROWD = zipf_crowd(TASK, 120)


@pytest.fixture(scope="module")
def options():
    return {option.name: option for option in plan(TASK, CROWD, runs=20).options}


@pytest.mark.parametrize("name", ["sr", "esr", "full", "full+noise"])
def test_bytes_are_within_20_percent_of_a_real_run(options, name):
    option = options[name]
    real = rehearsed(replace(TASK, method=option.method, noise_epsilon=option.count_epsilon), CROWD)
    assert option.bytes == pytest.approx(sum(level.bytes for level in real.levels), rel=0.2)
    assert option.worker_bytes <= option.busiest_worker_bytes
    if option.method == "full":
        assert option.exposure == real.privacy.exposure


def test_an_uploads_bytes_are_those_of_a_real_worker(options):
    task, sizes = replace(TASK, method="poplar", noise_epsilon=1.0), {}

    def network(packet):
        if "worker0" in (packet.sender, packet.recipient):
            sizes[type(packet.message)] = len(packet.payload)
        return faultless(packet)

    run_in_memory(task, CROWD.named_paths()[:3], network=network)
    option = options["poplar+noise"]
    assert option.worker_bytes == sizes[TellerKey] + sizes[Upload] + sizes[UploadReceipt]
    assert option.server_cpu_seconds > 0


def test_a_teller_is_recommended_where_there_is_one(options):
    equal = [replace(option, precision=1.0) for option in options.values()]
    assert recommend(equal, has_teller=True)[0] == "poplar+noise"
    name, reason = recommend(equal)
    assert name == "full+noise"
    assert "if workers cannot be online together" in reason


def test_sizes_and_risks_are_the_protocols(options):
    sizing, full = size_level(replace(TASK, method="full"), 120), options["full"]
    assert (full.g, full.h, full.t) == (sizing.g, sizing.h, sizing.t)
    assert full.recovery_failure == pytest.approx(2 * sizing.recovery_failure)
    assert options["full+noise"].g > full.g
    assert options["sr"].local_epsilon is None


def test_cpu_counts_each_peers_certificate_once_and_each_neighbour_in_every_level():
    task = replace(TASK, method="full")
    loads = [Load.of(task, steps[0]) for steps in play(Scenario.of(task, CROWD), 0).steps]
    free = dict.fromkeys(Timings.__dataclass_fields__, 0.0)
    peers = (size_level(task, 120).h + 1) // 2 * 2
    assert worker_seconds(task, loads, Timings(**free | {"meeting": 1})) == peers
    assert worker_seconds(task, loads, Timings(**free | {"neighbour": 1})) == 2 * 14


@pytest.mark.parametrize(
    ("settings", "fogs"),
    [
        ({}, 1),
        ({"method": "sr", "top": 2}, 1),
        ({"method": "full", "noise_epsilon": 1}, 1),
        ({"pruning": "global", "top": 3}, 2),
        ({"method": "poplar", "noise_epsilon": 1, "levels": (2, 3)}, 2),
    ],
)
def test_a_route_of_the_smallest_count_is_found_and_a_smaller_one_often_not(settings, fogs):
    task = Task(places=numbered_places(6), length=3, **settings)
    # Nobody else visits the sixth place.
    others = zipf_crowd(replace(task, places=numbered_places(5)), 1_500).paths

    def runs(count, how_many):
        crowd = Crowd(task.places, np.vstack([others, np.full((count, 3), 5)]))
        return [play(Scenario.of(task, crowd, fogs=fogs), 0, run) for run in range(how_many)]

    def found(count):
        last_levels = (run.levels[-1].paths for run in runs(count, 80))
        return np.mean([any(hot.path == ("6",) * 3 for hot in paths) for paths in last_levels])

    smallest = smallest_reliable_count(runs(0, 20), 0)
    assert found(smallest) >= 0.88 > found(smallest * 2 // 3)


@pytest.mark.parametrize(
    ("precisions", "expected", "reason"),
    [
        ((1.0, 0.85, 1.0, 0.9, 0.9), "full", "esr reaches only 0.85"),
        ((1.0, 0.98, 1.0, 0.6, 0.6), "esr", "times the bytes"),
        ((1.0, 1.0, 1.0, 0.95, 0.95), "full+noise", "leaves the counts without noise"),
        ((1.0, 0.2, 0.4, 0.1, 0.1), None, "more workers"),
        ((1.0, 0.2, 0.4, 0.1, 0.7), "poplar+noise", "It needs a teller"),
    ],
)
def test_the_recommendation(options, precisions, expected, reason):
    changed = [replace(o, precision=p) for o, p in zip(options.values(), precisions, strict=True)]
    name, why = recommend(changed)
    assert name == expected
    assert reason in why


def test_a_task_with_noise_is_offered_only_methods_with_noise():
    made = plan(replace(TASK, noise_epsilon=3), CROWD, runs=2)
    assert [(o.name, o.count_epsilon) for o in made.options] == [
        ("esr+noise", 3),
        ("full+noise", 3),
        ("poplar+noise", 3),
    ]
