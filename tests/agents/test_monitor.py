import json
import os
import pickle
import random
import runpy
from collections import deque
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridsense_agents import AGENTS, Alarm, Kalman, Monitor, SpectralUCB, make_agent
from gridsense_env import Feeder, Problem, decode_observation
from gridsense_env.errors import ArgumentError, DataError

FORMAT_1 = Path(__file__).parent / "monitor_format_1"
METERS = [11, 12, 13, 14]


def grid(round_):
    """Voltages that swing in a way of their own at each meter, the same on every machine."""
    return {m: 0.98 - 0.02 * np.sin(0.3 * round_ + m) * np.cos(0.07 * m * round_) for m in METERS}


def past(rounds=48):
    times = pd.date_range("2024-05-13", periods=rounds, freq="h")
    return {"path": pd.DataFrame([grid(t) for t in range(-rounds, 0)], times), "unit": "pu"}


def fork(km=0.4):
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 0.4, index=[10, *METERS])
    pp.create_ext_grid(net, 10)
    pp.create_lines(net, [10, 11, 10, 13], METERS, km, "NAYY 4x50 SE")
    pp.create_loads(net, METERS, p_mw=0.005)
    return Feeder.load(net)


@pytest.fixture(scope="module")
def feeder():
    return fork()


@pytest.fixture(scope="module")
def problem(feeder):
    return Problem.from_feeder(feeder, history=past(), budget=2)


def run(monitor, rounds):
    """What its user sees: each round's polls, and the estimates after it."""
    seen = []
    for _ in range(rounds):
        meters = monitor.poll()
        monitor.report({meter: grid(monitor.rounds)[meter] for meter in meters})
        estimate = monitor.estimate()
        seen.append([*meters, *estimate.voltages, *estimate.std, *estimate.violation_probability])
    return np.array(seen)


class Scripted:
    def __init__(self, polls):
        self.polls, self.observations, self.readings = polls, [], []

    def act(self, observation):
        self.observations.append(observation)
        return self.polls

    def update(self, readings):
        self.readings.append(readings)


@pytest.mark.parametrize("name", ["spectral-ucb", "kalman"])
def test_it_polls_as_the_agent_does_in_the_env(feeder, name):
    env = gym.make("GridSense-v0", feeder=feeder, horizon=40, dropout=0.2)
    problem = env.unwrapped.problem
    agent, monitor = make_agent(name, problem, 3), Monitor(problem, name, seed=3)
    observation, _ = env.reset(seed=0)
    for _ in range(40):
        action = agent.act(observation)
        observation, _, _, _, info = env.step(action)
        agent.update(info)
        assert monitor.poll(time=info["time"]) == problem.meter_ids[action].tolist()
        ids, answered = problem.meter_ids[info["indices"]], info["answered"]
        monitor.report(dict(zip(ids[answered], info["voltages"][answered], strict=True)))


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
    for wrong, cause in [({11: 1, 14: 1}, "not polled: 14"), ([1, 1], "dict"), ({12: "x"}, "12")]:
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


@pytest.mark.parametrize(
    "build",
    [
        *AGENTS,
        lambda problem: SpectralUCB(problem, exploration="theory", smoothing=3),
        lambda problem: Kalman(problem, optimism=3, empirical=0.9, rank=2),
    ],
)
def test_it_continues_identically_after_a_restart(feeder, problem, tmp_path, build):
    monitor = Monitor(problem, build if isinstance(build, str) else build(problem))
    run(monitor, 12)
    monitor.poll(time=datetime(2025, 1, 1, 7))
    monitor.save(tmp_path / "state")
    rebuilt = Problem.from_feeder(feeder, history=past(), budget=2)
    restarted = Monitor.load(tmp_path / "state", rebuilt)
    assert restarted.poll(time=datetime(2025, 1, 2, 9)) == monitor.poll(time=33 * 3600)
    np.testing.assert_array_equal(run(restarted, 30), run(monitor, 30))


class Homemade:
    def __init__(self, problem):
        self.chance = np.random.Generator(np.random.MT19937())
        self.helper = SimpleNamespace(chance=self.chance, owner=self, score=abs)
        self.recent, self.last, self.total = deque(maxlen=3), {}, np.float32(0)

    def act(self, observation):
        pull = int(1e4 * (sum(self.recent) + sum(self.last.values()) + self.helper.owner.total))
        return [(pull + self.chance.integers(4)) % 2, 2 + self.helper.chance.integers(2)]

    def update(self, readings):
        self.recent.append(readings["voltages"][0])
        self.last[tuple(readings["indices"].tolist())] = float(readings["voltages"][1])
        self.total += np.float32(observed := readings["voltages"].sum())
        self.seen = {observed}


