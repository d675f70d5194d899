"""Where an episode's randomness comes from."""

import zlib
from dataclasses import dataclass

import numpy as np

SPLITS = ("train", "test")
_STREAMS = (*SPLITS, "history", "population", "rest")


@dataclass(frozen=True)
class EpisodeSeeds:
    """Names one episode. Each random thing has a named generator, so that none disturbs another.

    `stream` is "train", "test", "history", or "rest" for the end of a recording's history that
    fills no episode. `era` counts the times that the hidden means have been drawn again.
    """

    stream: str
    seed: int
    population_seed: int | None = None
    era: int = 0

    def generator(self, name: str) -> np.random.Generator:
        return np.random.default_rng(self._child(self.stream, self.seed, name))

    def population(self, name: str) -> np.random.Generator:
        """For what belongs to the customers: the same in all episodes, given a population seed."""
        if self.population_seed is None:
            return self.generator(name)
        return np.random.default_rng(self._child("population", self.population_seed, name))

    def key(self, name: str) -> int:
        """63 random bits, for chance that must be a function of the round and the meter."""
        return int(self._child(self.stream, self.seed, name).generate_state(1, np.uint64)[0] >> 1)

    def _child(self, stream: str, seed: int, name: str) -> np.random.SeedSequence:
        path = (_STREAMS.index(stream), zlib.crc32(name.encode()), self.era)
        return np.random.SeedSequence(seed, spawn_key=path)
