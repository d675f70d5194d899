"""The chance of a violation, from the filter's errors on the history and not from the normal curve.

A forecast lies d spreads inside a limit. A car that starts to charge crosses many of them at once,
so the chance is how often the filter was d spreads wrong that way. To count that, it is fitted to
every other episode and polls its way through the rest. Cases that lay about d from the limit
count most.

A street that draws more than usual also swings more. So the spread is the forecast's standard
deviation times (1 + GROWTH × drift)², where the drift towards the limit is in usual spreads.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsense_agents.base import once_a_problem
from gridsense_agents.estimation.past.gaps import measured_past
from gridsense_agents.estimation.past.profiles import slot_of, well_measured
from gridsense_agents.estimation.voltage_filter import Belief, VoltageFilter
from gridsense_env import Problem
from gridsense_env.core.arrays import Floats, Ints

GROWTH, LEAST_DRIFT, MOST_DRIFT = 0.15, -2.0, 3.0
POINTS, BEND = 401, 4.0  # distances are tabled at even steps of d / (BEND + |d|), from −1 to 1
LIKENESS = 0.5  # the width of "about d", in arcsinh d
PRIOR_CASES = 50.0  # the weight of Student's t with 4 degrees, which a short history falls back on
MOST_CASES, MOST_POLLS, RANK = 3_000_000, 8, 16  # of the replay, which they keep quick
SIDES = np.array([-1.0, 1.0])[:, None, None]  # the way to the lower limit, and to the upper


@dataclass(frozen=True)
class _Episodes:
    """Some episodes of a history, in the place of all."""

    readings: Floats
    starts: Floats
    round_seconds: float

    def measured(self, episodes: int) -> Floats:
        return self.readings

    def start_times(self, episodes: int) -> Floats:
        return self.starts


def violation_chances(filter_: VoltageFilter, time: Floats, belief: Belief) -> Floats:
    """Of a belief (envs, meters), given each env's time."""
    distances, _ = _distances(filter_, time, belief)
    sides = zip(_place(distances), tails_of(filter_.problem), strict=True)
    low, high = (np.interp(places, np.arange(POINTS), tail) for places, tail in sides)
    return np.asarray(np.minimum(low + high, 1))


@once_a_problem
def tails_of(problem: Problem) -> Floats:
    """(sides, points): the chance of an error beyond each distance."""
    history, times = measured_past(problem)[0], problem.history_times()
    order, cases = np.argsort(times[:, 0], kind="stable"), np.zeros((2, POINTS, POINTS))
    stride = -(-history.size // MOST_CASES)
    for fitted, held_out in (order[::2], order[1::2]), (order[1::2], order[::2]):
        if len(held_out) and (measured := ~np.isnan(history[fitted])).any():
            past: Any = _Episodes(history[fitted], times[fitted, 0], problem._past().round_seconds)
            half = replace(problem, _history=past, budget=min(problem.budget, MOST_POLLS))
            voltages = np.where(well_measured(measured), history[held_out, ::stride], np.nan)
            for found in _replay(half, times[held_out, ::stride], voltages):
                np.add.at(cases.reshape(-1), found, 1.0)
    return np.array([_tail(one) for one in cases])


def _replay(problem: Problem, times: Floats, voltages: Floats) -> Iterator[Ints]:
    """Each round's unpolled meters, as flat indices into (sides, distances, errors)."""
    filter_, rng = VoltageFilter(problem, len(times), rank=RANK), np.random.default_rng(0)
    envs = np.arange(len(times))[:, None]
    rounds = np.diff(times[0], prepend=times[0, 0]) / problem.round_seconds
    for since, time, truth in zip(rounds, times.T.copy(), voltages.swapaxes(0, 1), strict=True):
        filter_.predict(since)
        mean, std = filter_.forecast(time)
        hopes = problem.deviations(mean) + 2 * std * rng.random(std.shape)
        polls = np.argpartition(-hopes, problem.budget - 1)[:, : problem.budget].copy()
        filter_.update(time, polls, truth[envs, polls], ~np.isnan(truth[envs, polls]))
        belief, unpolled = filter_.forecast(time), ~np.isnan(truth)
        unpolled[envs, polls] = False
        distances, spreads = _distances(filter_, time, belief)
        errors = _place((truth - belief[0])[unpolled] / spreads[:, unpolled]).astype(int)
        rows = _place(distances[:, unpolled]).round().astype(int) + np.array([[0], [POINTS]])
        yield (POINTS * rows + errors).ravel()


def _distances(filter_: VoltageFilter, time: Floats, belief: Belief) -> tuple[Floats, Floats]:
    """As (sides, envs, meters): the spreads to the limit, and a spread in pu, signed that way."""
    (mean, std), prior, slots = belief, filter_.prior, slot_of(time)
    drift = SIDES * ((mean - prior.mean[slots]) / prior.scale[slots])
    spreads = SIDES * std * (1 + GROWTH * drift.clip(LEAST_DRIFT, MOST_DRIFT)) ** 2
    return (np.reshape(filter_.problem.limits, SIDES.shape) - mean) / spreads, spreads


def _place(distances: Floats) -> Floats:
    return (1 + distances / (BEND + abs(distances))) * ((POINTS - 1) / 2)


def _tail(cases: Floats) -> Floats:
    """`cases[i, j]` lay at about the ith distance from the limit, and erred just past the jth."""
    steps = np.linspace(-1, 1, POINTS)[1:-1]
    distances = BEND * steps / (1 - np.abs(steps))
    apart = np.subtract.outer(*[np.arcsinh(distances)] * 2)
    weights = np.exp(-0.5 * (apart / LIKENESS) ** 2) + 1e-3
    cases[1] += cases[0]
    cases[-2] += cases[-1]
    beyond = cases[1:-1, ::-1].cumsum(axis=1)[:, ::-1]
    strayed, total = (weights * beyond[:, 1:-1]).sum(axis=0), beyond[:, 0] @ weights
    sine = distances / np.sqrt(2 + distances**2)
    student = 0.5 - 0.75 * sine + 0.25 * sine**3  # at unit variance
    tail = (strayed + PRIOR_CASES * student) / (total + PRIOR_CASES)
    return np.minimum.accumulate(np.concatenate([[1.0], tail, [0.0]]))
