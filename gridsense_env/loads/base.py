"""What a load model provides. Injections are in MW and Mvar, and loads are negative."""

import math
from abc import ABC, abstractmethod
from typing import Protocol, runtime_checkable

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.errors import ArgumentError, FeederError
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.feeders.feeder import Feeder
from gridsense_env.grid.wiring import Sites
from gridsense_env.recordings.windows import Calendar, Window

DEFAULT_HORIZON = 1000
PHASE_EVENNESS = 4.0  # of a home's shares of its phases: a Dirichlet's concentration


class LoadEpisode(ABC):
    """The injections of one episode."""

    start_time = 0.0
    mean: tuple[Floats, Floats] | None = None  # p and q of each site, if that mean is constant

    @abstractmethod
    def draw(self, rounds: int) -> tuple[Floats, Floats]:
        """p and q of the next rounds, at least one and at most `rounds`, as (rounds, sites).

        The values must not depend on how many rounds are drawn at a time.
        """


class ReplayedLoads(LoadEpisode):
    """An episode whose active power is known in advance, at one power factor."""

    def __init__(self, p_mw: Floats, power_factor: float, start_time: float = 0.0) -> None:
        self.start_time, self._window = start_time, Window(p_mw, start_time)
        self._q_per_p = math.tan(math.acos(power_factor))

    def draw(self, rounds: int) -> tuple[Floats, Floats]:
        p_mw = self._window.read(rounds)
        return p_mw, p_mw * self._q_per_p


class Homes:
    """A home at each bus that has a load. By phase, its `sites` are the phases that have one."""

    def __init__(self, feeder: Feeder) -> None:
        if len(feeder.consumers) == 0:
            raise FeederError(f"{feeder.name} has no load, so no place for a home. Add loads.")
        self.sites, self.by_phase = feeder.consumers, feeder.phases == 3
        _, self.first_sites, self.of_sites, self.phases = np.unique(
            feeder.circuit.bus_index[self.sites], True, True, True
        )

    def __len__(self) -> int:
        return len(self.phases)

    def shares(self, seeds: EpisodeSeeds) -> Floats:
        """Each site's share of its home's appliances, which no home spreads quite evenly."""
        sizes = seeds.population("appliances").gamma(PHASE_EVENNESS, size=len(self.sites))
        return np.asarray(sizes / np.bincount(self.of_sites, sizes)[self.of_sites])


class FeederLoads(ABC):
    """A load model, placed on a feeder. `sites` are positions among its buses, as in `Sites`."""

    sites: Ints
    round_seconds: float
    default_horizon = DEFAULT_HORIZON
    is_recorded = False  # if so, no episode outlasts `default_horizon`
    metered: Bools | bool = False
    by_leg = False
    calendar: Calendar | None = None
    rest = 0  # recorded rounds of the history that fill no episode

    @property
    def injected_at(self) -> Sites:
        return Sites(self.sites, self.metered, self.by_leg)

    @abstractmethod
    def episode(self, seeds: EpisodeSeeds) -> LoadEpisode: ...

    def n_episodes(self, stream: str) -> int | None:
        """How many different episodes a stream has, or None if there is no end to them."""
        return None

    def bounds(self) -> Floats | None:
        """Rows of each site's lowest p, highest p and width of fluctuation; None if unbounded."""
        return None

    def history_only(self) -> "FeederLoads":
        """What a `Problem` may hold: loads that play no episode of either split."""
        return _HistoryLoads(self)

    def before(self, seeds: EpisodeSeeds, episodes: int) -> "FeederLoads":
        """As `history_only`, with the episodes just before that of `seeds` as the history."""
        raise ArgumentError(
            "nightly=True needs days that follow each other: a recording of voltages or loads, or "
            "measured homes with a population_seed. For simulated loads, population_seed alone "
            "gives a history of the same customers."
        )


class _HistoryLoads(FeederLoads):
    def __init__(self, loads: FeederLoads) -> None:
        self._loads, self.sites, self.round_seconds = loads, loads.sites, loads.round_seconds

    def episode(self, seeds: EpisodeSeeds) -> LoadEpisode:
        if seeds.stream != "history":
            raise ArgumentError(f"A problem holds the history, and no {seeds.stream} episode.")
        return self._loads.episode(seeds)

    def n_episodes(self, stream: str) -> int | None:
        return self._loads.n_episodes(stream)

    def bounds(self) -> Floats | None:
        return self._loads.bounds()


@runtime_checkable
class Placeable(Protocol):
    def on(self, feeder: Feeder) -> FeederLoads: ...
