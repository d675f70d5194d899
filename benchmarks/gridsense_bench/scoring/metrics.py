"""Scores a finished episode, all rounds at once, whatever its objective."""

from dataclasses import dataclass

import numpy as np

from gridsense_bench.scoring.truth import Truth
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.files import Arrays
from gridsense_env.polling.constraints import over_capacity, sent, switch_costs
from gridsense_env.polling.objective import (
    BY_RETURN,
    Polls,
    capture,
    objective_named,
    outside,
    within_quota,
)
from gridsense_env.polling.problem import Problem
from gridsense_env.polling.zones import first_rounds, zones_by_round

Metrics = dict[str, float | int | bool | None]


@dataclass(frozen=True)
class Hindsight:
    """The best fixed set under the problem's objective, and whether the search was exhaustive."""

    polls: Polls
    exact: bool


def score(
    problem: Problem,
    polls: Polls,
    truth: Truth,
    hindsight: Hindsight | None = None,
    returns: Floats | None = None,
) -> tuple[Metrics, Arrays]:
    """A run's numbers, and its arrays of one row a round. Capture and regrets are in pu.

    `returns` are the rewards behind a user's wrappers, which then rank the run.
    """
    objective = objective_named(problem.objective)
    meters = np.minimum(polls.actions, problem.n_meters - 1)  # no poll has no voltage in any case
    rewards, seen = _rewards(problem, polls), outside(polls.voltages, problem.limits)
    worst_met = problem.deviations(polls.voltages, meters).max(axis=1)
    clairvoyant = truth.largest * within_quota(problem, truth.largest)
    exposed = np.asarray(seen.any(axis=1))
    delays = exposure_delays(truth.violated, exposed)
    violated_in = first_rounds(problem, truth.violations.first, np.arange(problem.n_meters))
    sightings = np.nonzero(seen)[0], polls.actions[seen]
    found_in = first_rounds(problem, *sightings)
    waits = (found_in - violated_in)[found_in < problem.horizon]
    fixed = None if hindsight is None or objective.counts_zones else hindsight.polls
    metrics: Metrics = {
        "capture": float(capture(worst_met.sum(), clairvoyant.sum())),
        "regret": float((clairvoyant - worst_met).sum()),
        "hindsight_regret": (
            None if fixed is None else float((_rewards(problem, fixed) - rewards).sum())
        ),
        "hindsight_exact": None if hindsight is None else hindsight.exact,
        "pseudo_regret": _pseudo_regret(problem, polls.actions, truth.mean_deviations),
        "violation_rounds": int(truth.violated.sum()),
        "violation_rounds_exposed": int(exposed.sum()),
        "violation_spells": len(delays),
        "exposure_delay": _mean(delays),
        "zones_violated": int((violated_in < problem.horizon).sum()),
        "zones_found": len(waits),
        "discovery_delay": _mean(waits),
    }
    missed = zones_by_round(problem, violated_in) - zones_by_round(problem, found_in)
    arrays: Arrays = {
        "actions": polls.actions.astype(np.int32),
        "rewards": rewards,
        "regrets": clairvoyant - worst_met,
        "missed": missed.astype(np.int32),
        "seen": seen,
    }
    if returns is not None or objective.ranking(problem.switch_cost) == BY_RETURN:
        arrays[BY_RETURN.curve] = rewards if returns is None else returns
        metrics[BY_RETURN.metric] = float(arrays[BY_RETURN.curve].sum())
    if truth.has_faults:
        metrics |= _fault_metrics(truth, *sightings)
    if problem.quota is not None:
        spent = sent(problem, polls.actions).sum(axis=1).cumsum().clip(0, problem.quota)
        metrics["polls"], arrays["polls"] = int(spent[-1]), np.diff(spent, prepend=0)
    if problem.capacity is not None:
        metrics["polls_over_capacity"] = int(over_capacity(problem, polls.actions).sum())
    return metrics, arrays


def _fault_metrics(truth: Truth, rounds: Ints, meters: Ints) -> Metrics:
    """Given, in order of time, the polls that met a violation."""
    waits = []
    for fault, violated_in in truth.faults.items():
        seen_in = rounds[(rounds >= violated_in) & np.isin(meters, fault.meters)]
        waits += list(seen_in[:1] - violated_in)
    delay = _mean(np.array(waits))
    return {"faults": len(truth.faults), "faults_found": len(waits), "fault_delay": delay}


def _rewards(problem: Problem, polls: Polls) -> Floats:
    credits = objective_named(problem.objective).credits(problem, polls)
    return np.asarray(credits.sum(axis=1) - switch_costs(problem, polls.actions))


def _pseudo_regret(problem: Problem, actions: Ints, means: Floats | None) -> float | None:
    """Against the meter of the largest mean in every round, which a quota would not allow."""
    if means is None or problem.quota is not None:
        return None
    polled = np.where(over_capacity(problem, actions), 0.0, means[actions])
    return float((means.max() - polled.max(axis=1)).sum())


def _mean(delays: Ints) -> float | None:
    return float(delays.mean()) if len(delays) else None


def exposure_delays(violated: Bools, exposed: Bools) -> Ints:
    """For each spell of violation rounds, the rounds that pass before its first exposure."""
    edges = np.flatnonzero(np.diff(violated, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    exposures = np.append(np.flatnonzero(exposed), len(exposed))
    delays: Ints = np.minimum(exposures[np.searchsorted(exposures, starts)], ends) - starts
    return delays
