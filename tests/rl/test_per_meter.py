import datetime

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Discrete

from gridsense_agents import Monitor, PPOAgent, make_agent
from gridsense_agents.rl.features.memory import MeterMemory
from gridsense_agents.rl.features.meters import COLUMN, FEATURES, Picking
from gridsense_bench.training import PerMeterPolicy, PerMeterVecEnv
from gridsense_env import Problem
from support import make, play

pytestmark = pytest.mark.filterwarnings("ignore:voltages.csv")


def new_policy(**options):
    torch.manual_seed(0)
    rows = Box(-np.inf, np.inf, (5, len(FEATURES)), np.float32)
    return PerMeterPolicy(rows, Discrete(5), lambda _: 0.0, **options)


@pytest.mark.parametrize("use_filter", [True, False])
@pytest.mark.parametrize("scenario", ["prosumer", "village"])
def test_numpy_picks_from_readings_alone_what_torch_picks_in_training(scenario, use_filter):
    """The agent has no env to look into, so the truth cannot be among the policy's inputs."""
    arguments = {"budget": 3, "horizon": 60, "dropout": 0.2, "meter_noise": 0.001}
    policy = new_policy(use_filter=use_filter)
    policy.export("policy.npz")
    envs = PerMeterVecEnv(2, [scenario], use_filter=use_filter, most_rows=None, **arguments)
    envs.seed(11)
    offers, picks = envs.reset(), []
    for _ in range(3 * 60):
        picks.append(policy.predict(offers, deterministic=True)[0])
        offers = envs.step(picks[-1])[0]
    by_torch = np.array(picks).reshape(60, 3, 2)

    env = make(scenario=scenario, **arguments)
    by_numpy = play(env, PPOAgent(env.problem, policy="policy.npz"), seed=11)[1]
    np.testing.assert_array_equal(by_numpy, by_torch[..., 0])
    assert len(np.unique(by_numpy, axis=0)) > 3
    # The second env's first episode is cut in half. Its next must start with an empty memory.
    assert (by_torch[30, :, 1] == by_torch[0, :, 1]).all()


@pytest.mark.parametrize("n_meters", [2, 57, 1500])
def test_numpy_scores_equal_torchs_for_any_number_and_order_of_meters(n_meters):
    chance, policy = np.random.default_rng(0), new_policy()
    features = chance.normal(size=(3, n_meters, len(FEATURES))).astype(np.float32)
    features[..., COLUMN["available"]] = 1
    order = chance.permutation(n_meters)
    by_torch = policy.scores(torch.as_tensor(features[:, order])).numpy(force=True)
    np.testing.assert_allclose(policy.to_network().scores(features)[:, order], by_torch, atol=1e-5)


def test_what_earlier_picks_leave_unexplained_is_the_gaussian_conditional():
    problem = make(scenario="village", budget=4, horizon=60).problem
    memory, time, picks = MeterMemory(problem), np.zeros(1), [50, 8, 31]
    covariance = np.vstack([memory.filter.covariance(time, one) for one in np.c_[:57]])
    picking = Picking(memory, time)
    for meter in picks:
        picking.pick(np.array([meter]))
    across = covariance[picks]
    left = covariance - across.T @ np.linalg.solve(across[:, picks], across)
    shares = picking.features()[0, :, COLUMN["unexplained"]] ** 2
    np.testing.assert_allclose(shares, left.diagonal() / covariance.diagonal(), atol=1e-5)


def test_copies_play_the_same_episodes_and_earn_their_lead_over_each_other():
    def rewards_of(envs, picks):
        envs.seed(0)
        envs.reset()
        return np.array([envs.step(np.array(picks))[1] for _ in range(12)])

    arguments = {"scenarios": ["paper"], "horizon": 5}
    alone = np.hstack([rewards_of(PerMeterVecEnv(1, **arguments), [m]) for m in (3, 16, 30)])
    together = rewards_of(PerMeterVecEnv(3, copies=3, **arguments), [3, 16, 30])
    np.testing.assert_allclose(together[:, 0], alone[:, 0] - alone[:, 1:].mean(axis=1), atol=1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "arguments",
    [
        {"budget": 1},
        {"budget": 32},
        {"budget": 1, "meters": [17]},
        {"budget": 5, "dropout": 1.0},
        {"budget": 5, "dropout": 0.5, "meter_noise": 0.02},
        {"reference": "history"},
        {"loads": "nominal"},
        {"loads": "nominal", "reference": "history"},
        {"scenario": "switching"},
    ],
    ids=str,
)
def test_the_shipped_policy_polls_as_many_different_meters_as_it_may(arguments):
    env = make(horizon=20, **arguments)
    _, polls, _ = play(env, make_agent("ppo", env.problem))
    assert all(len(set(one)) == env.problem.budget for one in polls)


def test_the_shipped_policy_finds_the_worst_meters_of_a_recording_with_no_feeder(recording):
    env = make(voltages=recording)
    _, polls, _ = play(env, make_agent("ppo", env.problem))
    assert np.isin(polls, [2, 4]).mean() > 0.9


def polled(monitor, hours):
    polls = []
    for hour in hours:
        meters = monitor.poll(time=datetime.datetime(2025, 1, 1) + datetime.timedelta(hours=hour))
        monitor.report({meter: 1 + 0.05 * np.sin(hour + ord(meter[0])) for meter in meters})
        polls.append(meters)
    return polls


@pytest.mark.parametrize("own", [False, True])
def test_a_monitor_goes_on_after_loading_with_the_policy_that_it_had(recording, own):
    problem = Problem.from_feeder(None, history=recording)
    shipped = polled(Monitor(problem, "ppo"), range(30))
    new_policy(use_filter=False).export("mine.npz")
    monitor = Monitor(problem, "ppo", policy="mine.npz" if own else None)
    assert (polled(monitor, range(30)) != shipped) == own
    monitor.save("state.npz")
    new_policy(hidden=[8]).export("mine.npz")  # as when training goes on
    later = range(33, 60)
    assert polled(Monitor.load("state.npz", problem), later) == polled(monitor, later)
    assert polled(Monitor(problem, "ppo"), range(30)) == shipped