def test_an_agent_of_ones_own_continues_too(feeder, tmp_path):
    problem = Problem.from_feeder(feeder, budget=2)
    monitor = Monitor(problem, Homemade(problem))
    run(monitor, 10)
    monitor.save(tmp_path / "state")
    for agent, cause in [(None, "pass it as agent"), ("random", "not a random")]:
        with pytest.raises(DataError, match=cause):
            Monitor.load(tmp_path / "state", problem, agent)
    restarted = Monitor.load(tmp_path / "state", problem, Homemade(problem))
    np.testing.assert_array_equal(run(restarted, 30), run(monitor, 30))


@pytest.mark.parametrize("hidden", [random.Random(), SimpleNamespace(), np.array([None])])
def test_state_that_could_not_come_back_is_refused_when_saving(problem, tmp_path, hidden):
    monitor = Monitor(problem, Homemade(problem))
    monitor.agent.helper.extra = hidden
    with pytest.raises(DataError, match=r"agent\.helper\.extra cannot be saved"):
        monitor.save(tmp_path / "state")


def test_a_failed_save_leaves_the_old_state(problem, tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    monitor = Monitor(problem, "random")
    monitor.save(tmp_path / "state")
    run(monitor, 3)
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(DataError, match="No space"):
        monitor.save(tmp_path / "state")
    assert [path.name for path in tmp_path.iterdir()] == ["state"]
    assert Monitor.load(tmp_path / "state", problem).rounds == 0


def test_another_problem_is_refused(feeder, problem, tmp_path):
    Monitor(problem, "random").save(tmp_path / "state")
    for other, options, cause in [
        (feeder, {"budget": 3}, "budget"),
        (feeder, {"meters": [12, 11, 13, 14]}, "meters"),
        (feeder, {"limits": (0.9, 1.1)}, "limits"),
        (feeder, {"history": past(72)}, "history"),
        (fork(km=0.5), {}, "feeder"),
    ]:
        changed = Problem.from_feeder(other, **{"history": past(), "budget": 2, **options})
        with pytest.raises(DataError, match=f"differs in: {cause}"):
            Monitor.load(tmp_path / "state", changed)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_damaged_foreign_or_newer_file_is_refused_and_runs_nothing(problem, tmp_path):
    path, trap = tmp_path / "state.npz", Trap(tmp_path / "ran")
    Monitor(problem, "kalman").save(path)
    whole = path.read_bytes()
    with np.load(path) as archive:
        members = dict(archive)
    manifest = json.loads(members["manifest"].tobytes())

    def edited(**changes):
        text = json.dumps(manifest | changes).encode()
        np.savez(path, **members | {"manifest": np.frombuffer(text, np.uint8)})

    for spoil, cause in [
        (lambda: path.write_bytes(b""), "damaged"),
        (lambda: path.write_bytes(whole[: len(whole) // 2]), "damaged"),
        (lambda: path.write_bytes(whole[:300] + b"#" + whole[301:]), "damaged"),
        (lambda: path.write_bytes(pickle.dumps(trap)), "damaged"),
        (lambda: np.savez(path, **members, extra=np.array([trap])), "damaged"),
        (lambda: edited(agent={"array": "lost"}), "damaged"),
        (lambda: edited(format=2), "Upgrade"),
        (path.unlink, "not a file"),
    ]:
        spoil()
        with pytest.raises(DataError, match=cause):
            Monitor.load(path, problem)
    assert not trap.path.exists()


@pytest.mark.parametrize("path", sorted(FORMAT_1.iterdir()), ids=lambda path: path.stem)
def test_states_of_format_1_still_open(feeder, problem, path):
    """Each was saved after 9 rounds with seed 0. If one fails, convert old states on loading."""
    if path.stem == "spectral-ucb":
        problem = Problem.from_feeder(feeder, budget=2)
    unbroken = run(Monitor(problem, path.stem, seed=0), 20)
    np.testing.assert_allclose(run(Monitor.load(path, problem), 11), unbroken[9:], atol=1e-6)


def test_the_example_runs_and_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for rounds in (96, 192):
        runpy.run_path(Path(__file__).parents[2] / "examples" / "live_monitor.py")
        printed = capsys.readouterr().out
        assert "undervoltage at meter" in printed
        assert f"After {rounds} rounds" in printed
