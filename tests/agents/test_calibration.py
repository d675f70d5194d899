import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gridsense_agents import Kalman
from gridsense_agents.estimation.calibration import violation_chances
from gridsense_agents.estimation.voltage_filter import VoltageFilter
from gridsense_env import Problem
from support import make, readings_of


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.t(4), stats.gumbel_l()], ids=lambda law: law.dist.name
)
def test_the_chance_is_that_of_the_law_behind_the_history(law):
    """Each meter's level puts it at a known chance of lying below the limit."""
    true_chances = np.tile([0.2, 0.02, 0.002], 20)
    levels = 0.95 - 0.002 * law.ppf(true_chances)
    times = pd.date_range("2024-05-13", periods=20 * 96, freq="15min")
    past = pd.DataFrame(levels + 0.002 * law.rvs((len(times), 60), random_state=0), times)
    history = {"path": past.add_prefix("m"), "unit": "pu"}
    filter_ = VoltageFilter(Problem.from_feeder(None, history=history), 96)
    day = 900.0 * np.arange(96)
    stated = violation_chances(filter_, day, filter_.forecast(day))
    stated = stated.reshape(-1, 3).mean(axis=0)
    assert np.log(stated / true_chances[:3]) == pytest.approx([0, 0, 0], abs=np.log(1.7))


def test_small_chances_come_true_as_often_as_stated_where_the_normal_curve_fails():
    env = make(scenario="village", limits=(0.98, 1.02))
    stated, normal, happened = [], [], []
    for seed in range(60):
        agent, (observation, _) = Kalman(env.problem, seed), env.reset(seed=seed)
        for _ in range(env.problem.horizon):
            observation, _, _, _, readings = env.step(agent.act(observation))
            agent.update(readings)
            estimate = agent.estimate()
            stated.append(estimate.violation_probability)
            normal.append((abs(estimate.voltages - 1) - 0.02) / estimate.std)
            happened.append(abs(env.true_voltages - 1) > 0.02)

    def understatement(chances):
        small = (chances > 1e-4) & (chances < 1e-2)
        return np.array(happened)[small].sum() / chances[small].sum()

    assert 0.5 < understatement(np.array(stated)) < 2
    assert understatement(stats.norm.cdf(normal)) > 3


def test_a_seasons_trend_which_the_filter_follows_is_not_counted_as_danger():
    rng, times = np.random.default_rng(0), pd.date_range("2024-11-01", periods=1920, freq="15min")
    shared = np.linspace(0.965, 0.955, len(times))[:, None]
    past = pd.DataFrame(shared + 0.001 * rng.standard_normal((len(times), 30)), times)
    problem = Problem.from_feeder(None, history={"path": past.add_prefix("m"), "unit": "pu"})
    agent = Kalman(problem)
    for now in range(48):
        meters = np.array([now, now + 15]) % 30
        agent.update(readings_of(meters, 0.955 + 0.001 * rng.standard_normal(2), 900.0 * now))
    # The limit is five standard deviations away. Strays from the history's mean would say 7%.
    assert agent.estimate().violation_probability.mean() < 0.025
