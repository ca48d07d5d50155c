"""A server that is started once on an empty state folder loses nothing, and says what is wrong."""

import pytest

from hushpath import InputError
from hushpath.protocol.wire.messages import AskStatus, Cancel, CountShare, Delete, Upload

from support.fleets import PATHS, fleet, live_task, runs, task_of
from support.scenes import Tap, counts, truth
from support.schedules import EncodingStore

SERVERS = [("full", "cloud"), ("full", "fog0")]
SERVERS += [("poplar", name) for name in ("cloud", "fog0", "teller")]


def start_on(run, name, store):
    before, run.stores[name] = run.stores[name], store
    run.start(name)
    return before


def in_mid_task(method, tap):
    run = fleet(network=tap)
    task_id = run.submit(live_task(method))
    run.run_until(lambda: run.parties["cloud"].tasks[task_id].levels_done)
    return run, task_id


@pytest.mark.parametrize(("method", "server"), SERVERS)
def test_the_task_goes_on_when_the_folder_is_put_back(method, server):
    run, task_id = in_mid_task(method, Tap())
    real = start_on(run, server, EncodingStore())
    run.run_for(300)
    assert task_id.hex() in run.parties[server].problems["state_missing"]
    if server == "cloud":
        with pytest.raises(InputError, match="may be running on the wrong state folder"):
            run.ask(AskStatus, task_id)
    else:
        [status] = runs(run)
        assert (
            "put its state folder back"
            in (status.teller if server == "teller" else status.fogs[0]).problem
        )
    start_on(run, server, real)
    result = run.finish(task_id)
    assert (result.state, counts(result.paths)) == ("done", truth(PATHS))
    run.run_for(30)
    assert [each.problems for each in run.parties.values() if each.problems] == []


def test_an_upload_that_meets_an_empty_fog_node_is_kept_for_the_real_one():
    tap = Tap(lambda packet: [] if isinstance(packet.message, Upload) else None)
    run = fleet(network=tap)
    task_id = run.submit(task_of("poplar"))
    run.run_until(lambda: len(tap.of(Upload)) >= len(PATHS))
    real, tap.rule = start_on(run, "fog0", EncodingStore()), None
    run.run_for(20)
    start_on(run, "fog0", real)
    assert counts(run.finish(task_id).paths) == truth(PATHS)


@pytest.mark.parametrize(("method", "server"), [("full", "fog0"), ("poplar", "fog0")])
def test_a_folder_that_never_comes_back_ends_the_task_with_the_cause(method, server):
    tap = Tap()
    run, task_id = in_mid_task(method, tap)
    start_on(run, server, EncodingStore())
    result = run.finish(task_id, 1000)
    assert (result.state, len(result.levels)) == ("failed", 1)
    assert result.missing == {server: "it no longer holds this task"}
    assert len({each.payload for each in tap.of(CountShare, sender=server)}) == (method == "poplar")
    run.run_for(30)
    assert run.parties[server].problems == {}


def test_a_task_that_did_end_is_still_ended_for_those_who_were_away():
    run, task_id = in_mid_task("full", Tap())
    run.stop("fog0")
    run.stop("worker0")
    run.ask(Cancel, task_id)
    run.ask(Delete, task_id)
    for name in ("cloud", "fog0", "fog0", "worker0"):
        run.start(name)
        run.run_for(10)
    assert run.parties["fog0"].tasks == run.parties["cloud"].problems == {}
    assert not any(key.startswith(("offer", "level")) for key in run.stores["worker0"].records)


def test_a_teller_on_an_empty_folder_is_waited_for_beyond_the_fog_nodes_patience():
    run = fleet()
    task_id = run.submit(task_of("poplar"))
    run.run_for(10)
    real = start_on(run, "teller", EncodingStore())
    run.run_for(800)
    start_on(run, "teller", real)
    assert counts(run.finish(task_id).paths) == truth(PATHS)
