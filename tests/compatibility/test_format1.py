"""Files that format 1 wrote must open for ever. Their keys are for this test alone.

The state was saved with one task finished, one in its recovery round and one in its report round.
"""

from contextlib import closing
from pathlib import Path

import msgspec
import pytest

import hushpath
from hushpath.protocol.wire.messages import AskStatus, Shares
from hushpath.roles.authority import AuthorityFolder
from hushpath.roles.credentials import read_public_key, read_revocations
from hushpath.roles.service import config
from hushpath.roles.storage import StateFolder

from support.releases import copy_of
from support.scenes import Tap, counts, small_task, stage, truth

PATHS = [("a", "b")] * 4 + [("b", "c")] * 2


@pytest.fixture
def old(tmp_path):
    return copy_of("format1", tmp_path)


def test_running_tasks_carry_on_and_finished_ones_are_kept(old):
    tap = Tap()
    rehearsal = stage(small_task(), PATHS, tap)
    rehearsal.now += 60
    with closing(StateFolder(old / "state")) as state:
        identities = [hushpath.load_identity(key) for key in sorted(old.glob("*.key"))]
        for each in identities:
            rehearsal.install(each, state.store(f"{each.certificate.role}/{each.name}"))
        for each in identities:
            rehearsal.start(each.name)
        statuses = msgspec.json.decode(
            rehearsal.ask(AskStatus, None), type=list[hushpath.TaskStatus]
        )
        finished, recovering, reporting = (bytes.fromhex(status.id) for status in statuses)
        assert rehearsal.finish(finished) == hushpath.Result.from_json(
            (old / "result.json").read_bytes()
        )
        for task_id in (recovering, reporting):
            assert counts(rehearsal.finish(task_id).paths) == truth(PATHS)
        assert {packet.message.task for packet in tap.of(Shares)} == {reporting}
        assert rehearsal.parties["worker0"].spent == 5
        assert rehearsal.parties["fog0"].membership.revocations.serial == 1


def test_the_authority_keeps_its_register(old):
    worker = hushpath.load_identity(old / "worker0.key")
    assert read_public_key(old / "worker0.pub") == ("worker0", worker.keys.public)
    with closing(AuthorityFolder(old / "authority")) as register:
        assert register.public_key == worker.authority
        assert [each.name for each in register.issued.values()] == ["gone"]
        assert read_revocations(register.revocations_file, worker.authority) == register.revocations
        assert register.revocations.peers == register.issued.keys()


def test_task_and_configuration_files(old):
    task = hushpath.load_task(old / "task.toml")
    assert (task.noise_epsilon, len(task.steps.windows), task.timing.round) == (2, 6, 600)
    for name in ("Cloud", "Fog", "Worker", "Requester"):
        loaded = config.load_config(
            getattr(config, f"{name}Config"), old / f"{name.lower()}.toml", {}
        )
        assert Path(loaded.key).parent == old
