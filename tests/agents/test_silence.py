"""Meters that stop answering, and polls that are only lost."""

import numpy as np
import pandas as pd
import pytest

from gridsense_agents import AGENTS, Monitor
from gridsense_agents.base import Learner
from gridsense_agents.silence import REST, Silence
from gridsense_env import Problem
from support import make, radial_net

LEARNERS = [name for name, kind in AGENTS.items() if issubclass(kind, Learner)]
pytestmark = pytest.mark.filterwarnings("ignore:The DataFrame")
USUAL = np.array([1.0, 0.99, 0.939, 0.92])


@pytest.fixture(scope="module")
def problem():
    times = pd.date_range("2024-05-13", periods=480, freq="15min")
    past = pd.DataFrame(
        np.random.default_rng(0).normal(USUAL, 0.002, (480, 4)), times, [1, 2, 3, 4]
    )
    net = radial_net([0, 1, 2, 3], 5.0, 1.0, 0.15)
    return Problem.from_feeder(net, history={"path": past, "unit": "pu"}, budget=1, zones="meters")


def play(monitor, rounds, answers):
    chance, polls = np.random.default_rng(monitor.rounds), []
    for _ in range(rounds):
        polls += (meters := monitor.poll())
        monitor.report({m: chance.normal(USUAL[m - 1], 0.002) for m in meters if answers(m)})
    return np.array(polls)


def test_all_but_the_fixed_rules_learn():
    assert AGENTS.keys() - LEARNERS == {"random", "round-robin", "farthest", "static"}


@pytest.mark.parametrize("name", LEARNERS)
def test_a_silent_meter_rests_and_is_picked_up_when_it_returns(problem, name):
    monitor = Monitor(problem, name, seed=0)
    play(monitor, 30, lambda meter: True)
    polls = play(monitor, 250, lambda meter: meter != 4)
    assert monitor.silent == [4] and 0.02 < np.mean(polls == 4) < 0.1
    searches = name in ("patrol", "scout")  # they leave a zone that they have found
    assert np.mean(polls == 3) > (0 if searches else 0.3)
    assert 4 in play(monitor, REST + 10, lambda meter: True) and monitor.silent == []


@pytest.mark.parametrize("loss", [0.1, 0.3, 0.5])
def test_random_losses_of_which_nobody_was_told_make_no_meter_silent(problem, loss):
    monitor, chance = Monitor(problem, "kalman", seed=0), np.random.default_rng(1)
    for _ in range(1000):
        play(monitor, 1, lambda meter: chance.random() > loss)
        assert monitor.silent == monitor.agent.selector.silence.bias.nonzero()[0].tolist() == []


def poll(silence, meters, answered):
    silence.update({"indices": np.array(meters), "answered": np.array(answered)})


def test_the_stated_dropout_is_believed_and_a_repeated_poll_is_no_miss():
    silence = Silence(make(dropout=0.9).problem)
    for _ in range(100):
        poll(silence, [3, 3], [False, False])
    clean = Silence(make().problem)
    for _ in range(100):
        poll(clean, [3, 3], [True, False])
    assert not silence.silent and not clean.silent


def test_after_an_outage_of_the_head_end_all_meters_are_soon_back():
    problem = make(scenario="village").problem
    monitor, tries = Monitor(problem, "kalman", seed=0), 0
    for _ in range(80):
        tries += len(set(monitor.silent) & set(monitor.poll()))
        monitor.report({})
    lost = len(monitor.silent)
    assert lost > 10 and tries < 0.1 * 2 * 80
    for _ in range(REST + lost):
        monitor.report(dict.fromkeys(monitor.poll(), 0.99))
    assert monitor.silent == []


def test_a_late_answer_ends_the_silence(problem):
    monitor = Monitor(problem, "kalman", seed=0)
    play(monitor, 10, lambda meter: meter != 4)
    assert monitor.silent == [4]
    monitor.report({4: 0.92}, time=3 * 900)
    assert monitor.silent == [] and monitor.poll() == [4]


@pytest.mark.parametrize(("gaps", "misses"), [(0.0, range(3, 4)), (0.3, range(11, 16))])
def test_a_replay_expects_the_losses_of_its_history(gaps, misses):
    chance, times = np.random.default_rng(0), pd.date_range("2024-05-13", periods=800, freq="h")
    table = pd.DataFrame(chance.normal(USUAL, 0.002, (800, 4)), times, list("abcd"))
    table = table.mask(chance.random(table.shape) < gaps)
    silence = Silence(make(voltages={"path": table, "unit": "pu"}).problem)
    while not silence.silent:
        poll(silence, [3], [False])
    assert silence.rounds in misses
