"""What the network sees under discovery: a row for the likeliest meter of each open zone.

As in `meters`, each is a ratio, and to change one is to start a new policy format.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from gridsense_agents.base import as_batch, once_a_problem
from gridsense_agents.estimation.past.profiles import SLOTS, slot_of
from gridsense_agents.estimation.search import Search
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_agents.rl.features.kernels import Features
from gridsense_agents.rl.features.memory import MeterMemory
from gridsense_agents.selector import Picks
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.polling.discovery import best_of_each_zone
from gridsense_env.polling.objective import excess

ZONE_FEATURES = (
    # What the earlier picks of this round leave for it.
    "available", "picks_left", "new_zone", "behind_best",
    # The forecast: how far beyond a limit, in its own spread and in the history's.
    "hope", "chance", "margin", "unknown", "drift", "behind_cut",
    # What the history says of now, of the next rounds, and of all that are left.
    "usual_margin", "trend", "later", "much_later", "usual_width",
    # Its last reading.
    "fresh", "remembered",
)  # fmt: skip
ROWS = 32  # or twice the budget, if that is more
_NO_ROW = 1e6  # below any score: such a meter is polled only if no row is allowed
_SOON = 6  # rounds


class ZoneMemory(MeterMemory):
    """Also keeps which zones have been found."""

    def __init__(
        self, problem: Problem, envs: int = 1, *, use_filter: bool = True, first_model: bool = True
    ) -> None:
        super().__init__(problem, envs, use_filter=use_filter, first_model=first_model)
        self.search = Search(self.problem, envs, first_model=first_model)

    def reset(self, envs: Bools) -> None:
        super().reset(envs)
        self.search.reset(envs)

    def update(self, time: Floats, meters: Ints, voltages: Floats, answered: Bools) -> None:
        super().update(time, meters, voltages, answered)
        self.search.update(meters, voltages, answered)

    def hear(self, last: float, readings: Readings) -> None:
        super().hear(last, readings)
        self.search.hear(*as_batch(readings)[1:])


class ZonePicking:
    """As `Picking`, but a pick is a row, and `meters` (envs, rows) says whose.

    `bias` is added to each meter's score, and `least_hope` is what it has whatever its forecast.
    """

    names = ZONE_FEATURES
    unit = 0.05  # zones: a gain that matters

    def __init__(
        self,
        memory: ZoneMemory,
        time: Floats,
        bias: Floats | None = None,
        least_hope: Floats | float = -np.inf,
    ) -> None:
        problem, found = memory.problem, memory.search.found
        mean, std = memory.filter.forecast(time)
        self.mean, hope = mean, np.maximum(excess(mean, problem.limits) / std, least_hope)
        rows = min(max(ROWS, 2 * problem.budget), problem.n_meters)
        pairs = zip(hope, found, strict=True)
        self.meters = np.array([best_of_each_zone(problem, *pair, rows, bias) for pair in pairs])
        self.polls, self.slot = np.empty((len(time), problem.budget), np.int64), 0
        self._envs, self._zones = np.arange(len(time)), problem.zones[self.meters]
        offered = self._envs[:, None], self.meters
        self._hope = hope[offered]
        self._features = np.empty((len(time), rows, len(ZONE_FEATURES)), np.float32)
        self._column = dict(zip(ZONE_FEATURES, self._features.transpose(2, 0, 1), strict=True))
        self._set(available=1.0, new_zone=~found[offered[0], self._zones])
        self._describe_rows(memory, time, mean[offered], std[offered])
        self._describe_round()

    @property
    def done(self) -> bool:
        return self.slot == self.polls.shape[1]

    def features(self) -> Features:
        """(envs, rows, features): the next pick changes it."""
        return self._features

    def of_rows(self, by_meter: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(by_meter[self._envs[:, None], self.meters])

    def gains(self) -> Floats:
        return np.asarray(self._column["chance"] * self._column["new_zone"] / self.unit)

    @staticmethod
    @once_a_problem
    def promise(problem: Problem) -> Floats:
        """A zone that is sure to be out of limits takes few polls, as does one that is safe."""
        prior, hopes = fit_prior(problem, False), np.full((problem.n_zones, SLOTS), -np.inf)
        np.maximum.at(hopes, problem.zones, (excess(prior.mean, problem.limits) / prior.scale).T)
        return np.asarray((expit(2 * hopes) * expit(-2 * hopes)).sum(axis=0) + 1e-6)

    def take(self, picks: Picks, scores: Features, least: float = -np.inf) -> Ints:
        meters, by_meter = self.meters[0], np.full(len(picks.bias), -_NO_ROW)
        by_meter[meters] = np.fmax(scores, -_NO_ROW) - 1e-12 * np.arange(len(meters))  # for ties
        picks.take(by_meter, least)
        if len(picks.polls) == self.slot:
            return np.array([len(scores)])
        rows = np.flatnonzero(meters == picks.polls[-1])
        return rows if len(rows) else np.array([scores.argmin()])

    def pick(self, rows: Ints) -> None:
        self.polls[:, self.slot] = self.meters[self._envs, rows]
        self.slot += 1
        self._column["available"][self._envs, rows] = 0
        self._column["new_zone"][self._zones == self._zones[self._envs, rows, None]] = 0
        self._describe_round()

    def _describe_rows(self, memory: ZoneMemory, time: Floats, mean: Floats, std: Floats) -> None:
        problem, prior, hope = memory.problem, memory.filter.prior, self._hope
        now, soon = (
            (slot_of(time + rounds * problem.round_seconds)[:, None], self.meters)
            for rounds in (0, _SOON)
        )
        scale, offered = prior.scale[now], (self._envs[:, None], self.meters)
        margin = excess(mean, problem.limits) / scale
        usual, coming = (excess(prior.mean[at], problem.limits) / scale for at in (now, soon))
        ahead, age = memory.search.violations_ahead(time)[offered], memory.age[offered]
        cut = hope[:, [min(problem.budget, hope.shape[1] - 1)]]  # the best that greed leaves out
        self._set(
            hope=np.arcsinh(hope),
            chance=expit(2 * hope),
            margin=np.arcsinh(margin),
            unknown=np.log(np.maximum(std / scale, 0.05)),
            drift=np.arcsinh(margin - usual),
            behind_cut=np.arcsinh(hope - cut),
            usual_margin=np.arcsinh(usual),
            trend=np.arcsinh(coming - usual),
            later=-np.expm1(-ahead / 3),
            much_later=-np.expm1(-ahead / 15),
            usual_width=scale / scale.max(axis=1, keepdims=True),
            fresh=np.exp(1 - np.maximum(age, 1)),
            remembered=np.exp(-age / 10),
        )

    def _describe_round(self) -> None:
        hopes = np.where(self._column["new_zone"] > 0, self._hope, self._hope.min(1, keepdims=True))
        self._set(
            picks_left=1 - self.slot / self.polls.shape[1],
            behind_best=np.arcsinh(self._hope - hopes.max(axis=1, keepdims=True)),
        )

    def _set(self, **columns: Floats | Bools | float) -> None:
        for name, values in columns.items():
            self._column[name][:] = values
