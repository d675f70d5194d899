"""Guards on who wins where. They play a few training seeds; the published table has more."""

import numpy as np
import pytest

from gridsense_agents import Kalman, Static
from support import beats, make, play, regrets


@pytest.mark.parametrize(
    ("scenario", "seeds"), [("prosumer", 100), ("switching", 100), ("village", 100), ("town", 20)]
)
def test_fixed_placement_leaves_room_to_learn(scenario, seeds):
    env = make(scenario=scenario)
    captures, violations = [], []
    for seed in range(seeds):
        truth, _, rewards = play(env, Static(env.problem), seed)
        worst = abs(truth - 1).max(axis=1)
        captures.append(rewards.sum() / worst.sum())
        violations.append(np.mean(worst > 0.05))
    assert np.mean(captures) <= 0.92
    assert scenario in ("village", "switching") or 0.05 <= np.mean(violations) <= 0.5


@pytest.mark.parametrize(
    ("scenario", "seeds"), [("prosumer", 8), ("switching", 8), ("village", 12), ("town", 4)]
)
def test_kalman_has_far_less_regret_than_the_other_agents(scenario, seeds):
    env = make(scenario=scenario)
    kalman = regrets(env, "kalman", seeds).mean()
    assert kalman < 0.6 * regrets(env, "static", seeds).mean()
    assert kalman < 0.8 * regrets(env, "tracking-ucb", seeds).mean()
    assert kalman < 0.8 * regrets(env, "spectral-ucb", seeds).mean()


def test_kalman_exposes_most_violations_in_town_and_beats_static_with_known_homes():
    env = make(scenario="town", population_seed=0)
    runs = [play(env, Kalman(env.problem, seed), seed) for seed in range(5)]
    worst = np.array([abs(truth - 1).max(axis=1) for truth, _, _ in runs])
    found = np.array([rewards for _, _, rewards in runs])
    assert (found > 0.05).sum() >= 0.88 * (worst > 0.05).sum() > 0
    assert beats((worst - found).sum(axis=1), regrets(env, "static", 5))


def test_tracking_ucb_beats_spectral_ucb_on_switching():
    env = make(scenario="switching")
    assert beats(regrets(env, "tracking-ucb", 12), regrets(env, "spectral-ucb", 12))


def test_kalmans_intervals_cover_town_even_with_noise_and_dropout():
    env, covered = make(scenario="town", dropout=0.1, meter_noise=0.002), []
    for seed in range(3):
        agent, (observation, _) = Kalman(env.problem, seed), env.reset(seed=seed)
        for _ in range(env.problem.horizon):
            observation, _, _, _, readings = env.step(agent.act(observation))
            agent.update(readings)
            estimate = agent.estimate()
            covered.append(abs(estimate.voltages - env.true_voltages) <= 1.645 * estimate.std)
    assert 0.8 <= np.mean(covered) <= 0.97
