"""No stored run outlives the agent that played it, and no run depends on those before it."""

import os
import random
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import gridsense_agents
from gridsense_bench.contenders.contender import contenders
from gridsense_bench.core import fingerprints
from gridsense_bench.suites.files import load_suite, write_suite
from gridsense_env import GridSenseNotice
from gridsense_env.core import modules

POLICY = Path(gridsense_agents.__file__).parent / "rl" / "ppo.npz"


class Greedy:
    """Polls by `scores`, which it changes in place, or by the file `weights`."""

    def __init__(self, problem, seed=None, scores=None):
        self.scores = np.loadtxt("weights") if scores is None else scores

    def act(self, observation):
        return np.argsort(-self.scores)[:2]

    def update(self, readings):
        self.scores[readings["indices"]] = abs(readings["voltages"] - 1)


class Counting(Greedy):
    def __init__(self, problem, seed=None):
        Counting.built = getattr(Counting, "built", 0) + 1
        self.scores = 1.0 + (np.arange(5) == self.built)


def polls(finished, agent, seed=0, out="results"):
    key = finished.results.set_index("agent")["key"][[agent]].iloc[0]
    return np.load(f"{out}/runs/{key}/{seed}.npz")["actions"]


def test_whatever_an_agent_depends_on_a_change_is_found_by_a_replay(
    bench, write_agent, recording, monkeypatch
):
    agents = {
        "file": write_agent("file.py", act="return np.argsort(-np.loadtxt('wei' + 'ghts'))[:2]"),
        "module": write_agent("own/module.py", act="return __import__('late').POLLS"),
        "variable": write_agent("variable.py", act="return [int(os.environ['METER']), 4]"),
        "class": Greedy,
        "logs": write_agent("logs.py", init="open('calls.log', 'a').write('x')"),
    }

    def set_up(meter):
        np.savetxt("weights", 1.0 + (np.arange(5) == meter))
        Path("own/late.py").write_text(f"POLLS = [{meter}, 4]")
        monkeypatch.setenv("METER", str(meter))

    set_up(0)
    assert bench(agents, voltages=recording, seeds=3).played == 15
    set_up(3)
    with pytest.warns(GridSenseNotice, match="runs of class, file, module, variable are played"):
        changed = bench(agents, voltages=recording, seeds=1)
    assert changed.played == 4
    assert Path("calls.log").read_text() == "xxx" + "x"
    more = bench(agents, voltages=recording, seeds=3)
    assert more.played == 4 * 2  # the seeds that the second command left out were stale too
    assert [polls(more, name, 2)[0, 0] for name in list(agents)[:4]] == [3] * 4


@pytest.mark.filterwarnings("ignore::gridsense_env.GridSenseNotice")
def test_a_file_that_is_missing_for_a_while_loses_no_run(bench, recording):
    np.savetxt("weights", np.ones(5))
    play = partial(bench, [Greedy], voltages=recording, seeds=2)
    play()
    Path("weights").rename("away")
    assert play().results["status"][:2].tolist() == ["failed"] * 2
    Path("away").rename("weights")
    again = play()
    assert (again.played, set(again.results["status"])) == (0, {"ok"})


def test_a_policy_in_a_parameter_is_in_the_key_and_starts_from_its_suite(bench, recording):
    Path("study/trained").mkdir(parents=True)
    shutil.copy(POLICY, "study/trained/policy.npz")
    Path("study/suite.toml").write_text("""agents = ["ppo(policy='trained')"]""")

    def agent(suite="study/suite.toml"):
        return load_suite(suite, {}).entries[0].agents[0]

    assert agent().arguments() == {"policy": str(Path("study/trained"))}
    write_suite(load_suite("study/suite.toml", {}), Path("other/copy.toml"), comment="")
    assert agent("other/copy.toml").params == {"policy": "../study/trained"}
    before = agent().digest()
    Path("study/trained/policy.npz").write_bytes(POLICY.read_bytes() + b"!")
    assert agent().digest() != before


