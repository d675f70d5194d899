"""Stand-ins for missing readings, for fits that need every meter in the same round.

A mean would make a patchy meter look calm. A stand-in is one of the meter's own readings, moved to
the time of day: the nearest in time, or else that of another episode. Failing both, it is its
lender's. A round in which nothing was measured stays empty.

What many meters share, such as a moving source, is known in a gap too, from the others. So that
part is taken out first, by a low-rank fit, and put back after.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gridsense_agents.base import once_a_problem
from gridsense_agents.estimation.past.profiles import (
    ALL,
    Profile,
    fit_profile,
    lenders_of,
    slot_of,
    well_measured,
)
from gridsense_env import Problem
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.sizes import DEFAULT_EPISODES

Singles = NDArray[np.float32]

REACH = 4  # rounds
SHARED, READINGS_EACH = 4, 5  # patterns, and the readings that a round needs for each of them
SWEEPS = 8  # of the low-rank fit


def measured_past(problem: Problem, episodes: int = DEFAULT_EPISODES) -> tuple[Floats, Ints]:
    """The history with NaN in its gaps, unless it is all gaps, and the slot of each round."""
    history = problem.measured_history(episodes)
    if np.isnan(history.flat[0]) and np.isnan(history).all():
        history = problem.history(episodes)
    return history, slot_of(problem.history_times(episodes))


def past_voltages(problem: Problem, episodes: int = DEFAULT_EPISODES) -> Floats:
    """As `problem.measured_history`, with a stand-in for each reading that a round lacks."""
    history, _ = measured_past(problem, episodes)
    voltages, gaps = own_stand_ins(problem, history, episodes), np.isnan(history)
    if voltages is history:
        return history
    played = ~gaps.all(axis=-1)
    patterns = min(SHARED, int((~gaps).sum() / played.sum()) // READINGS_EACH, played.sum() // 6)
    if not patterns:
        return voltages
    shared = np.zeros(history.shape, np.float32)
    shared[played] = _shared_part(voltages[played].astype(np.float32), gaps[played], patterns)
    del voltages
    voltages = own_stand_ins(problem, history - shared, episodes)
    voltages += shared
    return voltages


@once_a_problem
def past_worst(problem: Problem) -> tuple[Floats, Ints, Floats]:
    """For each round of the history that is not empty: its time, worst meter and deviation."""
    history = past_voltages(problem)
    worst = np.array([problem.deviations(episode).argmax(axis=-1) for episode in history])
    voltages = np.take_along_axis(history, worst[..., None], axis=-1)[..., 0]
    played = ~np.isnan(voltages)
    deviations = problem.deviations(voltages[played], worst[played])
    return problem.history_times()[played], worst[played], deviations


def own_stand_ins(problem: Problem, history: Floats, episodes: int = DEFAULT_EPISODES) -> Floats:
    """`history` with each gap filled from its meter's own readings, or its lender's."""
    if not np.isnan(history.sum()):
        return history
    lenders, slots = (
        lenders_of(problem, ~np.isnan(history)),
        slot_of(problem.history_times(episodes)),
    )
    profile = fit_profile(history, slots, lenders)
    voltages = completed(profile, lenders)
    for episode, own in zip(voltages, slots, strict=True):
        episode[:] = profile.mean[own] + profile.scale[own] * episode
    return voltages


def _shared_part(rounds: Singles, gaps: Bools, patterns: int) -> Singles:
    """The best fit of that rank to `rounds` less their mean, in which the `gaps` do not count."""
    basis = np.random.default_rng(0).standard_normal((rounds.shape[1], patterns), np.float32)
    for _ in range(SWEEPS):
        rounds -= rounds.mean(axis=0, dtype=np.float64).astype(np.float32)
        for _ in range(2):  # subspace iteration
            basis = np.linalg.qr(rounds.T @ (rounds @ basis))[0]
        shared: Singles = rounds @ basis @ basis.T
        np.copyto(rounds, shared, where=gaps)
    return shared


def full_rounds(values: Floats) -> Floats:
    """The rounds of all episodes that are not empty, as (rounds, meters)."""
    rounds = values.reshape(-1, values.shape[-1])
    return rounds[~empty] if (empty := np.isnan(rounds[:, 0])).any() else rounds


def completed(profile: Profile, lenders: Ints) -> Floats:
    """The profile's z, with stand-ins written into it."""
    z, measured = profile.z, ~np.isnan(profile.z)
    if measured.all():
        return z
    able = well_measured(measured)
    for episode in z:
        given = episode.copy()
        for step in range(1, REACH + 1):
            _fill(episode[step:], given[:-step])
            _fill(episode[:-step], given[step:])
    for episodes in (z, z[::-1]):
        for earlier, later in pairwise(episodes):
            # For a meter with few readings, its neighbour in the same round tells more.
            _fill(later, np.where(able, earlier, np.nan))
    average = z.sum(axis=-1, where=able & ~np.isnan(z)) / able.sum()
    for meter in np.flatnonzero(np.isnan(z).any(axis=(0, 1))):
        lender = lenders[meter]
        _fill(z[..., meter], average if lender == ALL else np.nan_to_num(z[..., lender]))
    z[~measured.any(axis=-1)] = np.nan
    return z


def _fill(gaps: Floats, values: Floats) -> None:
    np.copyto(gaps, values, where=np.isnan(gaps))
