"""A voltage source that replays a recording."""

from dataclasses import dataclass

from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.recordings.windows import Window, Windows


@dataclass(frozen=True, eq=False)
class RecordedVoltages:
    windows: Windows

    def episode(self, seeds: EpisodeSeeds) -> Window:
        return self.windows.window(seeds)

    def n_episodes(self, stream: str) -> int:
        return self.windows.count(stream)

    def history_only(self) -> "RecordedVoltages":
        return RecordedVoltages(self.windows.history_only())

    def before(self, seeds: EpisodeSeeds, episodes: int) -> "RecordedVoltages":
        return RecordedVoltages(self.windows.before(seeds, episodes))

    @property
    def rest(self) -> int:
        return self.windows.rest

    @property
    def round_seconds(self) -> float:
        return self.windows.round_seconds