def test_the_key_holds_the_code_that_decides_a_number_and_no_other():
    names = {"/".join(file.parts[-2:]) for file in fingerprints.deciding_files()}
    assert {"running/child.py", "contenders/trained.py", "rl/ppo.npz", "grid/tree.py"} <= names
    assert not [name for name in names if name.startswith(("render/", "report/", "live/"))]
    Path("package").mkdir()
    for name in ("a.py", "a.py~", "a.py.orig", "#a.py#", ".a.py.swp", ".#a.py", "a copy.py"):
        Path("package", name).touch()
    assert modules.code_files(Path("package")) == [Path("package/a.py")]


def test_a_run_is_the_same_alone_as_after_others(bench, write_agent, recording, monkeypatch):
    # It stands in for torch, which is slow to import: a library with a generator of its own.
    Path("site-packages").mkdir()
    Path("site-packages/torch.py").write_text(
        "import random\n_own = random.Random()\nmanual_seed, randrange = _own.seed, _own.randrange"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path("site-packages").absolute()), prepend=os.pathsep)
    compiled = "import numba\ndraw = numba.njit(lambda: np.random.randint(5))"
    agents = {
        "parameter": partial(Greedy, scores=np.ones(5)),
        "class": Counting,
        "torch": write_agent("uses_torch.py", act="import torch; return [torch.randrange(5)] * 2"),
        "numba": write_agent("uses_numba.py", top=compiled, act="return [draw(), draw()]"),
        "module": write_agent("counts.py", act="return [next(__import__('state').N) % 5] * 2"),
    }
    Path("state.py").write_text("N = iter(range(999))")
    second = bench(agents, voltages=recording, seeds=2)
    alone = bench(agents, voltages=recording, seeds=1, first_seed=1, out="alone")
    for name in agents:
        np.testing.assert_array_equal(polls(second, name, 1), polls(alone, name, 1, "alone"), name)


def test_each_handin_imports_its_own_helper_before_any_other(
    bench, write_agent, recording, monkeypatch
):
    imports = {
        "ann": "import helpers",
        "bob": "sys.path.insert(0, os.path.dirname(__file__)); helpers = __import__('helpers')",
        "cy": "helpers = __import__('helpers'); import fractions; fractions.Fraction",
    }
    for meter, (name, line) in enumerate(imports.items()):
        write_agent(f"{name}/agent.py", top=line, act="return [helpers.METER] * 2")
        Path(name, "helpers.py").write_text(f"METER = {meter}")
        Path(name, "fractions.py").touch()
    Path("helpers.py").write_text("METER = 4")  # beside the script that marks them
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=os.pathsep)
    finished = bench(["*/agent.py"], voltages=recording, seeds=1)
    assert [polls(finished, f"{name}/agent.py")[0, 0] for name in imports] == [0, 1, 2]


def test_a_library_from_pip_install_target_is_no_code_of_the_users(monkeypatch):
    for name in ("library/__init__.py", "library-1.dist-info/METADATA", "my_own.py"):
        Path("target", name).parent.mkdir(parents=True, exist_ok=True)
        Path("target", name).write_text("class Agent: pass")
    Path("target/library-1.dist-info/RECORD").write_text("library/__init__.py,,\n")
    monkeypatch.syspath_prepend("target")
    for name in ("library", "my_own"):
        monkeypatch.setitem(sys.modules, name, __import__(name))
    assert (modules.is_own_module("library"), modules.is_own_module("my_own")) == (False, True)
    assert [Path(place).name for place in modules.libraries_ahead()] == ["target"]
    assert contenders(sys.modules["library"].Agent)[0].digest()


def test_built_in_agents_play_in_this_process_as_in_a_child(bench, monkeypatch):
    agents, settings = ["random", "kalman", "ppo"], {"horizon": 30, "seeds": 2, "dropout": 0.1}
    in_child = bench(agents, timeout=600, out="child", **settings).results
    monkeypatch.setattr(subprocess, "Popen", None)
    before = random.getstate()
    here = bench(agents, **settings).results
    assert random.getstate() == before
    assert here.drop(columns="decision_seconds").equals(in_child.drop(columns="decision_seconds"))
