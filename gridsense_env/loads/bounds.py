"""Bounds on the injections, as an operator would infer them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsense_env.core.arrays import Floats
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.core.sizes import capped_shape
from gridsense_env.grid.model import FeederModel, InjectionBounds
from gridsense_env.grid.tree import onto_nodes
from gridsense_env.loads.base import FeederLoads

QUANTILES = (0.005, 0.995)


@dataclass(eq=False)
class LoadBounds:
    """Bounds that the load model states, or else quantiles of its history, found on first use."""

    loads: FeederLoads
    model: FeederModel
    population_seed: int | None
    horizon: int
    most_episodes: int

    @cached_property
    def injections(self) -> InjectionBounds:
        stated = self.loads.bounds()
        low, high, width = self._from_history() if stated is None else stated
        nodes, n_nodes = self.model.bus_nodes[self.loads.sites], self.model.tree.n_nodes
        sums = onto_nodes(np.array([low, high, width**2]), nodes, n_nodes)
        # Buses that share a node fluctuate independently, so their widths add in squares.
        return InjectionBounds(
            *np.array([sums[0], sums[1], np.sqrt(sums[2])]) / self.model.base_mva
        )

    def _from_history(self) -> Floats:
        available = self.loads.n_episodes("history") or self.most_episodes
        sites = len(self.loads.sites)
        episodes, rounds = capped_shape(min(available, self.most_episodes), self.horizon, sites)
        blocks = []
        for seed in range(episodes):
            episode = self.loads.episode(EpisodeSeeds("history", seed, self.population_seed))
            left = rounds
            while left:
                blocks.append(episode.draw(left)[0].T)
                left -= blocks[-1].shape[1]
        low, high = np.quantile(np.hstack(blocks), QUANTILES, axis=1, overwrite_input=True)
        return np.array([low, high, high - low])
