"""A result's privacy statement claims what held, in figures and in words."""

import msgspec
import pytest
from msgspec.structs import replace
from scipy import stats

from hushpath.protocol.task.parameters import Timing
from hushpath.protocol.task.sizing import Sizing, size_level, worst_sizing
from hushpath.protocol.task.statement import EXACT_WARNING, privacy_statement
from hushpath.protocol.wire.messages import Groups, Release, Report, Tally

from support.scenes import CROWD, Tap, play, small_task, stage

NOISY = small_task(noise_epsilon=2)
BRIEF = Timing(round=5, grace=1, patience=5)


def sized(exposure=0.0, split=0.0, surrounded=0.0, dealings=1, t=14):
    return Sizing(8, 32, t, exposure, 0.0, split, surrounded, dealings)


def words(privacy):
    return " ".join(privacy.protected + privacy.not_protected)


@pytest.mark.parametrize("method", ["sr", "esr", "full", "poplar"])
@pytest.mark.parametrize("broken_off", [0, 1])
def test_a_task_without_noise_warns_first_and_gives_no_figures(method, broken_off):
    privacy = privacy_statement(small_task(method=method), [[sized(1e-7)]] * 2, broken_off)
    assert privacy.not_protected[0] == EXACT_WARNING
    assert (privacy.count_epsilon, privacy.count_delta, privacy.result_epsilon) == (None,) * 3
    assert not any(figure in words(privacy) for figure in ("ε", "δ", "1 in", "chance"))
    assert ("not differentially private" in words(privacy)) == (method == "sr")
    assert privacy.local_epsilon == {"sr": None, "esr": 1}.get(method, 0)
    assert privacy.method == method
    assert privacy.protected


def test_each_level_adds_the_risks_of_its_worst_fog_node():
    first = [sized(1e-7, 4e-5, 2e-6), sized(3e-7, 1e-5, 1e-6)]
    privacy = privacy_statement(NOISY, [first, [sized(5e-7, 7e-4, 6e-3)]])
    assert privacy.exposure == pytest.approx(2.1e-6 + 5e-7 + 6e-3)
    assert privacy.count_delta == pytest.approx(privacy.exposure + 4e-5 + 7e-4)
    assert (privacy.collusion, privacy.dropout, privacy.count_epsilon) == (0.1, 0.2, 2)
    assert "a chance of 10%" in privacy.protected[0]
    assert "report is, at worst, about 1 in 160." in privacy.protected[0]
    assert "ε = 2 and δ = 0.0068," in privacy.protected[1]
    assert "lost over 20%" in privacy.protected[1]
    assert "did not depend on any route" in privacy.protected[2]
    assert "without regard to who colludes" in privacy.not_protected[0]
    assert "fog node that lies can open any report" in privacy.not_protected[-1]
    assert not any(each in words(privacy) for each in ("first release", "finished", "Not every"))


@pytest.mark.parametrize(
    ("chance", "odds"),
    [
        (0.51, "over half"),
        (0.5, "about 1 in 2"),
        (1 / 99.5, "about 1 in 99"),
        (1 / 3_899, "about 1 in 3,800"),
        (1.01e-9, "about 1 in 990,000,000"),
        (0.99e-9, "under 1 in a billion"),
    ],
)
def test_odds_are_rounded_against_the_worker(chance, odds):
    assert privacy_statement(NOISY, [[sized(chance)], []]).protected[0].endswith(f", {odds}.")


def test_chances_stop_at_one_and_then_nothing_is_called_private():
    privacy = privacy_statement(NOISY, [[sized(0.7, 0.7)]] * 2)
    assert (privacy.exposure, privacy.count_delta) == (1, 1)
    assert "differentially private" not in words(privacy)


def test_with_sampling_the_whole_result_costs_both_epsilons():
    privacy = play(small_task(method="esr", epsilon=1.5, noise_epsilon=2), CROWD * 3).privacy
    assert (privacy.local_epsilon, privacy.count_epsilon, privacy.result_epsilon) == (1.5, 2, 3.5)
    assert "The whole result" in privacy.protected[1]
    assert "ε = 3.5 and δ" in privacy.protected[1]
    assert "private with ε = 1.5." in privacy.protected[2]
    assert "adds to the ε = 2 of the noise" in privacy.protected[2]


@pytest.mark.parametrize("method", ["full", "poplar"])
@pytest.mark.parametrize(("routes", "limit"), [(1, "gives one"), (3, "gives up to 3")])
def test_the_guarantee_covers_all_routes_and_only_counted_levels(method, routes, limit):
    task = small_task(method=method, noise_epsilon=2, length=4, levels=(2, 4), routes=routes)
    privacy = privacy_statement(task, [[sized()]] * 2)
    assert f"all of a person's routes against none (each worker {limit})" in words(privacy)
    assert privacy.result_epsilon == 2
    assert "finished" not in words(privacy)


