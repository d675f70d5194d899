"""A voltage source that keeps its latest episode, so that many agents share one solve."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridsense_env.core.errors import PowerFlowError
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.core.sizes import MOST_VALUES
from gridsense_env.recordings.windows import Window
from gridsense_env.voltages.source import Episode, VoltageSource, read_rounds


@dataclass(eq=False)
class CachedVoltages:
    source: VoltageSource
    shape: tuple[int, int]  # rounds and meters of an episode
    _latest: dict[EpisodeSeeds, Window] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_latest": {}}

    def episode(self, seeds: EpisodeSeeds) -> Episode:
        if self.shape[0] * self.shape[1] > MOST_VALUES:
            return self.source.episode(seeds)
        whole = self._latest.get(seeds)
        if whole is None:
            episode = self.source.episode(seeds)
            rows = np.empty(self.shape)
            whole = Window(rows, episode.start_time, episode.mean_voltages, episode.faults)
            try:
                read_rounds(episode, whole.rows)
            except PowerFlowError:  # a new episode fails again, in the round that is to blame
                return self.source.episode(seeds)
            self._latest = {seeds: whole}
        return replace(whole)

    def n_episodes(self, stream: str) -> int | None:
        return self.source.n_episodes(stream)
