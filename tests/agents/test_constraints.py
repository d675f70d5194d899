"""Capacity, a quota, a delay, a switch cost and revisits, as every built-in agent meets them."""

import numpy as np
import pandas as pd
import pytest

from gridsense_agents import AGENTS, make_agent
from gridsense_agents.estimation.pacing import price
from gridsense_agents.selector import Selector
from gridsense_agents.silence import REST, Silence
from gridsense_env import GridSenseError
from support import make, play, readings_of

every_agent = pytest.mark.parametrize("name", AGENTS)
every_revisiter = pytest.mark.parametrize("name", ["kalman", "scout", "patrol", "ppo"])
FOUR = {meter: meter % 4 for meter in range(1, 33)}  # concentrators of case33bw


def actions_of(env, name, seed=0, **params):
    return np.array(play(env, make_agent(name, env.problem, 0, **params), seed)[1])


@pytest.fixture(scope="module")
def narrow():
    return make(horizon=40, budget=6, concentrators=FOUR, capacity=1, delay=2, dropout=0.1)


@pytest.fixture(scope="module")
def rationed():
    return make(horizon=40, budget=4, quota=50, switch_cost=0.001)


@every_agent
def test_it_fills_each_concentrator_and_no_more(name, narrow):
    for action in actions_of(narrow, name):
        assert sorted(narrow.problem.concentrators[np.unique(action)]) == [0, 1, 2, 3]


@every_agent
def test_it_keeps_to_a_quota_and_spends_it_evenly_unless_it_plans(name, rationed):
    myopic = {"lookahead": False} if name in ("kalman", "scout") else {}
    spent = (actions_of(rationed, name, **myopic) < 32).sum(axis=1).cumsum()
    assert spent[-1] <= 50
    if name != "ppo":
        assert abs(spent - 50 * np.arange(1, 41) / 40).max() < 1


def test_round_robin_reaches_every_meter_under_capacity(narrow):
    assert len(np.unique(actions_of(narrow, "round-robin")[:8])) == 32


@every_revisiter
@pytest.mark.parametrize("limits", [{}, {"concentrators": FOUR, "capacity": 1}, {"quota": 140}])
def test_with_revisit_no_meter_waits_longer(name, limits):
    actions = actions_of(make(horizon=60, budget=3, dropout=0.2, **limits), name, revisit=15)
    for first in range(60 - 15 + 1):
        assert set(actions[first : first + 15].ravel()) >= set(range(32))
    assert (actions < 32).sum() <= limits.get("quota", 180)


@pytest.mark.parametrize(
    ("limits", "cause", "least"),
    [
        ({}, "a budget of 3", 11),
        ({"concentrators": dict.fromkeys(FOUR, 0), "capacity": 2}, "a capacity of 2", 16),
        ({"quota": 70}, "a quota of 70", 30),
    ],
)
def test_a_revisit_that_cannot_be_kept_is_refused_with_one_that_can(limits, cause, least):
    problem = make(horizon=60, budget=3, **limits).problem
    with pytest.raises(GridSenseError, match=f"{cause}.*revisit={least} or more"):
        Selector(problem, None, least - 1)
    assert Selector(problem, None, least).revisit == least


def test_a_late_answer_is_taken_at_its_own_time():
    prompt, late = (make(scenario="village", horizon=30, delay=delay) for delay in (0, 3))
    estimates = []
    for env, rounds in ((prompt, 27), (late, 30)):
        agent, _ = make_agent("kalman", env.problem), env.reset(seed=0)
        for now in range(rounds):
            agent.update(env.step([now, 56 - now])[4])
        estimates.append([agent.estimate().voltages, agent.estimate().std])
        assert not agent.selector.silence.misses
    np.testing.assert_allclose(*estimates, rtol=0, atol=1e-9)


def test_after_an_outage_a_concentrators_meters_are_back_at_once_but_a_dead_one_is_not():
    problem = make(concentrators=FOUR).problem
    silence, cut_off = Silence(problem), np.flatnonzero(problem.concentrators == 0)
    for meter in np.repeat(cut_off, 8):
        silence.update({"indices": np.array([meter, 1]), "answered": np.array([False, True])})
    assert sorted(silence.silent) == cut_off.tolist() and silence.rounds > REST
    silence.hear(readings_of([cut_off[0]], [1.0]))
    assert not silence.silent and not silence.bias.any()
    silence.update({"indices": cut_off[:2], "answered": np.array([True, False])})
    assert list(silence.silent) == [cut_off[1]]


def test_the_price_is_the_worth_of_the_best_poll_that_the_quota_leaves_out():
    rng = np.random.default_rng(0)
    worths, counts = rng.random((6, 3)), rng.integers(4, size=(6, 1))
    offered = np.sort(np.repeat(worths, counts[:, 0], axis=0), axis=None)[::-1]
    assert [price(worths, counts, left) for left in range(len(offered))] == offered.tolist()
    assert price(worths, counts, len(offered)) == -np.inf


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("kalman", {"scenario": "european-lv-costly"}),
        ("kalman", {"scenario": "village", "quota": 100}),
        ("scout", {"scenario": "town-quota"}),
    ],
)
def test_looking_ahead_pays_on_training_days(name, arguments):
    env = make(**arguments)
    planned, myopic = (
        sum(
            play(env, make_agent(name, env.problem, lookahead=lookahead), seed)[2].sum()
            for seed in range(2 if name == "scout" else 12)
        )
        for lookahead in (True, False)
    )
    assert planned > myopic


def evenings(freq, depth):
    """Twelve meters along one line, of which the far ones may leave the limits around 19:00."""
    times = pd.date_range("2025-01-06", "2025-02-15", freq=freq, inclusive="left")
    peak = np.exp(-(((times.hour.to_numpy() - 19) / 2.5) ** 2))[:, None]
    loads = np.random.default_rng(0).uniform(0, 1 / 6, (len(times), 12)).cumsum(axis=1)
    return pd.DataFrame(1 - (0.01 + depth * peak) * loads, times).add_prefix("m")


@pytest.mark.parametrize(("freq", "depth", "quota"), [("1h", 0.05, 12), ("15min", 0.2, 4)])
def test_scout_keeps_a_quota_for_the_evening_and_then_spends_it(freq, depth, quota):
    env = make(voltages=evenings(freq, depth), objective="discovery", zones="meters", quota=quota)
    days = [play(env, make_agent("scout", env.problem), seed) for seed in range(8)]
    to_find = sum(min((truth < 0.95).any(axis=0).sum(), quota) for truth, _, _ in days)
    assert sum(rewards.sum() for _, _, rewards in days) >= 0.7 * to_find > 10


def test_a_move_after_a_round_without_polls_is_not_taken_for_free(rationed):
    selector, (observation, _) = Selector(rationed.problem, None), rationed.reset(seed=0)
    assert not selector.switch_costs(observation).any()
    observation, *_, readings = rationed.step(np.full(4, 32))
    selector.update(readings)
    _, reward, *_ = rationed.step(np.array([7, 32, 32, 32]))
    charged = abs(rationed.true_voltages[7] - 1) - reward
    assert selector.switch_costs(observation)[7] == pytest.approx(charged) != 0


def test_a_quota_that_pays_for_every_poll_leaves_scout_as_it_was():
    settings = {"scenario": "village", "objective": "discovery", "horizon": 48}
    free, rationed = (actions_of(make(**settings, quota=quota), "scout") for quota in (None, 96))
    np.testing.assert_array_equal(free, rationed)
