"""The past of a feeder as its meters reported it, from episodes that no reset can reach."""

from dataclasses import dataclass, field, replace

import numpy as np

from gridsense_env.core.arrays import Bools, Floats
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.core.sizes import capped_shape
from gridsense_env.recordings.windows import Calendar, Windows
from gridsense_env.voltages.simulated import Simulation
from gridsense_env.voltages.source import read_rounds

Past = Simulation | Windows


@dataclass(eq=False, kw_only=True)
class History:
    """Measures past episodes on first use, and keeps the readings alone.

    A recording may end its history with `rest` rounds that fill no episode. They come last, padded
    with NaN. `stuck` is shaped as all episodes, and marks readings that count as missing.
    """

    source: Past
    population_seed: int | None
    horizon: int
    n_meters: int
    most_episodes: int | None = None
    rest: int = 0
    noise: float = 0.0
    dropout_rates: Floats | None = None
    stuck: Bools | None = None
    nominal_volts: Floats | None = None  # so that a later upload is read as this recording was
    calendar: Calendar | None = None  # so that an upload of the same day replaces it
    _readings: Floats = field(default_factory=lambda: np.empty((0, 0, 0)), init=False)

    @property
    def round_seconds(self) -> float:
        return self.source.round_seconds

    def whole_and_exact(self) -> "History":
        """Whole episodes only, and without the meters' noise and losses."""
        if self.rest or self.noise or self.dropout_rates is not None:
            return replace(self, rest=0, noise=0.0, dropout_rates=None)
        return self

    def seeds(self, episodes: int) -> list[EpisodeSeeds]:
        episodes = min(episodes, self.most_episodes or episodes)
        count, _ = capped_shape(episodes, self.horizon, self.n_meters)
        whole = min(count, self.source.n_episodes("history") or count)
        seeds = [EpisodeSeeds("history", seed, self.population_seed) for seed in range(whole)]
        return [*seeds, EpisodeSeeds("rest", 0)] if self.rest and whole < count else seeds

    def start_times(self, episodes: int) -> Floats:
        return np.array([self.source.episode(seeds).start_time for seeds in self.seeds(episodes)])

    def voltages(self, episodes: int) -> Floats:
        return _without_gaps(self._reported(episodes))

    def measured(self, episodes: int) -> Floats:
        readings = self._reported(episodes)
        if self.stuck is None:
            return readings
        return np.where(self.stuck[: len(readings), : readings.shape[1]], np.nan, readings)

    def _reported(self, episodes: int) -> Floats:
        wanted = self.seeds(episodes)
        if len(wanted) > len(self._readings):
            _, rounds = capped_shape(episodes, self.horizon, self.n_meters)
            readings = np.full((len(wanted), rounds, self.n_meters), np.nan)
            for seeds, out in zip(wanted, readings, strict=True):
                self._measure(seeds, out[: self.rest] if seeds.stream == "rest" else out)
            self._readings = readings
        return self._readings[: len(wanted)]

    def _measure(self, seeds: EpisodeSeeds, out: Floats) -> None:
        read_rounds(self.source.episode(seeds), out)
        if self.noise:
            out += self.noise * seeds.generator("meter noise").standard_normal(out.shape)
        if self.dropout_rates is not None:
            out[seeds.generator("dropout").random(out.shape) < self.dropout_rates] = np.nan


def _without_gaps(voltages: Floats) -> Floats:
    """A missing value becomes its meter's mean, or that of all meters if it has none."""
    if not np.isnan(voltages.sum()):
        return voltages
    missing = np.isnan(voltages)
    sums, counts = np.nansum(voltages, axis=(0, 1)), (~missing).sum(axis=(0, 1))
    overall = sums.sum() / counts.sum() if counts.any() else 1.0
    return np.where(missing, np.where(counts > 0, sums / np.maximum(counts, 1), overall), voltages)
