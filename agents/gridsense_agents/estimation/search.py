"""What a search for violated zones knows: which are found, and how risky the others are."""

import numpy as np
from scipy.special import expit, ndtr

from gridsense_agents.base import once_a_problem
from gridsense_agents.estimation.past.gaps import past_voltages
from gridsense_agents.estimation.past.profiles import SLOTS, slot_at
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_env import Problem
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.sizes import DEFAULT_EPISODES
from gridsense_env.core.units import DAY
from gridsense_env.polling.objective import excess

_SETTLED = 0.1  # the doubt below which a zone counts as found
_NEAR_MISS = 0.02  # of the band: an episode that peaks this close to a limit counts for a part


class Search:
    """Of a batch of envs. As in the observation, each horizon starts with no zone found.

    `doubt` is the chance that no reading of a zone was truly out of limits. Without meter noise
    it is 1 or 0.
    """

    def __init__(self, problem: Problem, envs: int = 1, *, first_model: bool = False) -> None:
        self.problem, self.first_model = problem, first_model
        self.doubt = np.ones((envs, problem.n_zones))
        self.rounds_left = np.full(envs, problem.horizon)

    @property
    def found(self) -> Bools:
        return self.doubt < _SETTLED

    def reset(self, envs: Bools) -> None:
        self.doubt[envs], self.rounds_left[envs] = 1, self.problem.horizon

    def update(self, meters: Ints, voltages: Floats, answered: Bools) -> None:
        """Take in a round's readings, each (envs, budget)."""
        self.hear(meters, voltages, answered)
        self.rounds_left -= 1
        if not self.rounds_left.all():
            self.reset(self.rounds_left == 0)

    def hear(self, meters: Ints, voltages: Floats, answered: Bools) -> None:
        """Take in readings that end no round."""
        problem = self.problem
        envs, beyond = np.nonzero(answered)[0], excess(voltages[answered], problem.limits)
        within = ndtr(-beyond / problem.meter_noise) if problem.meter_noise else beyond <= 0
        np.multiply.at(self.doubt, (envs, problem.zones[meters[answered]]), within)

    def violations_ahead(self, time: Floats) -> Floats:
        """(envs, meters): by the history, the rounds out of limits between now and the horizon."""
        seconds = self.problem.round_seconds
        running = _running_violations(self.problem, self.first_model)
        ahead = np.empty((len(time), self.problem.n_meters))
        for start, rounds, out in zip(time.tolist(), self.rounds_left.tolist(), ahead, strict=True):
            now, end = start + seconds, start + rounds * seconds
            whole_days = (end // DAY - now // DAY) * running[-1]
            np.subtract(whole_days + running[slot_at(end)], running[slot_at(now)], out=out)
        return ahead


@once_a_problem
def _running_violations(problem: Problem, first_model: bool) -> Floats:
    """(slots + 1, meters): the expected rounds out of limits from midnight to each slot's start."""
    prior = fit_prior(problem, first_model)
    chances = ndtr(excess(prior.mean, problem.limits) / prior.scale)
    rounds = chances.cumsum(axis=0) * (DAY / SLOTS / problem.round_seconds)
    return np.vstack([np.zeros(problem.n_meters), rounds])


@once_a_problem
def past_risks(problem: Problem, episodes: int = DEFAULT_EPISODES) -> Floats:
    """(episodes, meters): near 1 where a meter left the limits in the history, and else near 0.

    An episode in which a meter has no reading gets the mean of its others.
    """
    history, (low, high) = past_voltages(problem, episodes), problem.limits
    peaks = np.maximum(low - np.fmin.reduce(history, 1), np.fmax.reduce(history, 1) - high)
    risks = expit(peaks / (_NEAR_MISS * (high - low)))
    return np.asarray(np.where(np.isnan(risks), np.nanmean(risks, axis=0), risks))
