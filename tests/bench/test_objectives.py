import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from gridsense_agents import make_agent
from gridsense_bench import summarize
from gridsense_bench.scoring.play import agent_seed
from gridsense_env.scenarios import OBJECTIVES
from support import make, play


def test_a_third_objective_takes_one_file_and_one_line_and_ranks_the_agents(bench, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setitem(OBJECTIVES, "undervoltage", "undervoltage:Undervoltage")
    settings = {"objective": "undervoltage", "horizon": 30, "budget": 2}
    results = bench(["random", "round-robin", "static"], seeds=3, **settings).results
    returns = results.set_index(["agent", "seed"])["episode_return"]

    env = make(split="test", **settings)
    truth, actions, rewards = play(env, make_agent("random", env.problem, agent_seed(2)), 2)
    worth = (1.05 - truth).clip(0)
    assert rewards.tolist() == np.take_along_axis(worth, actions, 1).max(axis=1).tolist()
    assert returns["random", 2] == pytest.approx(rewards.sum())
    pairs = itertools.combinations(range(32), 2)
    best = max(worth[:, pair].max(axis=1).sum() for pair in pairs)
    assert returns["best-fixed", 2] == pytest.approx(best)

    ranked = summarize(results).dropna(subset="rank")
    assert set(ranked["metric"]) == {"episode_return"}
    assert len(ranked) == 3 and ranked["episode_return"].is_monotonic_decreasing


def test_a_third_objective_is_inspected_and_the_game_refuses_it(gridsense, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setitem(OBJECTIVES, "undervoltage", "undervoltage:Undervoltage")
    task = ("--scenario", "prosumer", "--objective", "undervoltage", "--horizon", 10)
    assert len(json.loads(gridsense("inspect", "--json", *task).out)["fixed_set"]["meters"]) == 2
    assert "cannot follow the objective" in gridsense("play", *task).err
