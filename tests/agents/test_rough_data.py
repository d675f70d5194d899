"""Short, slow and patchy histories, uneven links, and meters that change for good."""

import numpy as np
import pandas as pd
import pytest

from gridsense_agents import GPUCB, Monitor, make_agent
from gridsense_agents.bandits.gp_ucb import _fit
from gridsense_agents.estimation.links import Links
from gridsense_agents.estimation.past.gaps import past_voltages
from gridsense_agents.estimation.past.profiles import slot_of
from gridsense_agents.estimation.unseen import Unseen
from gridsense_env import Problem
from support import make, play, radial_net, readings_of

pytestmark = pytest.mark.filterwarnings("ignore:The DataFrame")


def table(values, every="15min"):
    times = pd.date_range("2025-01-06", periods=len(values), freq=every)
    return {"path": pd.DataFrame(values, times).add_prefix("m"), "unit": "pu"}


def street(rounds, shared=0.005, seed=0):
    """Twenty meters that move together, the last of them lowest."""
    rng = np.random.default_rng(seed)
    own = np.linspace(1, 0.965, 20) + 0.003 * rng.normal(size=(rounds, 20))
    return own + shared * rng.normal(size=(rounds, 1))


def test_kalman_beats_fixed_meters_on_a_short_hourly_recording_with_gaps():
    totals = {"static": 0.0, "kalman": 0.0}
    for population in range(4):
        simulated = make(
            scenario="european-lv",
            population_seed=population,
            source_swing=0.015,
            dropout=0.17,
            uneven_dropout=True,
        )
        days = simulated.problem.measured_history(8)[:, ::12].reshape(-1, 55)
        env = make(voltages=table(days, "h"), budget=2)
        for name in totals:
            plays = (play(env, make_agent(name, env.problem), seed) for seed in range(3))
            totals[name] += sum(one[2].sum() for one in plays)
    assert totals["kalman"] > totals["static"]


def test_a_gap_gets_what_the_other_meters_shared_in_its_round():
    truth = street(480, shared=0.02)
    gaps = np.random.default_rng(1).random(truth.shape) < 0.2
    problem = Problem.from_feeder(None, history=table(np.where(gaps, np.nan, truth)))
    filled = past_voltages(problem)[np.argsort(problem.history_times()[:, 0])].reshape(truth.shape)
    assert (filled - truth)[gaps].std() < 0.007  # its own neighbours in time would give 0.028
    np.testing.assert_allclose(filled[~gaps], truth[~gaps], atol=1e-9)


def test_a_poll_is_weighed_by_its_meters_own_chance_to_answer():
    past = street(960)
    past[np.random.default_rng(1).random(960) < 0.6, -1] = np.nan
    problem = Problem.from_feeder(None, history=table(past), budget=1)
    assert Links(problem).chances[0, -2:] == pytest.approx([1, 0.4], abs=0.05)
    assert Monitor(problem, "kalman").poll() == ["m18"]


def test_losses_that_come_in_runs_lower_the_chance_after_a_miss():
    past = street(960)
    past[np.kron(np.random.default_rng(1).random((96, 20)) < 0.2, np.ones((10, 1))) > 0] = np.nan
    links = Links(Problem.from_feeder(None, history=table(past)))
    links.update(np.array([[3, 4]]), np.array([[False, True]]))
    assert links.chances[0, 3] < 0.15 and links.chances[0, 4] > 0.95


@pytest.mark.parametrize(("name", "objective"), [("kalman", "deviation"), ("scout", "discovery")])
@pytest.mark.parametrize("faulty", [0, 3, 11])
def test_a_healthy_meter_that_fails_is_found_within_its_day(name, objective, faulty):
    problem = Problem.from_feeder(None, history=table(street(576)), objective=objective)
    monitor, today, alarms = Monitor(problem, name, seed=0), street(96, seed=1), []
    today[:, faulty] = 0.93
    for voltages in today:
        heard = monitor.report({meter: voltages[int(meter[1:])] for meter in monitor.poll()})
        alarms.append(f"m{faulty}" in [alarm.meter_id for alarm in heard])
    assert any(alarms)
    if name == "kalman":
        assert all(alarms[alarms.index(True) :])


def test_a_meter_is_believed_to_have_changed_for_good_and_then_to_be_mended():
    agent = make_agent("kalman", Problem.from_feeder(None, history=table(street(576))))
    beliefs = []
    for now, voltage in ((0, 0.93), (20, None), (21, 0.994), (40, None)):
        agent.update(readings_of(*([3], [voltage]) if voltage else ([19], [0.965]), time=900 * now))
        beliefs.append(agent.estimate().voltages[3])
    assert beliefs == pytest.approx([0.93, 0.93, 0.994, 0.994], abs=0.004)


def test_one_reading_checks_every_line_on_its_path():
    problem = make(feeder=radial_net([0, 1, 2, 2, 2], 1.0, 1.0, 0.1), meters=[3, 4, 5]).problem
    unseen = Unseen(problem)
    unseen.see(0, 10)
    # Two shared lines, seen 2 rounds ago; then a line and a connection that serve one customer.
    assert unseen.rounds(12) == pytest.approx([2 * 2 + 0.2 * 2, 2 * 2 + 0.2 * 12, 2 * 2 + 0.2 * 12])


def test_gp_ucb_keeps_the_posterior_of_the_papers_batch_form():
    env = make(scenario="village", meter_noise=0.001)
    agent, rng, (_, usual, kernel) = GPUCB(env.problem), np.random.default_rng(0), _fit(env.problem)
    env.reset(seed=0)
    rounds = [env.step(rng.choice(57, 2, replace=False))[4] for _ in range(30)]
    for readings in rounds:
        agent.update(readings)
    t, i = np.repeat(np.arange(30), 2), np.ravel([one["indices"] for one in rounds])
    y = np.ravel([one["voltages"] for one in rounds]) - usual[slot_of(300.0 * t), i]
    among = kernel[np.ix_(i, i)] * 0.95 ** (abs(t[:, None] - t) / 2) + 1e-6 * np.eye(60)
    across = kernel[:, i] * 0.95 ** ((29 - t) / 2)
    np.testing.assert_allclose(agent.f, across @ np.linalg.solve(among, y), atol=1e-8)
    explained = across @ np.linalg.solve(among, across.T)
    np.testing.assert_allclose(agent.explained, explained, atol=1e-11)


def test_hourly_stays_on_the_worst_meter_and_tries_those_of_the_hour():
    past = np.full((960, 6), 0.99)
    evening = np.arange(960) % 96 >= 48
    past[evening, 1], past[~evening, 2] = 0.96, 0.96
    past += np.random.default_rng(0).normal(0, 1e-4, past.shape)
    monitor = Monitor(Problem.from_feeder(None, history=table(past)), "hourly", seed=0, hours=0.5)
    monitor.agent.update(readings_of([4, 5], [0.9, 0.99]))
    assert sorted(monitor.poll(time=18 * 3600)) == ["m1", "m4"]
    monitor.report({"m1": 0.96, "m4": 0.99})
    assert sorted(monitor.poll(time=30 * 3600)) == ["m1", "m2"]
