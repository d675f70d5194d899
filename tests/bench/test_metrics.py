import itertools
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from gridsense_agents import make_agent
from gridsense_bench.results.store import Store
from gridsense_bench.scoring import metrics, truth
from gridsense_bench.scoring.play import agent_seed, play_rounds
from gridsense_bench.scoring.references import OneRoundLate, find_hindsight, late_polls_at_once
from gridsense_env.env import SensorSamplingEnv
from gridsense_env.polling import hindsight
from gridsense_env.recordings.windows import Window
from gridsense_env.world import build_world


def best_set(deviations, budget, capacity=None):
    concentrators = np.arange(deviations.shape[1]) % 3
    rules = {"budget": budget, "capacity": capacity, "concentrators": concentrators}
    problem = SimpleNamespace(n_meters=deviations.shape[1], n_concentrators=3, **rules)
    return hindsight.best_fixed_set(problem, deviations)


def total(deviations, meters):
    return deviations[:, list(meters)].max(axis=1).sum()


def fits(meters, capacity):
    return capacity is None or max(Counter(meter % 3 for meter in meters).values()) <= capacity


def brute_force(deviations, budget, capacity=None):
    size = min(budget, 3 * (capacity or budget))
    sets = itertools.combinations(range(deviations.shape[1]), size)
    return max(total(deviations, meters) for meters in sets if fits(meters, capacity))


def delays_by_walking(violated, exposed):
    delays = []
    for is_spell, rounds in itertools.groupby(range(len(violated)), lambda now: violated[now]):
        if is_spell:
            delays.append(len(list(itertools.takewhile(lambda now: not exposed[now], rounds))))
    return delays


def test_the_exact_set_equals_brute_force_even_where_swaps_get_stuck(monkeypatch):
    chance, stuck = np.random.default_rng(0), 0
    for _ in range(300):
        meters = int(chance.integers(1, 12))
        deviations = chance.random((int(chance.integers(1, 40)), meters)).round(1) ** 3
        budget = int(chance.integers(1, min(meters, 5) + 1))
        best = brute_force(deviations, budget)
        chosen, exact = best_set(deviations, budget)
        assert exact and len(set(chosen)) == budget
        assert total(deviations, chosen) == pytest.approx(best)
        with monkeypatch.context() as patch:
            patch.setattr(hindsight, "MOST_EXACT_SETS", 0)
            stuck += total(deviations, best_set(deviations, budget)[0]) < best - 1e-9
    assert stuck > 0


def test_the_exact_set_keeps_to_capacity():
    rng = np.random.default_rng(3)
    for _ in range(150):
        deviations = rng.random((int(rng.integers(1, 20)), 9)).round(1) ** 3
        budget, capacity = int(rng.integers(1, 6)), int(rng.integers(1, 3))
        chosen, exact = best_set(deviations, budget, capacity)
        assert exact and fits(chosen, capacity) and len(set(chosen)) == min(budget, 3 * capacity)
        assert total(deviations, chosen) == pytest.approx(brute_force(deviations, budget, capacity))


def test_past_50000_sets_it_is_marked_and_no_swap_improves_it():
    deviations = np.random.default_rng(1).random((60, 40)) ** 4
    deviations[:, 0] = 0.99 * deviations.max(axis=1)  # never the worst, and yet the best
    chosen, exact = best_set(deviations, 5)
    assert not exact
    for slot, meter in itertools.product(range(5), range(40)):
        swapped = [*np.delete(chosen, slot), meter]
        assert total(deviations, swapped) <= total(deviations, chosen) + 1e-9


def test_exposure_delays_equal_a_walk_through_the_rounds():
    chance = np.random.default_rng(2)
    for _ in range(200):
        violated = chance.random(int(chance.integers(1, 30))) < chance.random()
        exposed = violated & (chance.random(len(violated)) < 0.3)
        expected = delays_by_walking(violated, exposed)
        assert metrics.exposure_delays(violated, exposed).tolist() == expected