def test_a_running_task_speaks_of_its_finished_levels():
    assert words(privacy_statement(NOISY, [[sized()]])).count("in the finished levels") == 2
    assert "δ" not in words(privacy_statement(NOISY, []))
    assert "may spend ε = 2." in words(privacy_statement(NOISY, []))
    assert "chance" not in words(privacy_statement(NOISY, [[], []]))


@pytest.mark.parametrize(("dealings", "warned"), [(0, True), (1, True), (2, False)])
def test_a_small_crowd_is_named_but_a_retry_is_not_mistaken_for_one(dealings, warned):
    levels = [[sized(2**-19, dealings=dealings, t=9), sized(2**-20, t=5), sized(2**-30, t=4)]]
    said = words(privacy_statement(small_task(), levels))
    assert ("usual margin: 9 colluding workers" in said) == ("usual margin" in said) == warned


def test_a_released_fog_nodes_sizing_opens_and_earns_no_delta():
    stored = msgspec.msgpack.encode([8, 32, 14, 1e-7, 1e-4, 1e-7, 1e-8])
    privacy = privacy_statement(NOISY, [[msgspec.msgpack.decode(stored, type=Sizing), sized()]])
    assert privacy.count_delta == 1
    assert "first release" in words(privacy)
    assert "differentially private" not in words(privacy)


def test_a_retry_adds_to_the_exposure():
    def rule(packet):
        return [] if isinstance(packet.message, Report) and packet.message.attempt == 1 else None

    task = small_task(length=1, timing=BRIEF, noise_epsilon=1)
    once, twice = play(task).privacy, play(task, network=Tap(rule)).privacy
    assert twice.exposure == pytest.approx(2 * once.exposure)
    assert twice.count_delta == pytest.approx(2 * once.count_delta)


def test_each_of_a_workers_rings_adds_to_the_exposure():
    tap, task = Tap(), small_task(method="esr", epsilon=8)
    play(task, CROWD * 2, tap)
    rings = len(tap.of(Groups)[-1].message.group_sizes) // 4
    first, second = (packet.message.sizing for packet in tap.of(Tally))
    assert rings > 1
    assert (first.surrounded, second.surrounded) == pytest.approx((0.3**4, rings * 0.3**4))


def test_a_failed_level_adds_the_worst_that_it_could_have_exposed():
    def rule(packet):
        return [] if isinstance(packet.message, Release) and packet.message.level == 2 else None

    task = small_task(g=8, noise_epsilon=1, min_workers=20, timing=BRIEF)
    privacy, finished = play(task, network=Tap(rule)).privacy, size_level(task, 20)
    fewest = stats.binom.sf(7, 15, 0.1) + 0.3**15
    assert privacy.exposure == pytest.approx(finished.exposure + 8 * fewest, rel=1e-3)
    assert privacy.count_delta > privacy.exposure + worst_sizing(task).split
    assert "in the finished levels is, at worst, about 1 in 250,000" in privacy.protected[0]
    assert "δ is 0.005, and the chance" in privacy.not_protected[1]
    assert "is about 1 in 3,600." in privacy.not_protected[1]


def test_a_level_that_one_fog_node_never_reported_counts_too():
    task = small_task(g=8, timing=BRIEF)
    tap = Tap(lambda packet: [] if packet.sender == "fog1" and tap.of(Tally) else None)
    rehearsal = stage(task, CROWD * 2, tap, fogs=2)
    result = rehearsal.finish(rehearsal.submit(task))
    assert result.state == "partial"
    assert result.privacy.exposure > worst_sizing(task).exposure > 0.01


def test_two_servers_promise_much_with_noise_and_nothing_without():
    task = small_task(method="poplar", teller="tess")
    exact, noisy = (privacy_statement(replace(task, noise_epsilon=each), []) for each in (None, 2))
    assert (exact.exposure, exact.collusion, exact.dropout) == (1, 0, 0)
    assert (noisy.exposure, noisy.collusion, noisy.dropout) == (0, 1, 1)
    assert (noisy.local_epsilon, noisy.count_epsilon, noisy.count_delta) == (0, 2, 0)
    assert "ε = 2 and δ = 0" in noisy.protected[1]
    assert "fog node and the teller tess together can read" in noisy.not_protected[0]
    assert "steer the counting to one person" in exact.not_protected[1]
