"""Voltage sources that run loads through a power flow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import PowerFlowError
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.core.units import DAY
from gridsense_env.grid.circuit import PowerFlow, Rounds
from gridsense_env.loads.base import FeederLoads
from gridsense_env.voltages.faults import FaultModel

SWING_SECONDS = 6 * 3600  # in which the sources' swing loses all but 1 / e of its past


@dataclass(frozen=True, eq=False)
class Simulation:
    """`flows[0]` solves the base case. Given more, the network switches at hidden times."""

    loads: FeederLoads
    flows: Sequence[PowerFlow]
    horizon: int
    switches: int = 0
    source_swing: float = 0.0
    faults: FaultModel | None = None

    def episode(self, seeds: EpisodeSeeds) -> "SimulatedEpisode":
        return SimulatedEpisode(self, seeds)

    def n_episodes(self, stream: str) -> int | None:
        return self.loads.n_episodes(stream)

    def history_only(self) -> "Simulation":
        return replace(self, loads=self.loads.history_only(), faults=None)

    def before(self, seeds: EpisodeSeeds, episodes: int) -> "Simulation":
        return replace(self, loads=self.loads.before(seeds, episodes), faults=None)

    @property
    def rest(self) -> int:
        return self.loads.rest

    @property
    def round_seconds(self) -> float:
        return self.loads.round_seconds

    def draw_switches(self, seeds: EpisodeSeeds) -> dict[int, int]:
        """The rounds at which the network changes, each with the flow that holds from then on."""
        if len(self.flows) == 1:
            return {}
        rng = seeds.generator("switching")
        count = min(self.switches, self.horizon - 1)
        rounds = np.sort(rng.choice(self.horizon - 1, count, replace=False)) + 1
        states = np.cumsum(rng.integers(1, len(self.flows), count)) % len(self.flows)
        return dict(zip(rounds.tolist(), states.tolist(), strict=True))


class SimulatedEpisode:
    def __init__(self, simulation: Simulation, seeds: EpisodeSeeds) -> None:
        self._simulation, self._seeds = simulation, seeds
        self._switches = simulation.draw_switches(seeds)
        self._flow, self._loads = simulation.flows[0], simulation.loads.episode(seeds)
        self._round, self._collapsed = 0, False
        self.start_time, self._memory = self._loads.start_time, dict[str, Any]()
        self.faults, self._joints = simulation.faults.draw(seeds) if simulation.faults else ((), {})
        self._changes = {*self._switches, *self._joints}
        swing, seconds = simulation.source_swing, simulation.loads.round_seconds
        self._swing = _Swing(swing, seconds, seeds.generator("source")) if swing else None

    @property
    def mean_voltages(self) -> Floats | None:
        if self._loads.mean is None or len(self._simulation.flows) > 1 or self.faults:
            return None
        p, q = self._loads.mean
        solved = self._flow.until_collapse(Rounds(p[None], q[None]))
        return solved[0] if len(solved) else None

    def read(self, rounds: int) -> Floats:
        # The rounds before a collapse are played first, so that the block size changes nothing.
        if not self._collapsed:
            if self._round in self._changes:
                self._change_network()
            ahead = (change - self._round for change in self._changes)
            rounds = min(rounds, self._flow.most_rounds, *ahead)
            p, q = self._loads.draw(rounds)
            source = None if self._swing is None else self._swing.draw(len(p))
            block = Rounds(p, q, source, self._hours(len(p)), self._memory)
            voltages = self._flow.until_collapse(block)
            self._collapsed = len(voltages) < len(p)
            self._round += len(voltages)
            if len(voltages):
                return voltages
        raise PowerFlowError(
            f"The power flow does not converge in round {self._round} (counted from 0) of "
            f"{self._seeds.stream} seed {self._seeds.seed}, not even with Newton's method: the "
            "feeder cannot carry these loads. Check their unit, or lower them."
        )

    def _hours(self, rounds: int) -> Floats:
        """The time of day at the end of each next round, where midnight is 24 as in OpenDSS."""
        ends = np.arange(self._round + 1, self._round + rounds + 1) * self._simulation.round_seconds
        return (DAY - (-self.start_time - ends) % DAY) / 3600

    def _change_network(self) -> None:
        self._changes.remove(self._round)
        if faults := self._simulation.faults:
            self._flow = faults.network.flow(self._joints[self._round])
            return
        self._flow = self._simulation.flows[self._switches[self._round]]
        self._seeds = replace(self._seeds, era=self._seeds.era + 1)
        self._loads = self._simulation.loads.episode(self._seeds)


class _Swing:
    """The factor on the sources' voltages: 1 plus a stationary AR(1) process."""

    def __init__(self, sd: float, round_seconds: float, rng: np.random.Generator) -> None:
        self._memory = math.exp(-round_seconds / SWING_SECONDS)
        self._shock_sd = sd * math.sqrt(1 - self._memory**2)
        self._rng, self._state = rng, rng.normal(0, sd)

    def draw(self, rounds: int) -> Floats:
        swings = self._rng.normal(0, self._shock_sd, rounds)
        for now, shock in enumerate(swings.tolist()):
            swings[now] = self._state = self._memory * self._state + shock
        return 1 + swings
