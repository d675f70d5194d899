"""Joint draws of a round's deviations, from which the worth of one more poll is estimated.

The draws are made pick by pick, by a Cholesky factor that grows by a row with each. They are in
single precision, which is far finer than their sampling error.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from gridsense_agents.estimation.voltage_filter import VoltageFilter
from gridsense_env.core.arrays import Floats
from gridsense_env.core.compiled import kernel, lean_kernel

Singles = NDArray[np.float32]

DRAWS = 64
QUANTILES = ndtri((np.arange(DRAWS) + 0.5) / DRAWS).astype(np.float32)
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over [0, 1)
_ZERO = np.float32(0)


class _Arrays(NamedTuple):
    means: Singles  # (draws, meters): of each deviation, given the picks' values in that draw
    variance: Floats  # (meters,): what the picks leave
    std: Floats  # before any pick
    worst: Singles  # (draws,): the largest deviation among the picks that answer
    cholesky: Floats  # (picks, meters)
    chances: Floats  # (meters,): to answer


class Draws:
    """Of the round at `time`, in one env. `normals` has a row of draws for each pick."""

    def __init__(
        self, filter_: VoltageFilter, time: Floats, chances: Floats, normals: Singles
    ) -> None:
        (mean,), (std,) = filter_.forecast(time)
        means = np.empty((DRAWS, len(std)), np.float32)
        means[:] = (mean - filter_.problem.reference).astype(np.float32)
        worst, cholesky = np.zeros(DRAWS, np.float32), np.empty((len(normals), len(std)))
        self._arrays = _Arrays(means, std * std, std, worst, cholesky, chances)
        self._filter, self._time, self._normals, self._picks = filter_, time, normals, 0

    @property
    def worst(self) -> float:
        """F(S): the expected largest deviation among the picks so far."""
        return float(self._arrays.worst.sum()) / DRAWS

    def gains(self) -> Floats:
        """F(S ∪ {i}) − F(S) for each meter i, in pu."""
        return _gains(self._arrays, self._normals[self._picks])

    def pick(self, meter: int) -> None:
        covariance = self._filter.covariance(self._time, np.array([meter]))[0]
        _pick(self._arrays, self._normals[self._picks], self._picks, meter, covariance)
        self._picks += 1


@kernel
def _gains(arrays: _Arrays, normals: Singles) -> Floats:
    means, worst, n = arrays.means, arrays.worst, len(arrays.variance)
    spread, sums, gains = np.empty(n, np.float32), np.empty(n, np.float32), np.empty(n)
    for i in range(n):
        spread[i], sums[i] = np.sqrt(arrays.variance[i]), 0
    for draw in range(0, DRAWS, 2):  # two at a time halve the writes
        for i in range(n):
            one = abs(means[draw, i] + spread[i] * normals[draw]) - worst[draw]
            two = abs(means[draw + 1, i] + spread[i] * normals[draw + 1]) - worst[draw + 1]
            sums[i] += (one if one > 0 else _ZERO) + (two if two > 0 else _ZERO)
    for i in range(n):  # where no draw lets a meter win, the widest upper bound breaks the tie
        hope = abs(means[0, i]) + 3 * spread[i]
        gains[i] = arrays.chances[i] * (sums[i] + 1e-6 * hope) / DRAWS
    return gains


@kernel
def _pick(arrays: _Arrays, normals: Singles, slot: int, meter: int, covariance: Floats) -> None:
    """Draw the picked meter's deviation, and move every other with it."""
    condition(arrays.cholesky, slot, meter, covariance, arrays.std[meter], arrays.variance)
    shared = arrays.cholesky[slot].astype(np.float32)
    for draw, row in enumerate(arrays.means):
        for i in range(len(row)):
            row[i] += shared[i] * normals[draw]
        if (draw * (slot + 1) * _GOLDEN) % 1 < arrays.chances[meter]:
            arrays.worst[draw] = max(arrays.worst[draw], abs(row[meter]))


@lean_kernel
def condition(
    cholesky: Floats, slot: int, meter: int, covariance: Floats, std: float, variance: Floats
) -> None:
    """Fill row `slot` of the picks' Cholesky factor, and take it from each meter's `variance`."""
    row = cholesky[slot]
    for i in range(len(row)):
        row[i] = covariance[i]
    for earlier in cholesky[:slot]:
        weight = earlier[meter]
        for i in range(len(row)):
            row[i] -= weight * earlier[i]
    per_root = 1 / np.sqrt(max(row[meter], 1e-6 * std**2))
    for i in range(len(row)):
        row[i] *= per_root
        variance[i] = max(variance[i] - row[i] ** 2, 0)
