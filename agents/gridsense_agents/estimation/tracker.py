"""One filter kept in step with real time, for the agents that are built on it."""

import math

import numpy as np

from gridsense_agents.base import Estimate, Learner, answers
from gridsense_agents.estimation.calibration import violation_chances
from gridsense_agents.estimation.links import Links
from gridsense_agents.estimation.voltage_filter import VoltageFilter
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Floats, Ints

JUMP = 3.5  # standard deviations
LEAST_STD = 1e-6  # pu
MOST_HEARD = 96  # of the readings that come outside a round, the filter takes so many at a time


def rounds_off(readings: Readings, coming: float, problem: Problem) -> float:
    """How many rounds after the `coming` one they are. Polls skip, come early or are late."""
    rounds = (readings["time"] - coming) / problem.round_seconds
    return rounds if rounds > 0.5 or -1 - problem.delay <= rounds < -0.25 else 0.0


class Tracker(Learner):
    """Follows every voltage with a `VoltageFilter`, and every meter's link. A subclass chooses.

    A reading more than `jump` standard deviations from its forecast is taken as a sudden change,
    and halves what the filter holds of the decaying part.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        jump: float = math.inf,
        empirical: float = 0.5,
        rank: int = 48,
        revisit: int | None = None,
    ) -> None:
        super().__init__(problem, seed, revisit=revisit)
        self.jump, self.empirical, self.rank, self.revisit = jump, empirical, rank, revisit
        self.filter = VoltageFilter(problem, empirical=empirical, rank=rank)
        self.links = Links(problem)
        self.time = math.nan  # of the coming round, which the filter has reached
        # The time of the latest readings, and the belief about their round.
        self.read_at, prior = 0.0, self.filter.prior
        self.voltages = prior.mean[:1].copy()
        self.std = np.sqrt(prior.scale[:1] ** 2 + prior.offset_variance)
        self.just_read: tuple[Ints, Floats] = np.empty(0, np.int64), np.empty(0)

    def update(self, readings: Readings) -> None:
        super().update(readings)
        meters, voltages = self.just_read = answers(readings)
        if off := rounds_off(readings, self.time, self.problem):
            self.filter.predict(off)
        self.read_at, ahead = readings["time"], 1 + self.problem.delay
        self.voltages, self.std = self.filter.step(self.read_at, meters, voltages, self.jump, ahead)
        self.time = self.read_at + ahead * self.problem.round_seconds
        if self.selector.has_answers:
            self.links.update(readings["indices"][None], readings["answered"][None])

    def hear(self, readings: Readings) -> None:
        super().hear(readings)
        seconds = self.problem.round_seconds
        if math.isnan(self.time) or readings["time"] > self.read_at + seconds / 2:
            self.filter.predict(rounds_off(readings, self.time, self.problem))
            self.voltages, self.std = self.filter.forecast(np.array([readings["time"]], float))
            ahead = float(np.fmax((self.time - readings["time"]) / seconds, 1))
            self.filter.predict(ahead)
            self.read_at, self.time = readings["time"], readings["time"] + ahead * seconds
            self.just_read = answers(readings)
        mean, std = self.filter.update_late(self.read_at, self.time, self._most_telling(readings))
        surer = std <= self.std  # the filter no longer holds that round's white part
        self.voltages, self.std = np.where(surer, mean, self.voltages), np.minimum(std, self.std)
        if readings["time"] > self.read_at - seconds / 2:
            self._pin(*answers(readings))

    def estimate(self) -> Estimate:
        """Of the round whose readings came last."""
        self._pin(*self.just_read)
        time = np.array([self.read_at], float)
        chances = violation_chances(self.filter, time, (self.voltages, self.std))
        return Estimate(self.voltages[0].copy(), self.std[0].copy(), chances[0])

    def _pin(self, meters: Ints, voltages: Floats) -> None:
        """A meter that has just been read is known at least as well as that reading tells."""
        noise = max(self.problem.meter_noise, LEAST_STD)
        if (loose := self.std[0, meters] > noise).any():
            self.voltages[0, meters[loose]], self.std[0, meters[loose]] = voltages[loose], noise

    def _most_telling(self, readings: Readings) -> Readings:
        """The most surprising half of `MOST_HEARD`, and an even sample of the others."""
        meters, voltages = answers(readings)
        if len(meters) <= MOST_HEARD:
            return readings
        surprises = np.abs(voltages - self.voltages[0, meters]) / self.std[0, meters]
        sample: Ints = np.linspace(0, len(meters) - 1, MOST_HEARD // 2).astype(np.int64)
        kept = np.union1d(sample, np.argsort(surprises)[-MOST_HEARD // 2 :])
        return Readings(
            indices=meters[kept],
            voltages=voltages[kept],
            answered=np.ones(len(kept), np.bool_),
            time=readings["time"],
        )
