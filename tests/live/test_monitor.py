import runpy
from datetime import datetime
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from gridsense_agents import Alarm, Monitor, make_agent
from gridsense_env import Problem, decode_observation
from gridsense_env.core.errors import ArgumentError
from live_grid import past, run


class Scripted:
    def __init__(self, polls):
        self.polls, self.observations, self.readings = polls, [], []

    def act(self, observation):
        self.observations.append(observation)
        return self.polls

    def update(self, readings):
        self.readings.append(readings)


NARROW = {"concentrators": {11: "a", 12: "a", 13: "b", 14: "b"}, "capacity": 1, "outages": 1}


@pytest.mark.parametrize("name", ["spectral-ucb", "kalman", "scout"])
@pytest.mark.parametrize("stamped", [False, True])
@pytest.mark.parametrize(
    "network", [{}, {"delay": 1}, {"delay": 2, "quota": 30, "switch_cost": 0.001}, NARROW]
)
def test_it_polls_as_the_agent_does_in_the_env(feeder, tmp_path, name, stamped, network):
    env = gym.make("GridSense-v0", feeder=feeder, horizon=40, dropout=0.2, **network)
    problem = env.unwrapped.problem
    agent, monitor = make_agent(name, problem, 3), Monitor(problem, name, seed=3)
    observation, _ = env.reset(seed=0)
    for round_ in range(40):
        action = agent.act(observation)
        observation, _, _, _, info = env.step(action)
        agent.update(info)
        polls = list(dict.fromkeys(problem.meter_ids[action[action < 4]].tolist()))
        assert monitor.poll(time=info["time"] + problem.delay * problem.round_seconds) == polls
        ids, voltages = (info[key][info["answered"]] for key in ("indices", "voltages"))
        stamp = info["time"] if stamped and round_ >= problem.delay else None
        monitor.report(dict(zip(problem.meter_ids[ids], voltages, strict=True)), stamp)
        if round_ == 20:
            monitor.save(tmp_path / "state")
            monitor = Monitor.load(tmp_path / "state", problem)


def test_a_poll_stands_until_it_is_reported(problem):
    monitor = Monitor(problem, "round-robin")
    assert monitor.poll() == monitor.poll() == [11, 12]
    assert monitor.report({"11": 0.94, 12: 1.06}) == [
        Alarm(11, 0.94, "undervoltage"),
        Alarm(12, 1.06, "overvoltage"),
    ]
    assert monitor.poll() == [13, 14]
    assert monitor.report(pd.Series({13: 0.95, 14: 1.05})) == []


def test_a_meter_that_the_agent_repeats_is_polled_once(problem):
    agent = Scripted([2, 2])
    monitor = Monitor(problem, agent)
    assert monitor.poll() == [13]
    monitor.report({13: 0.97})
    assert agent.readings[0]["answered"].tolist() == [True, False]


def test_the_agent_is_told_the_local_time(problem):
    agent = Scripted([0, 1])
    monitor = Monitor(problem, agent)
    for time in (datetime(2025, 1, 31, 18, 30), None, datetime(2025, 2, 1, 6)):
        monitor.poll(time=time)
        monitor.report({})
    assert [readings["time"] / 3600 for readings in agent.readings] == [18.5, 19.5, 30]
    assert decode_observation(agent.observations[2], problem).time_of_day == 6 * 3600


@pytest.mark.parametrize("bad", [None, np.nan, np.inf, 0, -1, 230.0, 1e300])
def test_a_bad_reading_is_the_same_as_no_answer(problem, bad):
    told, spared = (Monitor(problem, "kalman", seed=0) for _ in range(2))
    first, second = told.poll()
    alarms = told.report({first: bad, second: 0.97})
    assert alarms == ([] if pd.isna(bad) else [Alarm(first, bad, "impossible")])
    spared.poll()
    spared.report({second: 0.97})
    after = run(told, 5)
    assert np.isfinite(after).all()
    np.testing.assert_array_equal(after, run(spared, 5))


def test_a_wrong_report_is_refused_and_loses_nothing(problem):
    monitor = Monitor(problem, "round-robin")
    with pytest.raises(ArgumentError, match="poll"):
        monitor.report({})
    monitor.poll()
    for wrong, cause in [([1, 1], "dict"), ({12: "x"}, "12")]:
        with pytest.raises(ArgumentError, match=cause):
            monitor.report(wrong)
    np.testing.assert_array_equal(run(monitor, 3), run(Monitor(problem, "round-robin"), 3))


@pytest.mark.parametrize("with_history", [False, True])
def test_an_agent_with_no_estimate_still_gives_one_for_unpolled_meters(feeder, with_history):
    env = gym.make("GridSense-v0", feeder=feeder, horizon=100, budget=1)
    problem = env.unwrapped.problem if with_history else Problem.from_feeder(feeder, budget=1)
    monitor, errors, spreads = Monitor(problem, "round-robin"), [], []
    env.reset(seed=0)
    for round_ in range(100):
        env.step([0])
        truth, polled = env.unwrapped.true_voltages, round_ % 4
        monitor.report({monitor.poll()[0]: truth[polled]})
        estimate = monitor.estimate()
        assert estimate.voltages[polled] == pytest.approx(truth[polled], abs=1e-6)
        errors.append(np.delete(estimate.voltages - truth, polled))
        spreads.append(np.delete(estimate.std, polled))
    assert np.abs(errors).mean() < np.abs(1 - feeder.voltages()[1:]).mean() / 4
    assert 0.3 < np.sqrt(np.mean(np.square(np.divide(errors, spreads)))) < 1.5


def test_history_alone_is_enough():
    monitor = Monitor(Problem.from_feeder(None, history=past(), budget=4), "kalman")
    assert sorted(monitor.poll()) == ["11", "12", "13", "14"]
    monitor.report({11: 0.93, 12: 0.98, 13: 0.98, 14: 0.98})
    assert monitor.estimate().violation_probability.round().tolist() == [1, 0, 0, 0]


def test_the_examples_pilot_survives_its_restart(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(Path(__file__).parents[2] / "examples" / "live_monitor.py")
    monitor, week = names["monitor"], names["grid"].iloc[7 * 96 :]
    assert monitor.rounds == 7 * 96 and len(monitor.problem.history()) == 14
    assert monitor.incidents[0].start < names["RESTART"] < monitor.incidents[-1].start
    for incident in monitor.incidents:
        assert week.loc[incident.start, incident.meter_id] < 0.95 * 230
    assert capsys.readouterr().out.count("undervoltage at") == len(monitor.incidents)
