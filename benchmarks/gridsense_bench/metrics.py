"""Scores a finished episode, all rounds at once."""

from dataclasses import dataclass

import numpy as np

from gridsense_bench.hindsight import best_fixed_set
from gridsense_env.arrays import Bools, Floats, Ints
from gridsense_env.history import MOST_VALUES
from gridsense_env.world import World

_BLOCK_VALUES = 1_000_000

Metrics = dict[str, float | int | bool | None]


@dataclass(frozen=True)
class Polls:
    """What an agent did. Arrays are (rounds, budget), except `rewards`, which is (rounds,)."""

    actions: Ints
    rewards: Floats
    seen: Floats  # the true voltage at each meter that answered, and NaN at the others


@dataclass(frozen=True, kw_only=True)
class Truth:
    """What every meter showed in each round, reduced to what scoring needs."""

    limits: tuple[float, float]
    largest: Floats  # (rounds,) the clairvoyant's reward
    worst: Ints  # (rounds,) the meter that gave it
    violated: Bools  # (rounds,)
    mean_deviations: Floats | None  # (n,) |E v − reference|, if the loads have a constant mean
    voltages: Floats | None  # (rounds, n), unless that is too large


@dataclass(frozen=True)
class Hindsight:
    polls: Polls
    exact: bool


def _deviations(voltages: Floats, reference: Floats) -> Floats:
    deviations: Floats = np.abs(voltages - reference)
    return np.fmax(deviations, 0.0, out=deviations)  # a gap in a recording counts as 0


def _any_outside(voltages: Floats, limits: tuple[float, float]) -> Bools:
    return np.asarray(((voltages < limits[0]) | (voltages > limits[1])).any(axis=1))


def read_truth(world: World, seed: int) -> Truth:
    problem, episode = world.problem, world.episode(seed)
    keep = problem.horizon * problem.n_meters <= MOST_VALUES
    voltages = np.empty((problem.horizon, problem.n_meters)) if keep else None
    largest = np.empty(problem.horizon)
    worst = np.empty(problem.horizon, dtype=np.int64)
    violated = np.empty(problem.horizon, dtype=np.bool_)
    done = 0
    while done < problem.horizon:
        block = episode.read(min(problem.horizon - done, max(1, _BLOCK_VALUES // problem.n_meters)))
        rounds = slice(done, done + len(block))
        deviations = _deviations(block, problem.reference)
        largest[rounds], worst[rounds] = deviations.max(axis=1), deviations.argmax(axis=1)
        violated[rounds] = _any_outside(block, problem.limits)
        if voltages is not None:
            voltages[rounds] = block
        done = rounds.stop
    means = episode.mean_voltages
    return Truth(
        limits=problem.limits,
        largest=largest,
        worst=worst,
        violated=violated,
        mean_deviations=None if means is None else _deviations(means, problem.reference),
        voltages=voltages,
    )


def find_hindsight(truth: Truth, reference: Floats, budget: int) -> Hindsight | None:
    """The polls of the best fixed set, which like the clairvoyant suffers no dropout."""
    if truth.voltages is None:
        return None
    deviations = _deviations(truth.voltages, reference)
    meters, exact = best_fixed_set(deviations, budget)
    actions = np.tile(meters, (len(deviations), 1))
    polls = Polls(actions, deviations[:, meters].max(axis=1), truth.voltages[:, meters])
    return Hindsight(polls, exact)


def score(polls: Polls, truth: Truth, hindsight: Hindsight | None) -> Metrics:
    total, most = float(polls.rewards.sum()), float(truth.largest.sum())
    exposed = _any_outside(polls.seen, truth.limits)
    delays = exposure_delays(truth.violated, exposed)
    means = truth.mean_deviations
    return {
        "capture": total / most if most > 0 else 1.0,
        "regret": float((truth.largest - polls.rewards).sum()),
        "hindsight_regret": (
            None if hindsight is None else float((hindsight.polls.rewards - polls.rewards).sum())
        ),
        "hindsight_exact": None if hindsight is None else hindsight.exact,
        "pseudo_regret": (
            None if means is None else float((means.max() - means[polls.actions].max(axis=1)).sum())
        ),
        "violation_rounds": int(truth.violated.sum()),
        "violation_rounds_exposed": int(exposed.sum()),
        "violation_spells": len(delays),
        "exposure_delay": float(delays.mean()) if len(delays) else None,
    }


def exposure_delays(violated: Bools, exposed: Bools) -> Ints:
    """For each spell of violation rounds, the rounds that pass before its first exposure."""
    edges = np.flatnonzero(np.diff(violated, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    exposures = np.append(np.flatnonzero(exposed), len(exposed))
    delays: Ints = np.minimum(exposures[np.searchsorted(exposures, starts)], ends) - starts
    return delays
