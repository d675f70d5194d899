"""What the network sees of each meter, at each pick of a round, for a batch of envs.

Every feature is a ratio, so none depends on the voltage level, the per-unit base or the number of
meters. Saved policies rely on these definitions: to change one is to start a new policy format.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridsense_agents.base import once_a_problem
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_agents.rl.features import kernels as loops
from gridsense_agents.rl.features.kernels import Features as Features
from gridsense_agents.rl.features.memory import MeterMemory
from gridsense_agents.selector import Picks
from gridsense_env import Problem
from gridsense_env.core.arrays import Floats, Ints

FEATURES = (
    "available",
    # What the earlier picks of this round leave for it. Its rival is the one that covers it best.
    "first_pick", "last_pick", "unexplained", "lead", "lead_spread", "lead_odds", "hope",
    # The forecast for this round.
    "level", "width", "gap", "upper_gap", "side", "learnable", "drift",
    # Its last reading.
    "fresh", "remembered", "last_gap", "last_unusual",
    # The feeder, the history and the clock.
    "usual_width", "distance", "often_worst", "clock_sine", "clock_cosine",
)  # fmt: skip
COLUMN = {name: column for column, name in enumerate(FEATURES)}


class Picking:
    """One round: call `features`, then `pick`, until `done`. `time` is the round's, in seconds."""

    names = FEATURES

    def __init__(self, memory: MeterMemory, time: Floats) -> None:
        problem, envs = memory.problem, len(time)
        self.meters = np.arange(problem.n_meters)[None].repeat(envs, axis=0)
        self._filter, self._time = memory.filter, time
        mean, width = memory.filter.forecast(time)
        self._cover, self._units = loops.start_cover(mean, width, problem.reference)
        self.mean, self.unit = mean, loops.FINE * self._units[:, None]  # a gain that matters
        self._columns = np.empty((envs, len(FEATURES), problem.n_meters), np.float32)
        self._cholesky = np.empty((envs, problem.budget - 1, problem.n_meters))
        self.polls, self.slot = np.empty((envs, problem.budget), np.int64), 0
        self._describe_meters(memory, mean)
        self._describe_cover()

    @property
    def done(self) -> bool:
        return self.slot == self.polls.shape[1]

    def features(self) -> Features:
        """(envs, meters, features): a view, which the next pick changes."""
        return self._columns.transpose(0, 2, 1)

    def of_rows(self, by_meter: NDArray[Any]) -> NDArray[Any]:
        """Every meter has a row."""
        return by_meter

    def gains(self) -> Floats:
        """By how many `unit`s each is expected to beat its rival. A first pick gets 2 at best."""
        lead = self._cover[:, loops.LEAD_ROW] / self.unit
        if not self.slot:
            return np.asarray(np.maximum(lead + 2, 0))
        spread = self._cover[:, loops.SPREAD_ROW] / (1.7 * self.unit) + 1e-9
        # A softplus, which is close to a normal's expected excess.
        return np.asarray(np.maximum(lead, 0) + spread * np.log1p(np.exp(-abs(lead) / spread)))

    @staticmethod
    @once_a_problem
    def promise(problem: Problem) -> Floats:
        """By the history, how much of a quota each slot of the day deserves."""
        prior = fit_prior(problem, False)
        return np.asarray((problem.deviations(prior.mean) + prior.scale).max(axis=1) ** 3)

    def take(self, picks: Picks, scores: Features, least: float = -np.inf) -> Ints:
        """In one env: add the best allowed row's meter to `picks`, and return what to `pick`.

        That is the row past the last if no score exceeds `least`.
        """
        picks.take(scores.astype(np.float64), least)
        return np.array(picks.polls[self.slot :] or [len(scores)])

    def pick(self, meters: Ints) -> None:
        """One meter for each env."""
        self.polls[:, self.slot] = meters
        self.slot += 1
        if not self.done:
            rows = self._filter.covariance(self._time, meters)
            loops.cover_with(
                self._columns, self._cover, self._cholesky, self.slot - 1, meters, rows
            )
            self._describe_cover()

    def _describe_meters(self, memory: MeterMemory, mean: Floats) -> None:
        prior, standing, columns = memory.filter.prior, memory.standing, self._columns
        loops.describe_forecast(
            columns, self._cover, self._units, mean, self._time,
            prior.mean, prior.scale, 1 - prior.persistent - prior.decaying,
        )  # fmt: skip
        loops.describe_past(
            columns, self._cover, self._units, memory.age, memory.last, memory.unusual,
            memory.found, standing.distance, standing.often_worst,
        )  # fmt: skip
        self._apply(np.arcsinh, loops.GAP, loops.UPPER_GAP)
        self._apply(np.tanh, loops.SIDE, loops.SIDE)
        self._apply(np.arcsinh, loops.DRIFT, loops.DRIFT)
        self._apply(np.exp, loops.FRESH, loops.REMEMBERED)
        last = self._apply(np.arcsinh, loops.LAST_GAP, loops.LAST_UNUSUAL)
        last *= columns[:, loops.REMEMBERED, None]

    def _describe_cover(self) -> None:
        budget = self.polls.shape[1]
        loops.describe_cover(self._columns, self._cover, self._units, self.slot, budget)
        self._apply(np.arcsinh, loops.LEAD, loops.HOPE)

    def _apply(self, function: np.ufunc, first: int, last: int) -> Features:
        """To the features from `first` to `last`, in place."""
        values = self._columns[:, first : last + 1]
        function(values, values)
        return values
