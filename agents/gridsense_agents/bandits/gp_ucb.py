"""Time-varying GP-UCB (Bogunovic, Scarlett and Cevher, 2016), on the history's mean and covariance.

    v(t) = usual(time of day) + f(t),    f(t + 1) = √(1 − ε) f(t) + √ε g,    g ~ N(0, K);
    U_i = |predicted v_i − reference_i| + c σ_i.

The posterior is kept by the recursion that this model allows, which equals the paper's batch form.
The b polls are picked one by one, each narrowing σ as its reading will.
"""

from typing import ClassVar

import numpy as np

from gridsense_agents.base import Learner, TuningGrid, answers, once_a_problem, time_of_day
from gridsense_agents.estimation.past.gaps import past_voltages, past_worst
from gridsense_agents.estimation.past.profiles import fit_profile, slot_of, smoothing_for
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Floats, Ints, Observation
from gridsense_env.core.checks import number

MOST_ARMS = 256  # K is dense, so on a large feeder the arms are the meters most often worst
SHRINKAGE = 0.02  # of K towards its diagonal


class GPUCB(Learner):
    """Polls the meters that might be worst, under a Gaussian process fitted to the history.

    `exploration` is c, and `forgetting` is ε.
    """

    knows = "history"
    tuning_grid: ClassVar[TuningGrid] = {
        "exploration": (2.0, 0.15, 0.7, 5.0),
        "forgetting": (0.05, 0.002, 0.25, 0.7),
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        exploration: float = 2.0,
        forgetting: float = 0.05,
    ) -> None:
        super().__init__(problem, seed)
        self.exploration = number("exploration", exploration, 0)
        self.forgetting = number("forgetting", forgetting, 0, 0.999)
        arms, _, prior = _fit(problem)
        self.arm_of = np.full(problem.n_meters, -1)
        self.arm_of[arms] = np.arange(len(arms))
        self.f, self.explained = np.zeros(len(arms)), np.zeros_like(prior)  # K less the posterior's
        self.time = -np.inf  # of the latest readings, which that posterior is about

    def act(self, observation: Observation) -> Ints:
        problem, kept = self.problem, (1 - self.forgetting) ** (1 + self.problem.delay)
        arms, usual, prior = _fit(problem)
        slot = slot_of(time_of_day(observation, problem))[0]
        deviations = problem.deviations(usual[slot] + np.sqrt(kept) * self.f, arms)
        variance, factor = prior.diagonal() - kept * self.explained.diagonal(), list[Floats]()
        index, picks = np.full(problem.n_meters, -1.0), self.selector.start(observation)
        while picks.open:
            index[arms] = deviations + self.exploration * np.sqrt(np.maximum(variance, 0))
            picks.take(index, rng=self.rng)
            if (arm := self.arm_of[picks.polls[-1]]) >= 0:
                row = (
                    prior[arm] - kept * self.explained[arm] - sum(one[arm] * one for one in factor)
                )
                factor.append(row / np.sqrt(max(row[arm], 0) + problem.meter_noise**2 + 1e-12))
                variance = variance - factor[-1] ** 2
        return picks.action()

    def update(self, readings: Readings) -> None:
        super().update(readings)
        self._observe(readings)

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        self._observe(readings)

    def _observe(self, readings: Readings) -> None:
        """A reading from before the latest counts as ρ times the present f, plus noise."""
        _, usual, prior = _fit(self.problem)
        rounds = (readings["time"] - self.time) / self.problem.round_seconds
        kept, rho = (
            (1 - self.forgetting) ** max(rounds, 0),
            (1 - self.forgetting) ** max(-rounds / 2, 0),
        )
        self.f *= np.sqrt(kept)
        self.explained *= kept
        self.time = max(self.time, readings["time"])
        meters, voltages = answers(readings)
        arms = self.arm_of[meters]
        arms, voltages = arms[arms >= 0], voltages[arms >= 0]
        cross = rho * (prior[arms] - self.explained[arms])
        noise = (1 - rho**2) * prior.diagonal()[arms] + self.problem.meter_noise**2 + 1e-12
        gain = np.linalg.solve(rho * cross[:, arms] + np.diag(noise), cross)
        expected: Floats = usual[slot_of(readings["time"]), arms] + rho * self.f[arms]
        self.f += (voltages - expected) @ gain
        added = cross.T @ gain
        self.explained += (added + added.T) / 2


@once_a_problem
def _fit(problem: Problem) -> tuple[Ints, Floats, Floats]:
    """The arms, their usual voltages by slot, and K."""
    often = np.bincount(past_worst(problem)[1], minlength=problem.n_meters)
    arms = np.sort(np.argsort(-often, kind="stable")[:MOST_ARMS])
    history, slots = past_voltages(problem)[..., arms], slot_of(problem.history_times())
    usual = fit_profile(history, slots, smoothing=smoothing_for(problem, ~np.isnan(history))).mean
    residuals = (history - usual[slots])[~np.isnan(history[..., 0])]
    sample = residuals.T @ residuals / len(residuals)
    return arms, usual, (1 - SHRINKAGE) * sample + np.diag(SHRINKAGE * sample.diagonal() + 1e-10)
