"""The arrays of a Kalman filter for a batch of envs. `kalman_equations` has the model."""

import numpy as np
from scipy.linalg import lapack

from gridsense_agents.base import answers
from gridsense_agents.estimation.correlation import correlation_of
from gridsense_agents.estimation.kalman_equations import (
    DECAYING,
    PERSISTENT,
    WHITE,
    Polled,
    State,
    covariance,
    forecast,
    mean_of,
    predict,
    update,
    variance_of,
)
from gridsense_agents.estimation.past.profiles import Usual, slot_at, slot_of
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.checks import number, whole_number
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.core.errors import ArgumentError

Belief = tuple[Floats, Floats]  # the mean and standard deviation of each voltage, in pu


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
        self.faded, self.explained, self.used = np.zeros((3, rows)), np.zeros((envs, 3, n)), 0
        self.variance, self.offset = np.ones((envs, n)), np.zeros((envs, n))
        self._noise = np.full((envs, rows - self.rank), problem.meter_noise, np.float64)
        self.offset_variance = np.tile(prior.offset_variance, (envs, 1))

    @property
    def state(self) -> State:
        known = self.x, self.factor, self.faded, self.explained, self.variance
        return State(*known, self.offset, self.offset_variance, self.used)

    def reset(self, envs: Bools) -> None:
        self.x[envs] = self.factor[envs] = self.explained[envs] = self.offset[envs] = 0
        self.variance[envs], self.offset_variance[envs] = 1, self.prior.offset_variance
        if envs.all():
            self.used = 0

    def predict(self, rounds: float = 1.0) -> None:
        """Move on in time. It may also go back, as far as the latest reading."""
        drift = self.prior.offset_drift * rounds
        predict(self.state, self.prior.decay**rounds, float(drift))

    def update(self, time: Floats, meters: Ints, voltages: Floats, answered: Bools) -> None:
        """Take in one round's readings, each (envs, polls)."""
        self._update(time, meters, np.where(answered, voltages, np.nan), self._noise)

    def step(self, time: float, meters: Ints, voltages: Floats, jump: float, rounds: int) -> Belief:
        """Of one env, in one call: `update` with these answers, `forecast`, and `predict`.

        An innovation of over `jump` standard deviations is taken as a sudden change, and first
        halves what is known of the decaying part.
        """
        prior, belief = self.prior, np.empty((2, *self.variance.shape))
        polled = self._polled(np.array([time], float), meters[None], voltages[None], self._noise)
        moves = jump, prior.decay**rounds, prior.offset_drift * rounds
        _step(self.state, prior.usual, polled, moves, belief)
        self.used += len(meters)
        return belief[0], belief[1]

    def forecast(self, time: Floats) -> Belief:
        """Of each voltage in the round that the filter has reached, as (envs, n)."""
        mean, std = np.empty_like(self.variance), np.empty_like(self.variance)
        forecast(self.state, self.prior.usual, time, mean, std)
        return mean, std

    def covariance(self, time: Floats, meters: Ints) -> Floats:
        """Of the voltage at one meter in each env with all voltages, as (envs, n), in pu²."""
        rows = self.correlation.rows(meters)
        _covariances(self.state, self.prior.usual, time, meters, rows)
        return rows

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
            self._update(time, meters[None, part], moved[None, part], noise[None, part])
        belief = self.forecast(time)
        self.predict(ahead)
        return belief

    def _update(self, time: Floats, meters: Ints, voltages: Floats, noise: Floats) -> None:
        polled = self._polled(time, meters, voltages, noise)
        update(self.state, self.prior.usual, polled)
        self.used += meters.shape[1]

    def _polled(self, time: Floats, meters: Ints, voltages: Floats, noise: Floats) -> Polled:
        """Also makes room in F for them."""
        count, room = meters.shape[1], self.faded.shape[1]
        if self.rank + count > room:
            raise ArgumentError(f"A round has {self.problem.budget} readings, not {count}.")
        if self.used + count > room:
            self._compress()
        return Polled(time, meters, voltages, noise, self.correlation.rows(meters))

    def _compress(self) -> None:
        used, rank = self.used, self.rank
        for factor, explained in zip(self.factor, self.explained, strict=True):
            persistent = factor[PERSISTENT, :used]
            decaying = factor[DECAYING, :used] * self.faded[DECAYING, :used, None]
            lasting = persistent + decaying
            mixtures = _strongest_mixtures(lasting @ lasting.T + decaying @ decaying.T, rank).T
            factor[PERSISTENT, : len(mixtures)] = mixtures @ persistent
            factor[DECAYING, : len(mixtures)] = mixtures @ decaying
            factor[:WHITE, len(mixtures) : rank] = 0
            for out, (one, other) in zip(explained, ((0, 0), (0, 1), (1, 1)), strict=True):
                np.einsum("ri,ri->i", factor[one, :rank], factor[other, :rank], out=out)
        self.used, self.faded[:WHITE], self.faded[WHITE] = rank, 1, 0


@lean_kernel
def _step(
    state: State, usual: Usual, polled: Polled, moves: tuple[float, float, float], belief: Floats
) -> None:
    jump, decay, offset_drift = moves
    slot = slot_at(polled.time[0])
    for at, meter in enumerate(polled.meters[0]):
        error = polled.voltages[0, at] - mean_of(state, usual, 0, slot, meter)
        variance = variance_of(state, usual, 0, slot, meter) + polled.noise[0, at] ** 2
        if abs(error) > jump * np.sqrt(variance):
            predict(state, 0.5, 0.0)
            break
    update(state, usual, polled)
    forecast(state, usual, polled.time, belief[0], belief[1])
    x, factor, faded, explained, of_z, offset, offset_variance, used = state
    used += polled.meters.shape[1]
    state = State(x, factor, faded, explained, of_z, offset, offset_variance, used)
    predict(state, decay, offset_drift)


@lean_kernel
def _covariances(state: State, usual: Usual, time: Floats, meters: Ints, rows: Floats) -> None:
    for env, meter in enumerate(meters):
        covariance(state, usual, env, time[env], meter, rows[env])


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
