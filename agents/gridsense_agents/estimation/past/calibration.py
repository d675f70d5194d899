"""The chance of a violation, from how far the history strayed and not from the normal curve.

A forecast lies d spreads inside a limit. A car that starts to charge crosses many of them at once,
so the chance is how often the history strayed d spreads that way. Each half of it is held against
a profile fitted to the other half, and cases that lay about d from the limit count most.

A street that draws more than usual also swings more. So the spread is the forecast's standard
deviation times (1 + GROWTH × drift)², where the drift towards the limit is in usual spreads.
"""

from typing import NamedTuple

import numpy as np

from gridsense_agents.base import once_a_problem
from gridsense_agents.estimation.past.gaps import measured_past
from gridsense_agents.estimation.past.profiles import (
    Usual,
    fit_profile,
    slot_at,
    well_measured,
)
from gridsense_env import Problem
from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.compiled import kernel

GROWTH, LEAST_DRIFT, MOST_DRIFT = 0.1, -2.0, 3.0
POINTS, BEND = 401, 4.0  # distances are tabled at even steps of d / (BEND + |d|), from −1 to 1
LIKENESS = 0.8  # the width of "about d", in arcsinh d
PRIOR_CASES = 50.0  # the weight of Student's t with 4 degrees, which a short history falls back on
MOST_CASES = 3_000_000
SIDES = (-1.0, 1.0)  # the way to the lower limit, and to the upper


class Calibration(NamedTuple):
    limits: Floats
    tails: Floats  # (sides, points): the chance of straying beyond each distance

    def chances(self, usual: Usual, time: Floats, mean: Floats, std: Floats) -> Floats:
        """Of forecasts (envs, meters), given each env's time."""
        return _chances(self, usual, time, mean, std)


@once_a_problem
def calibration_of(problem: Problem) -> Calibration:
    history, slots = measured_past(problem)
    order = np.argsort(problem.history_times()[:, 0], kind="stable")
    history = history[order, :, :: -(-history.size // MOST_CASES)]
    limits, cases = np.array(problem.limits, np.float64), np.zeros((2, POINTS, POINTS))
    halves = np.array_split(np.arange(len(order)), 2)
    for fitted, held_out in (halves, halves[::-1]) if len(order) > 1 else ():
        usable = ~np.isnan(history[fitted])
        if usable.any():
            meters = well_measured(usable)
            profile = fit_profile(history[fitted][..., meters], slots[order[fitted]])
            voltages = history[held_out][..., meters].reshape(-1, meters.sum())
            held_slots = slots[order[held_out]].ravel()
            _count(cases, limits, profile.mean, profile.unseen_scale, held_slots, voltages)
    return Calibration(limits, np.array([_tail(one) for one in cases]))


def _tail(cases: Floats) -> Floats:
    """`cases[i, j]` lay at about the ith distance from the limit, and strayed just past the jth."""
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


@kernel
def _count(
    cases: Floats, limits: Floats, usual: Floats, scale: Floats, slots: Ints, voltages: Floats
) -> None:
    for row, slot in enumerate(slots):
        for meter, voltage in enumerate(voltages[row]):
            if not np.isnan(voltage):
                for side in range(2):
                    per_spread = SIDES[side] / scale[slot, meter]
                    distance = _place((limits[side] - usual[slot, meter]) * per_spread)
                    strayed = _place((voltage - usual[slot, meter]) * per_spread)
                    cases[side, round(distance), int(strayed)] += 1


@kernel
def _chances(
    calibration: Calibration, usual: Usual, time: Floats, mean: Floats, std: Floats
) -> Floats:
    limits, tails = calibration
    chances, places = np.zeros(mean.shape), np.empty(mean.shape[1])
    for env in range(len(time)):
        slot = slot_at(time[env])
        for side in range(2):
            way, limit, tail = SIDES[side], limits[side], tails[side]
            for i in range(len(places)):
                drift = way * (mean[env, i] - usual.mean[slot, i]) / usual.scale[slot, i]
                growth = 1 + GROWTH * min(max(drift, LEAST_DRIFT), MOST_DRIFT)
                places[i] = _place(way * (limit - mean[env, i]) / (std[env, i] * growth**2))
            for i, place in enumerate(places):
                at = min(max(int(place), 0), POINTS - 2)
                chance = tail[at] + (place - at) * (tail[at + 1] - tail[at])
                chances[env, i] = min(chances[env, i] + chance, 1.0)
    return chances


@kernel
def _place(distance: float) -> float:
    return (1 + distance / (BEND + abs(distance))) * (POINTS - 1) / 2
