"""A Kalman filter of every meter's voltage, for a batch of envs, with no n × n matrix.

Model. `voltage_prior` fits each meter's usual voltage and its scale by the time of day:

    v = usual + offset + scale × z,        z = x₀ + x₁ + x₂.

The state x has a persistent, a decaying and a white part. Part k has the prior covariance
shareₖ × C, and keeps aₖ of itself from round to round, where a = (1, decay, 0). H sums the parts
of one meter. The covariance of x is held as P = P₀ − FᵀF: the prior's, less a low-rank term.

Predict. P₀ is stationary, so the process noise needs no term of its own:

    x ← A x,        F ← F Aᵀ.

Update, with a reading of one meter whose noise has the variance R:

    innovation  y = z read − H x,       its variance  S = H P Hᵀ + R,       gain  K = P Hᵀ / S,
    x ← x + K y,        P ← P − S K Kᵀ,  which is the new row √S Kᵀ of F.

A meter's offset is 0, unless it has little history, or reads farther from its usual voltage than
it ever did: then it has changed for good. The offset's variance is part of R, and the offset takes
its own share of the innovation.

When F is full, its weakest directions are dropped. That only widens P: x keeps every reading.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gridsense_agents.base import answers
from gridsense_agents.estimation.correlation import correlation_of
from gridsense_agents.estimation.past.profiles import Usual, slot_at, slot_of
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.checks import number, whole_number
from gridsense_env.core.compiled import kernel, lean_kernel
from gridsense_env.core.errors import ArgumentError

Belief = tuple[Floats, Floats]  # the mean and standard deviation of each voltage, in pu

PERSISTENT, DECAYING, WHITE = range(3)
JITTER = 1e-9


class State(NamedTuple):
    """The filter's arrays, as the kernels take them. n is the number of meters."""

    x: Floats  # (envs, parts, n)
    factor: Floats  # (envs, parts, rows, n): each row of F as it was made
    faded: Floats  # (parts, rows in use): what A has left of each since
    variance: Floats  # (envs, n), of z
    offset: Floats  # (envs, n), in pu
    offset_variance: Floats


class Polled(NamedTuple):
    """Readings, each as (envs, polls). `correlations` adds an axis: their rows of C."""

    meters: Ints
    voltages: Floats
    answered: Bools
    noise: Floats  # a standard deviation, in pu
    correlations: Floats


