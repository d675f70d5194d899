"""Histories with gaps, stuck meters, missing meters, or another interval than the polls'."""

import numpy as np
import pandas as pd
import pytest

from gridsense_agents import Monitor, Static
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_env import GridSenseError, GridSenseNotice, Problem
from support import make, play, radial_net

pytestmark = pytest.mark.filterwarnings("ignore:The DataFrame|These meters have no history")

TIMES = pd.date_range("2024-05-13", periods=20 * 96, freq="15min")
USUAL = np.array([0.99, 0.98, 0.96, 1.0, 1.01, 1.02])
STREETS = radial_net([0, 1, 2, 0, 4, 5], 1.0, 1.0, 0.1)


def voltages(seed=0, rounds=None):
    """Two streets. Each drifts as one, by 0.005 pu, and keeps 0.9 of that from round to round."""
    chance = np.random.default_rng(seed)
    drift, rows = chance.normal(size=2), []
    for _ in range(rounds or len(TIMES)):
        drift = 0.9 * drift + np.sqrt(1 - 0.9**2) * chance.normal(size=2)
        rows.append(USUAL + 0.005 * np.repeat(drift, 3) + 0.001 * chance.normal(size=6))
    return pd.DataFrame(rows, TIMES[: len(rows)], range(1, 7))


def problem_of(past, feeder=STREETS, **options):
    return Problem.from_feeder(feeder, history={"path": past, "unit": "pu"}, budget=1, **options)


def watch(monitor, truth):
    """The polls, and the errors of the unpolled meters' estimates in their standard deviations."""
    polls, errors = [], []
    for time, row in truth.iterrows():
        (meter,) = monitor.poll(time=time)
        monitor.report({meter: row[int(meter)]})
        estimate = monitor.estimate()
        polls.append(int(meter))
        errors.append(np.delete((estimate.voltages - row.to_numpy()) / estimate.std, polls[-1] - 1))
    return polls, np.array(errors)