def test_every_metric_equals_a_plain_loop_over_gym_make(bench):
    settings = {"scenario": "paper-random-pf", "horizon": 80, "budget": 2, "dropout": 0.3}
    settings |= {"meter_noise": 0.01, "limits": (0.945, 1.05)}
    results = bench(["spectral-ucb"], seeds=1, first_seed=3, **settings).results
    row, fixed = results.iloc[0], results.iloc[-1]

    env = gym.make("GridSense-v0", split="test", **settings)
    agent = make_agent("spectral-ucb", env.unwrapped.problem, seed=agent_seed(3))
    observation, _ = env.reset(seed=3)
    means = np.abs(build_world(split="test", **settings).episode(3).mean_voltages - 1)
    voltages, rewards, actions, exposed, pseudo_regret = [], [], [], [], 0.0
    for _ in range(80):
        actions.append(list(agent.act(observation)))
        observation, reward, _, _, info = env.step(actions[-1])
        agent.update(info)
        voltages.append(env.unwrapped.true_voltages.copy())
        rewards.append(reward)
        exposed.append(any(voltages[-1][i] < 0.945 for i in info["indices"][info["answered"]]))
        pseudo_regret += means.max() - means[actions[-1]].max()
    deviations, violated = np.abs(np.array(voltages) - 1), np.min(voltages, axis=1) < 0.945
    clairvoyant, best_fixed = deviations.max(axis=1).sum(), brute_force(deviations, 2)

    assert 0 < sum(exposed) < violated.sum() < 80
    assert row.capture == pytest.approx(sum(rewards) / clairvoyant)
    assert row.regret == pytest.approx(clairvoyant - sum(rewards))
    assert row.hindsight_regret == pytest.approx(best_fixed - sum(rewards)) and row.hindsight_exact
    assert row.pseudo_regret == pytest.approx(pseudo_regret)
    assert (row.violation_rounds, row.violation_rounds_exposed) == (violated.sum(), sum(exposed))
    assert row.exposure_delay == pytest.approx(np.mean(delays_by_walking(violated, exposed)))
    assert (fixed.agent, fixed.capture) == ("best-fixed", pytest.approx(best_fixed / clairvoyant))
    stored = Store(Path("results")).load_run(row.key, 3).arrays
    assert stored["actions"].tolist() == actions and stored["rewards"].tolist() == rewards


def test_a_streamed_episode_scores_the_same_and_leaves_hindsight_blank(monkeypatch):
    world = build_world("paper", horizon=50, split="test")
    problem, whole = world.problem, truth.read_truth(world, 0)
    monkeypatch.setattr(truth, "MOST_VALUES", 50 * 32 - 1)
    monkeypatch.setattr(truth, "_BLOCK_VALUES", 7 * 32)
    streamed = truth.read_truth(world, 0)
    assert find_hindsight(problem, streamed) is None
    found = find_hindsight(problem, whole)
    blank = {"hindsight_regret": None, "hindsight_exact": None}
    expected = metrics.score(problem, found.polls, whole, found)[0] | blank
    assert metrics.score(problem, found.polls, streamed)[0] == expected


def test_one_round_late_polls_the_same_with_or_without_the_env():
    world = build_world("paper", horizon=50, budget=3)
    env = SensorSamplingEnv.from_world(world)
    played = play_rounds(env, OneRoundLate(env), 4)
    np.testing.assert_equal(
        vars(late_polls_at_once(world, truth.read_truth(world, 4))), vars(played)
    )


def test_a_gap_in_a_recording_is_left_out_of_the_score():
    voltages = np.array([[np.nan, 1.01], [np.nan, np.nan], [0.9, 1.02]])
    problem = build_world("paper", horizon=3, meters=[5, 17], budget=1).problem
    world = SimpleNamespace(problem=problem, episode=lambda seed: Window(voltages, 0.0))
    known = truth.read_truth(world, 0)
    scored, _ = metrics.score(problem, find_hindsight(problem, known).polls, known)
    assert scored["regret"] == pytest.approx(0.01)
    assert (scored["violation_rounds"], scored["violation_rounds_exposed"]) == (1, 1)
