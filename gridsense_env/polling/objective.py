"""What a reading is worth: the `Objective` type, and the measures that objectives share."""

import pkgutil
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gridsense_env.core.arrays import Bools, Floats, Ints, Observation
from gridsense_env.core.errors import unknown_name
from gridsense_env.polling.hindsight import best_fixed_set
from gridsense_env.polling.problem import Problem
from gridsense_env.polling.zones import FoundZones
from gridsense_env.scenarios import OBJECTIVES


@dataclass(frozen=True)
class Polls:
    """The polls of a round in each row, as (rows, budget). Rows are rounds, or envs."""

    actions: Ints
    voltages: Floats  # the true ones, and NaN where the meter did not answer


@dataclass(frozen=True)
class Ranking:
    """`metric` is the column of a summary that ranks agents.

    `curve` is the array of a stored run whose running sum draws it, round by round.
    """

    metric: str
    curve: str


BY_RETURN = Ranking("episode_return", "returns")


class Objective(ABC):
    """A task: its reward, its part of the observation, its references and what ranks agents.

    A subclass needs only `worth`. A round's reward is then the worth of its best answer, and agents
    are ranked by their return. An objective has no state: the caller keeps the zones found.
    """

    own_ranking: ClassVar[Ranking] = BY_RETURN
    counts_zones: ClassVar[bool] = False  # whether each zone pays once, so that agents must search
    compiled: ClassVar[bool] = False  # whether its reward is the one that `rules.py` returns

    @abstractmethod
    def worth(self, problem: Problem, voltages: Floats, meters: Ints | None = None) -> Floats:
        """Of readings of all meters along the last axis, or of `meters`. At most 0 for NaN."""

    def ranking(self, switch_cost: float = 0.0) -> Ranking:
        """Only the return counts what switching costs."""
        return BY_RETURN if switch_cost else self.own_ranking

    def rewards(self, problem: Problem, polls: Polls, found: FoundZones) -> Floats:
        """Of one round in each env, before any switch cost. It may mark zones in `found`."""
        return np.asarray(self.credits(problem, polls).sum(axis=1))

    def credits(self, problem: Problem, polls: Polls) -> Floats:
        """What each poll of a whole episode earned. A row's sum is that round's reward."""
        meters = np.minimum(polls.actions, problem.n_meters - 1)  # no poll has no answer
        worth = np.fmax(self.worth(problem, polls.voltages, meters), 0.0)
        return np.where(np.arange(worth.shape[1]) == worth.argmax(axis=1)[:, None], worth, 0.0)

    def n_observed(self, problem: Problem) -> int:
        """How many values it adds to the observation, each from 0 to 1."""
        return 0

    def observe(self, shown: FoundZones, out: Observation) -> None:  # noqa: B027
        """Write them as (envs, values), given the zones that readings have shown out of limits."""

    def best_fixed(
        self, problem: Problem, voltages: Floats, first_violations: Ints
    ) -> tuple[Ints, bool]:
        """The set within capacity that earns most in an episode, and whether that is certain."""
        worth = self.worth(problem, voltages)
        return best_fixed_set(problem, worth if worth.min() >= 0 else np.fmax(worth, 0.0))


def objective_named(name: str) -> Objective:
    if name not in OBJECTIVES:
        raise unknown_name("objective", name, OBJECTIVES)
    return _load(OBJECTIVES[name])


@cache
def _load(path: str) -> Objective:
    objective: Objective = pkgutil.resolve_name(path)()
    return objective


def within_quota(problem: Problem, gains: Floats) -> Bools:
    """Of polls that would gain so much, the best that the quota pays for."""
    kept = np.ones(gains.shape, np.bool_)
    if problem.quota is not None:
        kept.flat[np.argsort(-gains, axis=None, kind="stable")[problem.quota :]] = False
    return kept


def outside(voltages: Floats, limits: tuple[float, float]) -> Bools:
    return (voltages < limits[0]) | (voltages > limits[1])


def excess(voltages: Floats, limits: tuple[float, float]) -> Floats:
    """How far each voltage lies beyond the nearer limit: negative within them, NaN in a gap."""
    return np.maximum(limits[0] - voltages, voltages - limits[1])


def capture(reward: ArrayLike, clairvoyant: ArrayLike) -> Floats:
    """A total reward as a share of the clairvoyant's; 1 where there was nothing to earn."""
    most = np.asarray(clairvoyant, np.float64)
    return np.asarray(np.divide(reward, most, np.ones_like(most), where=most > 0))