LAYOUTS = {
    "hourly": lambda past: past.iloc[::4],
    "hourly on a finer grid": lambda past: past.iloc[::4].reindex(past.index),
    "staggered": lambda past: past.where((np.arange(len(past))[:, None] + np.arange(6)) % 4 == 0),
    "80% missing": lambda past: past.mask(np.random.default_rng(0).random(past.shape) < 0.8),
    "days missing": lambda past: past.mask(
        (past.index.day.to_numpy()[:, None] + np.arange(6)) % 3 == 0
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("feeder", [STREETS, None], ids=["feeder", "none"])
def test_any_layout_gives_the_true_spread_and_drift_and_honest_intervals(layout, feeder):
    problem = problem_of(LAYOUTS[layout](voltages()), feeder, round_seconds=900)
    prior = fit_prior(problem)
    assert np.median(prior.scale) == pytest.approx(0.0051, rel=0.15)
    assert prior.persistent + prior.decaying * prior.decay**4 == pytest.approx(0.63, abs=0.1)
    assert (problem.round_seconds, problem.horizon) == (900, 96)
    errors = watch(Monitor(problem, "round-robin"), voltages(1, 300))[1]
    assert 0.9 < np.mean(abs(errors) < 1.96) < 0.995


def test_polls_between_the_rounds_of_an_hourly_problem_equal_those_of_a_finer_one():
    hourly, truth = voltages().iloc[::4], voltages(1, 30)
    coarse, fine = (
        Monitor(problem_of(hourly, round_seconds=s), "round-robin") for s in (None, 900)
    )
    np.testing.assert_allclose(watch(coarse, truth)[1], watch(fine, truth)[1], atol=1e-6)


def test_history_keeps_its_form_and_measured_history_has_the_gaps():
    past = LAYOUTS["80% missing"](voltages())
    problem, latest = problem_of(past), past.iloc[-96:]
    np.testing.assert_array_equal(problem.measured_history()[0], latest)
    np.testing.assert_allclose(problem.history()[0], latest.fillna(past.mean()))
    hourly = problem_of(voltages().iloc[::4], round_seconds=300)
    assert hourly.history().shape == (20, 24, 6)
    assert (np.diff(hourly.history_times()) == 3600).all()


def test_static_does_not_take_a_patchy_meter_for_a_calm_one():
    chance = np.random.default_rng(0)
    past = pd.DataFrame(chance.normal([1, 0.99], [0.03, 0.001], (len(TIMES), 2)), TIMES, ["a", "b"])
    past.loc[chance.random(len(past)) < 0.8, "a"] = np.nan
    assert Static(problem_of(past, None)).polls.tolist() == [0]


@pytest.mark.parametrize("name", ["kalman", "ppo", "scout"])
@pytest.mark.parametrize("feeder", [STREETS, None], ids=["feeder", "none"])
@pytest.mark.parametrize("true_level", [0.905, 1.0])
def test_a_meter_without_history_starts_wide_and_is_polled(name, feeder, true_level):
    problem = problem_of(voltages().drop(columns=5), feeder, meters=range(1, 7))
    monitor, truth = Monitor(problem, name, seed=0), voltages(1, 96)
    truth[5] += true_level - USUAL[4]
    assert monitor.estimate().std[4] > 0.03
    polls = watch(monitor, truth)[0]
    assert 5 in polls[:5]
    assert monitor.estimate().voltages[4] == pytest.approx(truth[5].iloc[-1], abs=0.015)
    if name == "kalman":
        assert polls.count(5) > 90 if true_level < 1 else polls.count(5) < 10


def test_it_borrows_the_days_shape_from_its_neighbour_on_the_feeder():
    past = voltages().drop(columns=3)
    past[2] -= 0.02 * (past.index.hour >= 12)
    prior = fit_prior(problem_of(past, meters=range(1, 7)))
    np.testing.assert_allclose(prior.mean[:, 2], prior.mean[:, 1], atol=0.002)
    assert np.ptp(prior.mean[:, 2]) > 0.015


def test_a_meter_that_neither_the_history_nor_the_feeder_has_is_refused():
    with pytest.raises(GridSenseError, match=r"no energised bus.*99"):
        problem_of(voltages(), meters=[1, 99])
    with pytest.raises(GridSenseError, match="none of them"):
        problem_of(voltages(), None, meters=["x"])


@pytest.mark.parametrize("stretch", [slice(None), slice(50, 300), slice(90, 110)], ids=str)
def test_a_stuck_stretch_is_missing_and_misleads_no_estimate(stretch):
    past, blank = voltages(), voltages()
    past.iloc[stretch, 1], blank.iloc[stretch, 1] = 0.975, np.nan
    with pytest.warns(GridSenseNotice, match="stuck.*missing: 2"):
        problem = problem_of(past)
    expected = problem_of(blank, meters=range(1, 7)).measured_history()
    np.testing.assert_array_equal(problem.measured_history(), expected)
    assert abs(watch(Monitor(problem, "round-robin"), voltages(1, 100))[1]).max() < 6


@pytest.mark.filterwarnings("error:.*stuck")
def test_coarse_or_held_readings_and_a_source_are_not_stuck():
    whole_volts = (voltages() * 230).round() / 230
    held = voltages().iloc[::16].reindex(TIMES).ffill()
    with_source = pd.concat([voltages(), pd.Series(1.0, TIMES, name=0)], axis=1)
    for past in (whole_volts, held, with_source):
        assert not np.isnan(problem_of(past).measured_history()).any()


def test_a_replay_whose_history_is_blank_still_plays():
    past = voltages(rounds=400)
    past.iloc[1:100] = np.nan
    env = make(voltages={"path": past, "unit": "pu"}, budget=1, horizon=50)
    agent = Monitor(env.problem, "kalman", seed=0).agent
    assert np.mean(play(env, agent)[1] == 2) > 0.5
    assert np.isfinite(agent.estimate().violation_probability).all()
