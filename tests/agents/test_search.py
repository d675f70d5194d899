"""The agents that look for violated zones."""

import numpy as np
import pytest
from scipy.stats import norm

from gridsense_agents import make_agent
from gridsense_agents.baselines.static import _cover_zones
from gridsense_agents.estimation.past.profiles import slot_of
from gridsense_agents.estimation.search import Search
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_agents.selector import Picks
from support import make, play


@pytest.fixture(scope="module")
def town():
    return make(scenario="town-discovery")


def readings(meters, voltages):
    polls = {"indices": np.array(meters), "voltages": np.array(voltages, float)}
    return polls | {"answered": np.ones(len(meters), bool), "time": 0.0}


def test_scout_beats_patrol_which_beats_static_on_training_days(town):
    found = {
        name: sum(play(town, make_agent(name, town.problem, 0), seed)[2].sum() for seed in range(6))
        for name in ("static", "patrol", "scout")
    }
    assert found["static"] * 2 < found["patrol"] < found["scout"]


@pytest.mark.parametrize("name", ["static", "patrol", "scout"])
def test_each_poll_goes_to_another_zone_and_patrols_to_none_that_is_found(town, name):
    agent, zones, found = make_agent(name, town.problem, 0), town.problem.zones, set()
    observation, _ = town.reset(seed=1)
    for _ in range(town.problem.horizon):
        polls = agent.act(observation)
        assert len(set(zones[polls])) == 4 and (name != "patrol" or not found & set(zones[polls]))
        observation, _, _, _, info = town.step(polls)
        agent.update(info)
        found |= set(zones[polls[np.abs(info["voltages"] - 1) > 0.05]])
    assert found


def test_patrol_goes_round_k_zones_and_replaces_one_that_is_found(town):
    agent, zones, rounds = make_agent("patrol", town.problem, k=8), town.problem.zones, []
    for now in range(8):
        rounds.append(agent.act(None))
        agent.update(readings(rounds[-1], [0.9 if now == 3 else 1.0, 1, 1, 1]))
    before, after = (set(zones[np.ravel(part)]) for part in (rounds[:4], rounds[4:]))
    assert rounds[0].tolist() == rounds[2].tolist() and len(before) == len(after) == 8
    assert before - after == {zones[rounds[3][0]]}
    violated = np.abs(town.problem.history() - 1).max(axis=1) > 0.05
    assert violated[:, np.ravel(rounds[:2])].mean() > 0.75


def test_a_noisy_reading_just_past_the_limit_does_not_settle_a_zone():
    problem = make(meter_noise=0.005, horizon=3, zones="meters").problem
    search, answered = Search(problem), np.ones((1, 2), bool)
    search.update(np.array([[3, 4]]), np.array([[0.949, 0.93]]), answered)
    assert np.flatnonzero(search.found).tolist() == [4]
    for _ in range(2):
        search.update(np.array([[0, 1]]), np.ones((1, 2)), answered)
    assert not search.found.any()  # the next horizon starts afresh


def test_the_violations_ahead_equal_a_sum_over_the_rounds():
    problem = make(scenario="village", horizon=400, limits=(0.99, 1.01)).problem
    prior, search = fit_prior(problem), Search(problem)
    search.rounds_left[:], now = 349, 200 * 300.0
    slots = slot_of(now + 300.0 * np.arange(1, 349))
    mean, scale = prior.mean[slots], prior.scale[slots]
    expected = norm.cdf((np.abs(mean - 1) - 0.01) / scale).sum(axis=0)
    assert expected.max() > 1
    np.testing.assert_allclose(search.violations_ahead(np.array([now]))[0], expected, atol=1e-9)


def test_static_adds_the_meter_that_finds_most_zones_not_yet_covered():
    chance = np.random.default_rng(0)
    risks, zones = chance.random((6, 12)), chance.integers(3, size=12)

    def covered(meters):
        return sum(
            risks[:, [m for m in meters if zones[m] == z]].max(axis=1, initial=0).sum()
            for z in range(3)
        )

    picks = Picks(make().problem, np.zeros(12), 12, [])
    _cover_zones(risks, zones, picks)
    chosen = picks.polls
    assert sorted(chosen) == list(range(12))
    for count in range(12):
        best = max(covered([*chosen[:count], meter]) for meter in range(12))
        assert covered(chosen[: count + 1]) == pytest.approx(best)
