"""Bootstrap intervals over seeds. Rows are seeds, so columns are resampled together: paired."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit

from gridsense_env.core.arrays import Bools, Floats

LEVEL = 0.95
_RESAMPLES = 5000
_RESAMPLES_AT_ONCE = 500
_STRATIFIED_RESAMPLES = 2000
_MOST_SEEDS_KEPT = 1000


@dataclass(frozen=True)
class Interval:
    """A value and its 95% interval, in arrays of one shape. One seed gives NaN ends."""

    value: Floats
    low: Floats
    high: Floats

    @property
    def positive(self) -> Bools:
        return self.low > 1e-12  # rounding alone wins nothing

    def widened(self, margin: Floats | float) -> "Interval":
        """By an independent source of error, whose own interval is ±`margin`."""
        below, above = (np.hypot(end - self.value, margin) for end in (self.low, self.high))
        return Interval(self.value, self.value - below, self.value + above)

    def columns(
        self, name: str, least: float = -math.inf, most: float = math.inf
    ) -> dict[str, float]:
        low, high = np.clip([self.low, self.high], least, most).tolist()
        return {name: float(self.value), f"{name}_low": low, f"{name}_high": high}


class Strata:
    """A bootstrap that draws each scenario's episodes apart, unless scenarios share them."""

    def __init__(self, episodes: Sequence[tuple[str, tuple[int, ...]]]) -> None:
        """From each scenario's name and seeds."""
        random, drawn = np.random.default_rng(0), {}
        for key in dict.fromkeys(episodes):
            even = np.full(len(key[1]), 1 / len(key[1]))
            counts = random.multinomial(len(even), even, size=_STRATIFIED_RESAMPLES)
            drawn[key] = np.vstack([even, counts / len(even)])  # row 0 is as played
        self.keys = episodes
        self.weights = [drawn[key] for key in episodes]  # each is (1 + resamples, episodes)

    def interval(self, statistics: Floats, scores: Sequence[Floats]) -> Interval:
        """From a statistic under each row of the weights. `scores` set the degrees of freedom."""
        totals: dict[object, Floats] = {}
        for key, own in zip(self.keys, scores, strict=True):
            totals[key] = totals.get(key, 0) + own
        sizes = np.array([len(total) for total in totals.values()])
        if sizes.min() < 2:
            return _interval(statistics[0], statistics[1:], 1)
        variances = np.array([total.var(ddof=1) for total in totals.values()]) / sizes + 1e-30
        freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()  # Satterthwaite's
        return _interval(statistics[0], statistics[1:], sizes.min(), freedom)


def training_margin(values: Floats) -> Floats:
    """Half of Student's interval for the mean over axis 0, which runs over trainings."""
    count = len(values)
    if count < 2:
        return np.zeros(values.shape[1:])
    return np.asarray(stdtrit(count - 1, (1 + LEVEL) / 2) * values.std(axis=0, ddof=1) / count**0.5)


def pooled_interval(samples: Floats, less: Floats | None = None) -> Interval:
    """The mean of `samples`, as (trainings, seeds, ...), or its paired lead over `less`."""
    sides = [samples] if less is None else [samples, -less]
    interval = mean_interval(np.sum([side.mean(axis=0) for side in sides], axis=0))
    for side in sides:
        interval = interval.widened(training_margin(side.mean(axis=1)))
    return interval


def mean_interval(samples: Floats) -> Interval:
    """The mean over axis 0."""
    return _interval(samples.mean(axis=0), _resampled_means(samples), len(samples))


def ratio_interval(parts: Floats, wholes: Floats, *, counts: bool = True) -> Interval:
    """Σ parts ÷ Σ wholes, for values (seeds,) that are pooled over seeds.

    Resampling cannot show a miss that never happened, so for `counts` it is at least Wilson's.
    """
    contributing, events = int(np.count_nonzero(wholes)), wholes.sum()
    if contributing == 0:
        return _interval(np.array(math.nan), np.empty(0), 0)
    resampled = _resampled_means(np.column_stack([parts, wholes]))
    resampled = resampled[resampled[:, 1] > 0]
    share = np.array(parts.sum() / events)
    bootstrap = _interval(share, resampled[:, 0] / resampled[:, 1], contributing)
    if contributing < 2 or not counts:
        return bootstrap
    pseudo = ndtri((1 + LEVEL) / 2) ** 2 / events
    reach = np.sqrt(pseudo * share * (1 - share) + pseudo**2 / 4)
    low, high = (share + pseudo / 2 + np.array([-reach, reach])) / (1 + pseudo)
    return Interval(share, np.minimum(bootstrap.low, low), np.maximum(bootstrap.high, high))


def beats(samples: Floats, margins: Floats | None = None) -> Bools:
    """Entry (i, j): whether column i's paired lead over column j has an interval above 0.

    `margins` holds each column's `training_margin`.
    """
    margins = np.zeros(samples.shape[1]) if margins is None else margins
    leads = [
        mean_interval(column[:, None] - samples).widened(np.hypot(margin, margins)).positive
        for column, margin in zip(samples.T, margins, strict=True)
    ]
    return np.array(leads)


def rank_ranges(wins: Bools) -> list[tuple[int, int]]:
    """Best and worst places, from `beats`. Ties do not chain: A may beat C, and both tie with B."""
    records = zip(wins.sum(axis=0).tolist(), wins.sum(axis=1).tolist(), strict=True)
    return [(1 + lost, len(wins) - won) for lost, won in records]


def _resampled_means(samples: Floats) -> Floats:
    # Counting each seed's draws turns a resample into one matrix product, for a whole curve too.
    seeds = len(samples)
    batches = _kept_draws(seeds) if seeds <= _MOST_SEEDS_KEPT else _draws(seeds)
    return np.concatenate([weights @ samples for weights in batches])


def _draws(seeds: int) -> Iterator[Floats]:
    random = np.random.default_rng(0)  # the same results always give the same report
    for _ in range(_RESAMPLES // _RESAMPLES_AT_ONCE):
        yield random.multinomial(seeds, np.full(seeds, 1 / seeds), size=_RESAMPLES_AT_ONCE) / seeds


@lru_cache(maxsize=4)
def _kept_draws(seeds: int) -> list[Floats]:
    """A report asks for thousands of intervals, and drawing takes most of each one's time."""
    return list(_draws(seeds))


def _interval(
    value: Floats, resampled: Floats, seeds: int, freedom: float | None = None
) -> Interval:
    if seeds < 2:
        blank = np.full(np.shape(value), math.nan)
        return Interval(value, blank, blank)
    tail = (1 - LEVEL) / 2
    low, high = np.quantile(resampled, [tail, 1 - tail], axis=0)
    # Plain percentiles are too narrow for few seeds: with three, they would crown one of two
    # equal agents in a quarter of all experiments. Widen them as Student's t widens the normal.
    widening = math.sqrt(seeds / (seeds - 1)) * stdtrit(freedom or seeds - 1, tail) / ndtri(tail)
    return Interval(value, value + widening * (low - value), value + widening * (high - value))
