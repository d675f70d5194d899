"""The column `knows` is what an agent read, and --told withholds the rest."""

from pathlib import Path

import pytest

from gridsense_agents import AGENTS
from gridsense_bench import read_results
from gridsense_bench.contenders.contender import contenders
from gridsense_bench.results.knowledge import level_of
from gridsense_bench.suites.files import load_suite, write_suite
from gridsense_env import GridSenseError

SHORT = {"horizon": 8, "seeds": 2}
FAMILY = """
class Parent:
    knows = "history, training"
    tuning_grid = {"k": [1, 2]}
    def __init__(self, problem, seed=None): pass
    def act(self, observation): return [0, 1]
    def update(self, readings): pass
class Child(Parent):
    'Stays put.'
class Helper: pass
"""


def column(finished, name):
    runs = finished.results.drop_duplicates("agent")
    return dict(zip(runs["agent"], runs[name], strict=True))


def test_what_an_agent_reads_is_recorded_whatever_it_declares(bench, write_agent):
    Path("family.py").write_text(FAMILY)
    borrower = "from gridsense_agents import Static; Static(problem)"  # after static has fitted
    agents = {
        "static": "static",
        "borrower": write_agent("borrower.py", init=borrower),
        "silent": write_agent("silent.py", init="problem.history(70); problem.history_times(3)"),
        "late": write_agent("late.py", act="self.round == 5 and self.problem.graph()"),
        "bounds": write_agent("bounds.py", init="problem.injections; problem.measured_history(1)"),
        "blind": write_agent("blind.py", init="problem.zones, problem.reference, repr(problem)"),
        "heir": "family.py:Child",
    }
    assert column(bench(agents, **SHORT), "knows") == {
        "static": "history (20 episodes)",
        "borrower": "history (20 episodes)",
        "silent": "history (70 episodes)",
        "late": "feeder",
        "bounds": "feeder, history (1 episode)",
        "blind": "nothing",
        "heir": "training",
        "one-round-late": "last round's truth",
        "best-fixed": "hindsight",
    }
    assert read_results("results")["knows"][4] == "history (70 episodes)"
    source = contenders("family.py")[0].source
    assert (source.about, source.tuning_grid) == ("Stays put.", {"k": [1, 2]})


def test_each_built_in_agent_reads_what_it_declares(bench):
    read = column(bench(list(AGENTS), **SHORT), "knows")
    assert {name: level_of(read[name]) for name in AGENTS} == {
        name: level_of(agent.knows) for name, agent in AGENTS.items()
    }


def test_told_withholds_the_rest_and_leaves_out_those_that_need_it(bench, write_agent):
    Path("family.py").write_text(FAMILY)
    agents = {name: name for name in ("random", "farthest", "static")} | {
        "attribute": write_agent("attribute.py", init="problem.feeder.resistance"),
        "late": write_agent("late.py", act="self.problem.history()"),
        "trained": "family.py",
        "buggy": write_agent("buggy.py", init="problem.feeder; 1 / 0"),
    }
    runs = bench(agents, sweep={"told": ["nothing", "feeder", "history"]}, **SHORT).results
    runs = runs[runs["agent"].isin(agents) & (runs["seed"] == 0)]
    assert runs.groupby("agent")["status"].agg(" ".join).to_dict() == {
        "random": "ok ok ok",
        "farthest": "skipped ok skipped",
        "attribute": "skipped ok skipped",
        "static": "skipped skipped ok",
        "late": "skipped skipped ok",
        "trained": "skipped skipped ok",
        "buggy": "failed failed failed",
    }
    assert runs["error"].iloc[1] == "It needs more than --told nothing gives."


def test_an_agent_that_can_do_without_plays_on_less(bench):
    read = column(bench(["kalman"], told="history", **SHORT), "knows")
    assert level_of(read["kalman"]) == "history"


def test_a_learned_feeder_counts_as_history(bench, recording):
    settings = {"voltages": recording, "feeder": "learned", "seeds": 2}
    runs = bench(["farthest"], sweep={"told": ["feeder", "all"]}, **settings).results
    withheld, told = runs.query("agent == 'farthest' and seed == 0").itertuples()
    assert (withheld.status, told.status, level_of(told.knows)) == ("skipped", "ok", "all")


def test_told_is_checked_and_survives_a_suite_file():
    write_suite(load_suite(None, {"told": "feeder"}), Path("suite.toml"), comment="")
    assert load_suite("suite.toml", {}).entries[0].told == "feeder"
    with pytest.raises(GridSenseError, match="Did you mean 'history'"):
        load_suite(None, {"told": "histroy"})
