"""The rules that need no posterior, against brute force."""

import numpy as np
import pandapower.networks as pn
import pytest

from gridsense_agents import Exp3M, Farthest, Random, RoundRobin, Static
from gridsense_agents.selector import top
from support import dense_matrices, make, play, random_tree, readings_of


def test_a_tie_at_the_cut_keeps_the_best_and_is_broken_at_random():
    chance = np.random.default_rng(0)
    sets = {frozenset(top(np.array([9.0, 1, 1, 1]), 2, chance).tolist()) for _ in range(100)}
    assert sets == {frozenset({0, other}) for other in (1, 2, 3)}


def test_round_robin_polls_every_meter_equally_often():
    env = make(budget=3, horizon=32)
    assert (np.bincount(play(env, RoundRobin(env.problem))[1].ravel()) == 3).all()


def test_random_is_uniform_and_follows_its_seed():
    env = make(budget=4, horizon=4000)
    first, second = (play(env, Random(env.problem, seed))[1] for seed in (0, 1))
    np.testing.assert_allclose(np.bincount(first.ravel()), 500, rtol=0.2)
    assert (first != second).any()


def test_farthest_polls_the_largest_diagonal_of_r():
    distance = dense_matrices(pn.case33bw())[0].diagonal()
    assert set(Farthest(make(budget=8).problem).act(None)) == set(np.argsort(distance)[-8:])


@pytest.mark.parametrize("episodes", [3, 20])
def test_static_adds_the_meter_that_gains_most_on_the_history(episodes):
    problem = make(budget=4, horizon=50).problem
    deviations, chosen = abs(problem.history(episodes) - 1), []
    for _ in range(4):
        chosen.append(max(range(32), key=lambda new: deviations[..., [*chosen, new]].max(-1).sum()))
    assert Static(problem, episodes=episodes).act(None).tolist() == chosen


def published_chances(weights, budget, gamma):
    """Exp3.M's probabilities, with its threshold α found by bisection."""
    n, low, high = len(weights), 0.0, weights.max()
    share = (1 / budget - gamma / n) / (1 - gamma)
    if high >= share * weights.sum():
        for _ in range(200):
            alpha = (low + high) / 2
            too_high = alpha / np.minimum(weights, alpha).sum() > share
            low, high = (low, alpha) if too_high else (alpha, high)
    capped = np.minimum(weights, high)
    return budget * ((1 - gamma) * capped / capped.sum() + gamma / n)


def test_exp3_follows_the_published_algorithm_and_samples_with_its_chances():
    problem = make(feeder=random_tree(0, 6), budget=3).problem
    agent, weights = Exp3M(problem, 0, gamma=0.2), np.ones(6)
    gains = np.array([1.0, 0.1, 0.2, 0.3, 0.0, 0.25])
    for _ in range(90):
        chances, polls = published_chances(weights, 3, 0.2), agent.act(None)
        np.testing.assert_allclose(agent.chances, chances, atol=1e-9)
        agent.update(readings_of(polls, 1 - 0.05 * gains[polls]))
        free = polls[chances[polls] < 1 - 1e-9]
        weights[free] *= np.exp(3 * 0.2 * gains[free] / chances[free] / 6)
    assert chances[0] == pytest.approx(1)
    shares = np.bincount(np.ravel([agent.act(None) for _ in range(10_000)])) / 10_000
    np.testing.assert_allclose(shares, agent.chances, atol=0.02)
