"""Meters that read far from their usual voltage, and have not yet been seen out of limits."""

import numpy as np

from gridsense_agents.base import answers
from gridsense_agents.estimation.past.profiles import slot_at
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Floats
from gridsense_env.core.units import DAY
from gridsense_env.polling.objective import excess

SURPRISE = 3.0  # usual spreads
SWING = 0.35  # a drop over a bad joint swings with the load, by this share of itself
REST_SECONDS = 900.0  # in which a suspect's last reading loses its hold


class Suspects:
    """A drop over a bad joint follows the load, as a meter's usual spread does.

    So a suspect is expected to stay as many spreads from its usual voltage, at any time of day.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.prior = problem, fit_prior(problem)
        self.read: dict[int, tuple[float, float]] = {}  # each one's spreads from usual, and when

    def hear(self, readings: Readings) -> None:
        (meters, voltages), slot = answers(readings), slot_at(float(readings["time"]))
        spreads = (voltages - self.prior.mean[slot, meters]) / self.prior.scale[slot, meters]
        within = excess(voltages, self.problem.limits) <= 0
        for meter, z, is_open in zip(meters.tolist(), spreads.tolist(), within, strict=True):
            z = (z + self.read.pop(meter, (z,))[0]) / 2
            if is_open and abs(z) > SURPRISE:
                self.read[meter] = z, float(readings["time"])

    def raise_index(self, index: Floats, time: float) -> None:
        """To at least each suspect's expected excess in its own spread, less while it rests."""
        if self.read:
            meters, (z, read_at) = list(self.read), np.array(list(self.read.values())).T
            slot = slot_at(time)
            usual, scale = self.prior.mean[slot, meters], self.prior.scale[slot, meters]
            own = excess(usual + z * scale, self.problem.limits) / (scale * (1 + SWING * abs(z)))
            since = (time - read_at - self.problem.round_seconds + 1) % DAY
            index[meters] = np.maximum(index[meters], own - 3 * np.exp(-since / REST_SECONDS))
