"""Fixed placement: what a planner would install."""

import numpy as np

from gridsense_agents.base import BuiltIn, once_a_problem
from gridsense_agents.estimation.past.gaps import full_rounds, past_voltages
from gridsense_agents.estimation.search import past_risks
from gridsense_agents.selector import Picks, most_polls
from gridsense_env import Problem
from gridsense_env.core.arrays import Floats, Ints, Observation
from gridsense_env.polling.objective import objective_named


class Static(BuiltIn):
    """Always polls the best fixed set on the history, chosen greedily.

    Under discovery, that is the set that finds most of the history's violated zones.
    `episodes` is the length of history that it asks for.
    """

    knows = "history"

    def __init__(self, problem: Problem, seed: int | None = None, *, episodes: int = 20) -> None:
        super().__init__(problem, seed)
        self.episodes = episodes
        self.polls, self.ranks = _planned_set(problem, episodes), np.zeros(problem.n_meters)
        self.ranks[self.polls] = np.arange(len(self.polls), 0, -1)  # a quota pays for the first

    def act(self, observation: Observation) -> Ints:
        return self.selector.prefer(observation, self.polls.copy(), self.ranks)


@once_a_problem
def _planned_set(problem: Problem, episodes: int) -> Ints:
    objective = objective_named(problem.objective)
    picks = Picks(problem, np.zeros(problem.n_meters), most_polls(problem), [])
    if objective.counts_zones:
        _cover_zones(past_risks(problem, episodes), problem.zones, picks)
    else:
        _cover_rounds(
            objective.worth(problem, full_rounds(past_voltages(problem, episodes))), picks
        )
    return np.array(picks.polls)


def _cover_rounds(worth: Floats, picks: Picks) -> None:
    """Add the meter that most raises Σ_t max over the set of `worth[t]`, or else is worth most."""
    best, seen, tie_break = worth.max(axis=1), np.zeros(len(worth)), 1e-12 * worth.sum(axis=0)
    while picks.open:
        excess = worth[open_rounds := seen < best]
        excess -= seen[open_rounds, None]
        picks.take(np.maximum(excess, 0, out=excess).sum(axis=0) + tie_break)
        seen = np.maximum(seen, worth[:, picks.polls[-1]])


def _cover_zones(risks: Floats, zones: Ints, picks: Picks) -> None:
    """Add the meter that most raises each zone's largest risk in each episode."""
    left = risks.copy()
    gains = left.sum(axis=0)
    tie_break = 1e-9 * gains
    while picks.open:
        picks.take(gains + tie_break)
        near = zones == zones[meter := picks.polls[-1]]
        left[:, near] = np.maximum(left[:, near] - left[:, [meter]], 0)
        gains[near] = left[:, near].sum(axis=0)
