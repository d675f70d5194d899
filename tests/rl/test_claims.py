"""What docs/rl.md says of learned policies, on the test split."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from gridsense_agents import AGENTS, PPOAgent, SB3Agent
from support import beats, make, play


def regrets(env, factory, seeds=20, **params):
    episodes = (play(env, factory(env.problem, seed, **params), seed) for seed in range(seeds))
    return np.array([np.abs(truth - 1).max(axis=1).sum() - got.sum() for truth, _, got in episodes])


# On prosumer, static's regret varies so much between episodes that it takes many, kept short here.
@pytest.mark.parametrize(
    ("scenario", "seeds", "horizon"),
    [("village", 20, 288), ("town", 6, 288), ("prosumer", 100, 100)],
)
def test_the_shipped_policy_beats_fixed_placement_and_the_papers_bandits(scenario, seeds, horizon):
    env = make(scenario=scenario, split="test", horizon=horizon)
    learned = regrets(env, AGENTS["ppo"], seeds)
    others = [regrets(env, AGENTS[name], seeds) for name in ("static", "spectral-ucb", "lin-ucb")]
    assert all(beats(learned, other) for other in others)
    assert learned.mean() <= 0.5 * others[0].mean()


def test_the_shipped_policy_beats_fixed_placement_on_a_feeder_that_it_never_met():
    env = make(feeder="create_kerber_vorstadtnetz_kabel_1", scenario="village", split="test")
    assert beats(regrets(env, AGENTS["ppo"]), regrets(env, AGENTS["static"]))


def test_a_short_training_run_passes_fixed_placement(gridsense):
    assert gridsense("train --scenario village --steps 30000 --out run").status == 0
    env = make(scenario="village", split="test")
    assert beats(regrets(env, PPOAgent, policy="run"), regrets(env, AGENTS["static"]))


def test_stock_ppo_with_no_wrapper_beats_random():
    model = PPO("MlpPolicy", gym.make("GridSense-v0"), seed=0).learn(50_000)
    env = make(split="test", horizon=30)
    assert beats(regrets(env, SB3Agent(model), 100), regrets(env, AGENTS["random"], 100))
