"""Loads that replay recorded profiles."""

from dataclasses import dataclass, replace
from typing import Any

from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.loads.base import FeederLoads, LoadEpisode
from gridsense_env.recordings.windows import Calendar, Window, Windows


@dataclass(eq=False)
class RecordedLoads(FeederLoads):
    """Injections that are sums of recorded profiles: many buses may share a few columns.

    `p_weights` and `q_weights` are sparse, of shape (columns of the windows' table, sites).
    """

    sites: Ints
    windows: Windows
    p_weights: Any
    q_weights: Any
    calendar: Calendar | None = None
    metered: Bools | bool = False
    by_leg: bool = False
    is_recorded = True

    def __post_init__(self) -> None:
        self.default_horizon, self.round_seconds = self.windows.length, self.windows.round_seconds
        self.rest = self.windows.rest

    def n_episodes(self, stream: str) -> int:
        return self.windows.n_episodes(stream)

    def episode(self, seeds: EpisodeSeeds) -> LoadEpisode:
        return _Replay(self.windows.episode(seeds), self.p_weights, self.q_weights)

    def history_only(self) -> "RecordedLoads":
        return replace(self, windows=self.windows.history_only())

    def before(self, seeds: EpisodeSeeds, episodes: int) -> "RecordedLoads":
        return replace(self, windows=self.windows.before(seeds, episodes))


class _Replay(LoadEpisode):
    def __init__(self, window: Window, p_weights: Any, q_weights: Any) -> None:
        self.start_time = window.start_time
        self._window, self._p_weights, self._q_weights = window, p_weights, q_weights

    def draw(self, rounds: int) -> tuple[Floats, Floats]:
        profiles = self._window.read(rounds)
        return profiles @ self._p_weights, profiles @ self._q_weights
