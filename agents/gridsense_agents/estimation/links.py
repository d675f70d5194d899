"""Each meter's chance to answer its next poll.

A meter's link is a Markov chain of two states. Its `rate` of answers starts from the history's, and
follows the polls. Losses come in runs, so after a poll the chance is 1 or 0, and then returns:

    chance ← rate + stickiness × (chance − rate)    in each round.
"""

from dataclasses import dataclass

import numpy as np

from gridsense_agents.base import once_a_problem
from gridsense_agents.estimation.past.gaps import measured_past
from gridsense_agents.estimation.past.profiles import usual_step
from gridsense_env import Problem
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.compiled import lean_kernel

LIKE_OTHERS = 3.0  # polls: the weight of all meters' rate in one meter's
MEMORY = 100.0  # polls, over which a rate is counted
MOST_STICKY = 0.9


@dataclass(frozen=True, eq=False)
class _PastLinks:
    rates: Floats
    polls: Floats  # that each rate is worth
    stickiness: float


class Links:
    """Of a batch of envs. Arrays are (envs, meters)."""

    def __init__(self, problem: Problem, envs: int = 1) -> None:
        self.past = _past_links(problem)
        self.rates, self.polls = (
            np.tile(one, (envs, 1)) for one in (self.past.rates, self.past.polls)
        )
        self.chances = self.rates.copy()
        self.perfect = bool((self.rates == 1).all())  # and then there is nothing to follow

    def reset(self, envs: Bools) -> None:
        self.rates[envs] = self.chances[envs] = self.past.rates
        self.polls[envs] = self.past.polls

    def update(self, meters: Ints, answered: Bools) -> None:
        """Take in a round's polls, each (envs, budget)."""
        if self.perfect and all(answered.flat):
            return
        self.perfect = False
        _update(self.rates, self.polls, self.chances, self.past.stickiness, meters, answered)


@lean_kernel
def _update(
    rates: Floats, polls: Floats, chances: Floats, stickiness: float, meters: Ints, answered: Bools
) -> None:
    for env in range(len(rates)):
        for at, meter in enumerate(meters[env]):
            is_poll = meter < rates.shape[1]
            for earlier in meters[env, :at]:
                is_poll &= earlier != meter
            if is_poll:
                polls[env, meter] = min(polls[env, meter] + 1, MEMORY)
                rates[env, meter] += (answered[env, at] - rates[env, meter]) / polls[env, meter]
                chances[env, meter] = answered[env, at]
        for i, rate in enumerate(rates[env]):
            chances[env, i] = rate + stickiness * (chances[env, i] - rate)


@once_a_problem
def _past_links(problem: Problem) -> _PastLinks:
    """A meter's rate counts from its first reading, since it may have been installed late."""
    order = np.argsort(problem.history_times()[:, 0], kind="stable")
    measured = ~np.isnan(measured_past(problem)[0])[order]
    measured = measured[measured.any(axis=-1)]
    step = usual_step(measured[None, :, :: -(-problem.n_meters // 200)])  # meters may take turns
    answers = measured.sum(axis=0)
    polls = np.where(answers > 0, (len(measured) - measured.argmax(axis=0)) / step, 0.0)
    polls = np.maximum(polls, answers)
    overall = answers.sum() / polls.sum()
    rates = (answers + LIKE_OTHERS * overall) / (polls + LIKE_OTHERS)
    variance = (rates * (1 - rates) * polls).sum()
    changes = np.count_nonzero(measured[step:] != measured[:-step])
    stickiness = 1 - changes / (2 * variance) if variance > 0 else 0.0
    weights = np.minimum(polls, MEMORY / 2) + LIKE_OTHERS
    return _PastLinks(rates, weights, float(np.clip(stickiness, 0, MOST_STICKY)))
