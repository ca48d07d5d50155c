"""A method is one object in one table, and whatever is not in the table fails closed."""

import ast
from pathlib import Path

import msgspec
import pytest

import hushpath
from hushpath.analysis.audit.scoring import audit
from hushpath.analysis.planning.comparison import plan
from hushpath.protocol.errors import InputError
from hushpath.protocol.task.methods import METHODS, Method
from hushpath.protocol.task.policy import Policy
from hushpath.protocol.task.sampling import Rule
from hushpath.protocol.wire.messages import Intention
from hushpath.protocol.wire.signed_task import read_task

from support.commands import in_process
from support.scenes import CROWD, Tap, play, small_task


def half_of_the_crowd(candidates, budget):
    return Rule(candidates, candidates, holder_joins=0.5, other_joins=0.5)


@pytest.fixture
def trial(monkeypatch):
    def add(leak=None):
        method = Method(name="trial", sum="peer", sampler=half_of_the_crowd, leak=leak)
        monkeypatch.setitem(METHODS, "trial", method)
        return small_task(method="trial", epsilon=0.5)

    return add


def test_a_new_method_is_one_object(trial, capsys):
    task, tap, crowd = trial(), Tap(), hushpath.Crowd.from_paths(CROWD * 4)
    result = play(task, CROWD * 4, tap)
    assert (result.state, result.paths[0].path) == ("done", ("a", "b"))
    sat_out = [packet for packet in tap.of(Intention) if packet.message.nodes is None]
    assert 25 < len(sat_out) < 55
    assert (result.privacy.method, result.privacy.local_epsilon) == ("trial", 0.5)
    assert "max_epsilon" in Policy(max_epsilon=0.4).objection(task, 0)
    assert not audit(task, crowd, draws=200).exceeds_epsilon
    assert "trial" in [option.name for option in plan(task, crowd, runs=2).options]
    status, out, _ = in_process(capsys, "simulate", "--method", "trial", "--runs", 1, "--json")
    assert (status, hushpath.Result.from_json(out).privacy.method) == (0, "trial")


def test_a_new_method_that_leaks_is_refused_and_says_so(trial):
    task = trial(leak="it tells all")
    assert "not differentially private" in Policy(allow_sr=True, min_g=3).objection(task, 0)
    assert plan(task, hushpath.Crowd.from_paths(CROWD), runs=2).recommended != "trial"
    with pytest.raises(InputError, match="it tells all"):
        small_task(method="trial", noise_epsilon=1)


def test_an_unknown_method_is_refused_from_a_user_and_from_a_peer():
    with pytest.raises(InputError, match="method must be one of"):
        small_task(method="trial")
    with pytest.raises(InputError, match="method must be one of"):
        read_task(msgspec.json.encode(small_task()).replace(b'"full"', b'"trial"'))


def test_no_source_compares_a_methods_name():
    files = list(Path(hushpath.__file__).parent.rglob("*.py"))
    comparisons = [
        f"{file.name}:{node.lineno}"
        for file in files
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Compare | ast.MatchValue)
        and any(isinstance(each, ast.Constant) and each.value in METHODS for each in ast.walk(node))
    ]
    assert len(files) > 100
    assert comparisons == []