class VoltageFilter:
    """A round is: `forecast`, choose, `update`, `predict`. Times are in seconds, one for each env.

    `rank` rows of F are kept; with 2n, the filter is exact. `empirical` is as in `Correlation`,
    and `first_model` as in `fit_prior`.
    """

    def __init__(
        self,
        problem: Problem,
        envs: int = 1,
        *,
        empirical: float = 0.5,
        rank: int = 48,
        first_model: bool = False,
    ) -> None:
        n, prior = problem.n_meters, fit_prior(problem, first_model)
        self.problem, self.prior = problem, prior
        self.correlation = correlation_of(
            problem, number("empirical", empirical, 0, 1), first_model
        )
        self.rank = min(whole_number("rank", rank, 1), 2 * n)
        rows = self.rank + max(self.rank, problem.budget)
        self.x, self.factor = np.zeros((envs, 3, n)), np.zeros((envs, 3, rows, n))
        self.faded, self.used = np.zeros((3, rows)), 0
        self.variance, self.offset = np.ones((envs, n)), np.zeros((envs, n))
        self.offset_variance = np.tile(prior.offset_variance, (envs, 1))

    @property
    def state(self) -> State:
        faded = self.faded[:, : self.used]
        return State(self.x, self.factor, faded, self.variance, self.offset, self.offset_variance)

    def reset(self, envs: Bools) -> None:
        self.x[envs] = self.factor[envs] = self.offset[envs] = 0
        self.variance[envs], self.offset_variance[envs] = 1, self.prior.offset_variance
        if envs.all():
            self.used = 0

    def predict(self, rounds: float = 1.0) -> None:
        """Move on in time. It may also go back, as far as the latest reading."""
        drift = self.prior.offset_drift * rounds
        _predict(self.state, self.prior.decay**rounds, drift)

    def forget(self, share: float) -> None:
        """Keep only a `share` of what is known of the decaying part."""
        _predict(self.state, share, 0.0)

    def update(
        self,
        time: Floats,
        meters: Ints,
        voltages: Floats,
        answered: Bools,
        noise: Floats | None = None,
    ) -> None:
        """Take in one round's readings, each (envs, polls)."""
        count, room = meters.shape[1], self.faded.shape[1]
        if self.rank + count > room:
            raise ArgumentError(f"A round has {self.problem.budget} readings, not {count}.")
        if self.used + count > room:
            self._compress()
        if noise is None:
            noise = np.full(meters.shape, self.problem.meter_noise, np.float64)
        self.faded[:, self.used : self.used + count] = 1
        self.used += count
        polled = Polled(meters, voltages, answered, noise, self.correlation.rows(meters))
        _update(self.state, self.prior.usual, time, polled)

    def forecast(self, time: Floats) -> Belief:
        """Of each voltage in the round that the filter has reached, as (envs, n)."""
        return _forecast(self.state, self.prior.usual, time)

    def covariance(self, time: Floats, meters: Ints) -> Floats:
        """Of the voltage at one meter in each env with all voltages, as (envs, n), in pu²."""
        rows = self.correlation.rows(meters)
        _to_covariance(self.state, self.prior.usual, time, meters, rows)
        return rows

    def surprise(self, time: Floats, meters: Ints, voltages: Floats, answered: Bools) -> float:
        """The largest |y| / √S of these readings, each taken by itself."""
        noise = self.problem.meter_noise
        return _surprise(*self.forecast(time), noise, meters, voltages, answered)

    def update_late(self, last: float, coming: float, readings: Readings) -> Belief:
        """Of one env that has reached `coming`: take in readings of the round at `last`, or before.

        An old z counts as ρ times that round's plus noise, where ρ is their correlation. Returns
        the belief about that round, less what its earlier readings had shown of its white part.
        """
        prior, (meters, voltages), time = self.prior, answers(readings), np.array([last])
        then, now = slot_of(np.array([readings["time"], last]))
        age = (last - readings["time"]) / self.problem.round_seconds
        rho = max(prior.correlation_after(age), 1e-6) if age > 0.5 else 1.0
        offset, scale = self.offset[0, meters], prior.scale[now, meters]
        stretch = scale / (rho * prior.scale[then, meters])
        moved = prior.mean[now, meters] + offset
        moved += stretch * (voltages - prior.mean[then, meters] - offset)
        noise = np.hypot(stretch * self.problem.meter_noise, scale * np.sqrt(1 / rho**2 - 1))
        ahead = (coming - last) / self.problem.round_seconds
        self.predict(-ahead)
        for part in np.array_split(np.arange(len(meters)), len(meters) // self.rank + 1):
            self.predict(0)
            given = meters[None, part], moved[None, part], np.ones((1, len(part)), np.bool_)
            self.update(time, *given, noise[None, part])
        belief = self.forecast(time)
        self.predict(ahead)
        return belief

    def _compress(self) -> None:
        used, rank = self.used, self.rank
        for factor in self.factor:
            persistent = factor[PERSISTENT, :used]
            decaying = factor[DECAYING, :used] * self.faded[DECAYING, :used, None]
            lasting = persistent + decaying
            mixtures = _strongest_mixtures(lasting @ lasting.T + decaying @ decaying.T, rank).T
            factor[PERSISTENT, : len(mixtures)] = mixtures @ persistent
            factor[DECAYING, : len(mixtures)] = mixtures @ decaying
            factor[:WHITE, len(mixtures) : rank] = 0
        self.used, self.faded[:WHITE], self.faded[WHITE] = rank, 1, 0


@lean_kernel
def _predict(state: State, decay: float, offset_drift: float) -> None:
    """x ← A x and F ← F Aᵀ, and the variance of z that follows: 1 − Σ over rows of (F Hᵀ)²."""
    x, factor, faded, variance, offset, offset_variance = state
    for row in range(faded.shape[1]):
        faded[DECAYING, row] *= decay
        faded[WHITE, row] = 0
    for env in range(len(x)):
        left = variance[env]
        for i in range(len(left)):
            x[env, DECAYING, i] *= decay
            x[env, WHITE, i], left[i] = 0, 1
            drifted = offset_variance[env, i] + offset_drift * offset[env, i] ** 2
            offset_variance[env, i] = max(drifted, 0.0)
        for row, kept in enumerate(faded[DECAYING]):
            persistent, decaying = factor[env, PERSISTENT, row], factor[env, DECAYING, row]
            for i in range(len(left)):
                left[i] -= (persistent[i] + kept * decaying[i]) ** 2


@lean_kernel
def _update(state: State, usual: Usual, time: Floats, polled: Polled) -> None:
    """Each reading in turn makes one of the last rows of F."""
    x, factor, faded, variance, offset, offset_variance = state
    for env in range(len(time)):
        slot = slot_at(time[env])
        for at, meter in enumerate(polled.meters[env]):
            row = faded.shape[1] - polled.meters.shape[1] + at
            if not polled.answered[env, at]:
                factor[env, :, row] = 0
                continue
            scale = usual.scale[slot, meter]
            z = (polled.voltages[env, at] - usual.mean[slot, meter] - offset[env, meter]) / scale
            innovation = z - (x[env, 0, meter] + x[env, 1, meter] + x[env, 2, meter])
            unheard_of = min(abs(z), abs(innovation)) - usual.farthest[meter]
            offset_variance[env, meter] += (max(unheard_of, 0.0) * scale) ** 2

            s = (polled.noise[env, at] ** 2 + offset_variance[env, meter]) / scale**2 + JITTER
            explained = 0.0
            for part in range(3):  # P Hᵀ, in the new row
                new = factor[env, part, row]
                for i in range(len(new)):
                    new[i] = usual.shares[part] * polled.correlations[env, at, i]
                _subtract_explained(factor[env], faded, row, part, meter, new)
                explained += new[meter]
            s += max(explained, 0.0)

            root = np.sqrt(s)
            for part in range(3):
                new, mean = factor[env, part, row], x[env, part]
                for i in range(len(new)):
                    mean[i] += new[i] * (innovation / s)
                    new[i] *= 1 / root
            for i in range(variance.shape[1]):
                of_z = factor[env, 0, row, i] + factor[env, 1, row, i] + factor[env, 2, row, i]
                variance[env, i] -= of_z**2
            offset_gain = offset_variance[env, meter] / scale**2 / s
            offset[env, meter] += offset_gain * innovation * scale
            offset_variance[env, meter] *= 1 - offset_gain


@lean_kernel
def _subtract_explained(
    factor: Floats, faded: Floats, rows: int, part: int, meter: int, out: Floats
) -> None:
    """Take one part of FᵀF Hᵀ from `out`, over the first `rows` of one env's F."""
    for row in range(rows):
        weight = 0.0
        for each in range(3):
            weight += faded[each, row] * factor[each, row, meter]
        weight *= faded[part, row]
        if weight != 0:
            values = factor[part, row]
            for i in range(len(out)):
                out[i] -= weight * values[i]


@kernel
def _forecast(state: State, usual: Usual, time: Floats) -> Belief:
    mean, std = np.empty_like(state.variance), np.empty_like(state.variance)
    for env in range(len(time)):
        slot, x = slot_at(time[env]), state.x[env]
        for i, scale in enumerate(usual.scale[slot]):
            z = x[PERSISTENT, i] + x[DECAYING, i] + x[WHITE, i]
            mean[env, i] = usual.mean[slot, i] + state.offset[env, i] + scale * z
            variance = scale**2 * max(state.variance[env, i], JITTER)
            std[env, i] = np.sqrt(variance + state.offset_variance[env, i])
    return mean, std


@lean_kernel
def _surprise(
    mean: Floats, std: Floats, noise: float, meters: Ints, voltages: Floats, answered: Bools
) -> float:
    largest = 0.0
    for env in range(len(meters)):
        for at, meter in enumerate(meters[env]):
            if answered[env, at]:
                innovation = voltages[env, at] - mean[env, meter]
                largest = max(largest, abs(innovation) / np.hypot(std[env, meter], noise))
    return largest


@lean_kernel
def _to_covariance(state: State, usual: Usual, time: Floats, meters: Ints, rows: Floats) -> None:
    """Turn each env's row of C into that of H P Hᵀ, in pu²."""
    for env, meter in enumerate(meters):
        row, scale = rows[env], usual.scale[slot_at(time[env])]
        for part in range(3):
            used = state.faded.shape[1]
            _subtract_explained(state.factor[env], state.faded, used, part, meter, row)
        for i in range(len(row)):
            row[i] *= scale[meter] * scale[i]
        row[meter] += state.offset_variance[env, meter]


def _strongest_mixtures(products: Floats, count: int) -> Floats:
    """At most `count` orthonormal mixtures of the rows of F that keep most of their squares.

    Polls repeat, so the rows are seldom independent. A pivoted Cholesky factor of their `products`
    finds how many are, and leaves a smaller eigenproblem or none.
    """
    triangle, pivots, independent, _ = lapack.dpstrf(products)
    span = np.empty((len(products), independent))
    span[pivots - 1] = np.triu(triangle[:independent]).T
    if independent <= count:
        return np.asarray(np.linalg.qr(span)[0])
    span = span @ np.linalg.eigh(span.T @ span)[1][:, -count:]
    return np.asarray(span / np.linalg.norm(span, axis=0))
