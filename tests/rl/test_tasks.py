"""Policy format 3: quotas, switch costs, and the rest of what a meter network asks."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3 import PPO

from gridsense_agents import PPOAgent, make_agent
from gridsense_agents.rl.features.formats import view_for
from gridsense_agents.rl.features.task import ADVICE_SCALE, TASK_COLUMN
from gridsense_agents.rl.network import read_network
from gridsense_bench.contenders.contender import contenders
from gridsense_bench.training import PerMeterPolicy, PerMeterVecEnv
from gridsense_bench.training.rough import rough_forms
from gridsense_bench.training.round_buffer import RoundBuffer
from gridsense_env.core.errors import MissingKnowledgeError
from gridsense_env.polling.constraints import over_capacity
from gridsense_env.scenarios import OBJECTIVES, resolve_scenario
from gridsense_env.world import build_world
from support import make, play

HERE = Path(__file__).parent
STREETS = {"objective": "discovery", "limits": (0.993, 1.007)}
FIELD = {"scenario": "village", "budget": 3, "horizon": 96, "dropout": 0.2, "uneven_dropout": True}
FIELD |= {"delay": 1, "quota": 60, "switch_cost": 0.0002, "source_swing": 0.002}
TASKS = {"deviation": FIELD, "discovery": FIELD | STREETS}
ROWS = Box(-np.inf, np.inf, (5, len(view_for("deviation").features)), np.float32)


@pytest.mark.parametrize("objective", TASKS)
def test_a_policy_of_format_3_polls_as_it_did_when_it_was_written(objective):
    """If this fails, a feature has changed its meaning. Start format 4; never rewrite the files."""
    env, path = make(**TASKS[objective]), HERE / "format_3" / f"{objective}.npz"
    assert json.loads(str(np.load(path)["manifest"]))["format"] == 3
    polls = play(env, PPOAgent(env.problem, policy=path))[1]
    np.testing.assert_array_equal(polls, np.loadtxt(path.with_suffix(".txt")))


@pytest.mark.parametrize("objective", TASKS)
def test_an_agent_polls_from_readings_alone_what_its_network_picks_in_training(objective):
    task = TASKS[objective] | {"capacity": 1, "concentrators": None}
    task["concentrators"] = {id_: at % 4 for at, id_ in enumerate(make(**task).problem.meter_ids)}
    env, network = make(**task), read_network(HERE / "format_3" / f"{objective}.npz")
    envs = PerMeterVecEnv(1, [task.pop("scenario")], most_rows=None, policy_format=3, **task)
    envs.seed(5)
    offer = envs.reset()
    for _ in range(3 * 96):
        offer, _, _, (info,) = envs.step(network.scores(offer).argmax(axis=1))
    _, polls, rewards = play(env, PPOAgent(env.problem, policy=network), seed=5)
    assert info["episode"]["r"] == pytest.approx(rewards.sum()) != 0
    assert not info["TimeLimit.truncated"]  # polls that are left over are lost
    assert not over_capacity(env.problem, polls).any()


@pytest.mark.parametrize("streets", [{}, STREETS], ids=["deviation", "discovery"])
@pytest.mark.parametrize("switch_cost", [0, 0.0002])
def test_every_shipped_policy_makes_a_quota_last(streets, switch_cost):
    env = make(scenario="village", quota=100, switch_cost=switch_cost, **streets)
    spent = (play(env, make_agent("ppo", env.problem))[1] < 57).sum(axis=1).cumsum()
    assert spent[143] < 75 and 50 < spent[-1] <= 100


@pytest.mark.parametrize(("streets", "cost"), [({}, 0.002), (STREETS, 0.2)])
def test_a_switch_cost_makes_the_shipped_policies_move_less(streets, cost):
    def moves(switch_cost):
        env = make(scenario="village", switch_cost=switch_cost, **streets)
        polls = play(env, make_agent("ppo", env.problem))[1]
        return sum(len(set(now) - set(then)) for then, now in pairwise(polls))

    assert moves(cost) < moves(0) / 3


def test_an_objective_with_no_policy_is_missing_knowledge(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "other", OBJECTIVES["deviation"])
    with pytest.raises(MissingKnowledgeError, match="no policy for the objective 'other'"):
        make_agent("ppo", make(objective="other").problem)


def test_training_starts_from_the_older_networks_scores_plus_the_advice():
    older = read_network(HERE / "format_1" / "policy.npz")
    hidden = [len(biases) + 4 for _, biases in older.layers[:-1]]
    policy = PerMeterPolicy(ROWS, Discrete(5), lambda _: 0.0, hidden=hidden)
    policy.start_from(older)
    features = np.random.default_rng(0).normal(size=(4, *ROWS.shape)).astype(np.float32)
    features[..., 0] = 1
    added = policy.to_network().scores(features) - older.scores(features[..., :24])
    np.testing.assert_allclose(
        added, ADVICE_SCALE * features[..., TASK_COLUMN["advice"]], atol=1e-4
    )


@pytest.mark.parametrize("gamma", [0, 0.5])
def test_the_discount_applies_between_rounds_and_not_between_picks(gamma):
    buffer = RoundBuffer(6, ROWS, Discrete(5), gamma=gamma, gae_lambda=1)
    buffer.observations[1::2, ..., TASK_COLUMN["ends_round"]] = 1
    buffer.rewards[1::2, 0], buffer.values[:, 0], buffer.episode_starts[4] = [1, 2, 4], range(6), 1
    buffer.compute_returns_and_advantage(torch.tensor([8.0]), np.array([False]))
    np.testing.assert_allclose(
        buffer.returns[:, 0], np.repeat([1 + 2 * gamma, 2, 4 + 8 * gamma], 2)
    )


def test_what_all_copies_of_an_episode_share_gives_none_an_advantage():
    buffer = RoundBuffer(1, ROWS, Discrete(5), gamma=1, n_envs=4, copies=2)
    buffer.rewards[0] = 1, -1, 0, 0
    buffer.compute_returns_and_advantage(torch.tensor([7.0, 7, 5, 1]), np.zeros(4, bool))
    np.testing.assert_allclose(buffer.advantages[0], [1, -1, 2, -2])


@pytest.mark.parametrize("policy", ["--policy per-meter", "--wrapper subset"])
def test_train_takes_a_quota_a_cost_a_discount_and_a_rate(gridsense, policy):
    task = {"meters": [5, 17, 21, 32], "horizon": 12, "quota": 9, "switch_cost": 0.001}
    line = "train --meters 5,17,21,32 --horizon 12 --set quota=9 --set switch_cost=0.001"
    line += f" {policy} --gamma 0.5 --learning-rate 0.002 --steps 1 --out run"
    assert gridsense(line).status == 0
    model, env, captures = PPO.load("run/model.zip"), make(**task), []
    assert (model.gamma, model.lr_schedule(1.0)) == (0.5, 0.002)
    with contenders("run")[0].source.open() as factory:
        for seed in range(20):
            truth, _, rewards = play(env, factory(env.problem, seed=seed), seed)
            captures.append(rewards.sum() / np.abs(truth - 1).max(axis=1).sum())
    last = pd.read_csv("run/curve.csv").iloc[-1]
    assert last.capture == pytest.approx(np.mean(captures), abs=1e-4)


@pytest.mark.filterwarnings("ignore::gridsense_env.GridSenseNotice")
def test_the_rough_forms_have_short_slow_and_patchy_histories():
    forms = rough_forms(resolve_scenario("village", {"horizon": 48}))
    problems = [build_world(form).problem for form in forms]
    assert [one.feeder is None for one in problems] == [False, True, True, True]
    assert [one.round_seconds for one in problems] == [300, 300, 900, 3600]
    histories = [one.measured_history() for one in problems]
    assert [len(one) for one in histories] == [3, 1, 10, 2]
    assert [np.isnan(one).mean() > 0.1 for one in histories] == [True, False, True, True]
