"""Joint draws of a round's deviations, from which the worth of one more poll is estimated.

The draws are made pick by pick, by a Cholesky factor that grows by a row with each. They are in
single precision, which is far finer than their sampling error.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from gridsense_agents.estimation.kalman_equations import State, covariance, forecast
from gridsense_agents.estimation.past.profiles import Usual
from gridsense_agents.estimation.voltage_filter import VoltageFilter
from gridsense_env.core.arrays import Floats
from gridsense_env.core.compiled import lean_kernel

Singles = NDArray[np.float32]

DRAWS = 64
_LATTICE = (1, 19, 29, 11)  # generates the draws of the first picks, and later ones are shuffled
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over [0, 1)
_ZERO = np.float32(0)

Look = tuple[Floats, float]  # rounds unseen, and a weight: it is worth weight × rounds² × F(S)
_NO_LOOK: Look = np.empty(0), 0.0


def even_normals(picks: int) -> Singles:
    """(picks, draws): the normal quantiles in each row, paired as evenly as a lattice allows.

    They are the same in every round, so that no poll moves by sampling error alone.
    """
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(DRAWS), (picks, 1)), axis=1)
    ranks[:4] = np.outer(_LATTICE, np.arange(DRAWS))[:picks] % DRAWS
    return np.asarray(ndtri((ranks + 0.5) / DRAWS), np.float32)


class _Arrays(NamedTuple):
    belief: Floats  # (2, 1, meters): each voltage's mean and standard deviation, before any pick
    means: Singles  # (draws, meters): of each deviation, given the picks' values in that draw
    variance: Floats  # (meters,): what the picks leave
    worst: Singles  # (draws,): the largest deviation among the picks that answer
    cholesky: Floats  # (picks, meters)
    scratch: Singles  # (2, meters)


@dataclass(frozen=True, eq=False)
class Draws:
    """For a filter of one env. A round is `start`, and then `gains` and `pick` for each slot.

    `normals` is (draws,): a slot's standard normal values. `chances` are the meters', to answer.
    """

    filter: VoltageFilter

    @cached_property
    def _arrays(self) -> _Arrays:
        n, budget = self.filter.problem.n_meters, self.filter.problem.budget
        means, worst = np.empty((DRAWS, n), np.float32), np.empty(DRAWS, np.float32)
        cholesky, scratch = np.empty((budget, n)), np.empty((2, n), np.float32)
        return _Arrays(np.empty((2, 1, n)), means, np.empty(n), worst, cholesky, scratch)

    def start(self, time: Floats) -> None:
        state, usual = self.filter.state, self.filter.prior.usual
        _start(self._arrays, state, usual, time, self.filter.problem.reference)

    def gains(self, normals: Singles, chances: Floats, look: Look = _NO_LOOK) -> Floats:
        """F(S ∪ {i}) − F(S) for each meter i, in pu, and what a `look` at it is worth."""
        gains = np.empty(len(chances))
        _gains(self._arrays, normals, chances, look, gains)
        return gains

    def pick(self, time: Floats, slot: int, meter: int, normals: Singles, chance: float) -> None:
        state, usual = self.filter.state, self.filter.prior.usual
        row = self.filter.correlation.row(meter)
        _pick(self._arrays, state, usual, row, normals, (time[0], slot, meter, chance))


@lean_kernel
def _start(arrays: _Arrays, state: State, usual: Usual, time: Floats, reference: Floats) -> None:
    belief, means, variance, worst, _, _ = arrays
    forecast(state, usual, time, belief[0], belief[1])
    first = means[0]
    for i in range(len(first)):
        first[i], variance[i] = belief[0, 0, i] - reference[i], belief[1, 0, i] ** 2
    for draw in range(DRAWS):
        worst[draw], row = 0, means[draw]
        for i in range(len(first) if draw else 0):
            row[i] = first[i]


@lean_kernel
def _gains(arrays: _Arrays, normals: Singles, chances: Floats, look: Look, gains: Floats) -> None:
    _, means, variance, worst, _, scratch = arrays
    n, (unseen, weight) = len(variance), look
    spread, sums = scratch[0], scratch[1]
    for i in range(n):
        spread[i], sums[i] = np.sqrt(variance[i]), 0
    for draw in range(0, DRAWS, 2):  # two at a time halve the writes
        for i in range(n):
            one = abs(means[draw, i] + spread[i] * normals[draw]) - worst[draw]
            two = abs(means[draw + 1, i] + spread[i] * normals[draw + 1]) - worst[draw + 1]
            sums[i] += (one if one > 0 else _ZERO) + (two if two > 0 else _ZERO)
    total = _ZERO
    for largest in worst:
        total += largest
    for i in range(len(unseen)):
        sums[i] += weight * unseen[i] ** 2 * total
    for i in range(n):  # where no draw lets a meter win, the widest upper bound breaks the tie
        hope = abs(means[0, i]) + 3 * spread[i]
        gains[i] = chances[i] * (sums[i] + 1e-6 * hope) / DRAWS


@lean_kernel
def _pick(
    arrays: _Arrays,
    state: State,
    usual: Usual,
    row: Floats,
    normals: Singles,
    pick: tuple[float, int, int, float],
) -> None:
    """Draw the picked meter's deviation, and move every other with it. `row` is its row of C."""
    (belief, means, variance, worst, cholesky, scratch), (time, slot, meter, chance) = arrays, pick
    covariance(state, usual, 0, time, meter, row)
    condition(cholesky, slot, meter, row, belief[1, 0, meter], variance)
    shared = scratch[0]
    for i in range(len(shared)):
        shared[i] = cholesky[slot, i]
    for draw in range(DRAWS):
        normal, luck = normals[draw], draw * (slot + 1) * _GOLDEN
        for i in range(len(shared)):
            means[draw, i] += shared[i] * normal
        if luck - int(luck) < chance:
            worst[draw] = max(worst[draw], abs(means[draw, meter]))


@lean_kernel
def condition(
    cholesky: Floats, slot: int, meter: int, covariances: Floats, std: float, variance: Floats
) -> None:
    """Fill row `slot` of the picks' Cholesky factor, and take it from each meter's `variance`."""
    row = cholesky[slot]
    for i in range(len(row)):
        row[i] = covariances[i]
    for earlier in cholesky[:slot]:
        weight = earlier[meter]
        for i in range(len(row)):
            row[i] -= weight * earlier[i]
    per_root = 1 / np.sqrt(max(row[meter], 1e-6 * std**2))
    for i in range(len(row)):
        row[i] *= per_root
        variance[i] = max(variance[i] - row[i] ** 2, 0.0)
