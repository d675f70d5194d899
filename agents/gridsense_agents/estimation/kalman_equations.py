"""The Kalman filter of every meter's voltage, for a batch of envs, with no n × n matrix.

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
This module holds the equations, compiled. `VoltageFilter` owns their arrays, and calls them.
"""

from typing import Any, NamedTuple

import numpy as np

from gridsense_agents.estimation.past.profiles import Usual, slot_at
from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.compiled import lean_kernel

PERSISTENT, DECAYING, WHITE = range(3)
JITTER = 1e-9


class State(NamedTuple):
    """n is the number of meters."""

    x: Floats  # (envs, parts, n)
    factor: Floats  # (envs, parts, rows, n): each row of F as it was made
    faded: Floats  # (parts, rows): what A has left of each since
    explained: Floats  # (envs, 3, n): each meter's entries of FᵀF, as x₀x₀, x₀x₁ and x₁x₁
    variance: Floats  # (envs, n), of z
    offset: Floats  # (envs, n), in pu
    offset_variance: Floats
    used: int  # rows of F


class Polled(NamedTuple):
    """One round's readings, as (envs, polls). `correlations` adds an axis: their rows of C."""

    time: Floats  # (envs,)
    meters: Ints
    voltages: Floats  # NaN for no answer
    noise: Floats  # a standard deviation, in pu
    correlations: Floats


@lean_kernel
def predict(state: State, decay: float, offset_drift: float) -> None:
    """x ← A x and F ← F Aᵀ, and the variance of z that follows: 1 − H FᵀF Hᵀ."""
    x, _, faded, explained, variance, offset, offset_variance, used = state
    for row in range(used):
        faded[DECAYING, row] *= decay
        faded[WHITE, row] = 0
    for env in range(len(x)):
        for i in range(variance.shape[1]):
            x[env, DECAYING, i] *= decay
            x[env, WHITE, i] = 0
            drifted = offset_variance[env, i] + offset_drift * offset[env, i] ** 2
            offset_variance[env, i] = max(drifted, 0.0)
        persistent, shared, decaying = explained[env, 0], explained[env, 1], explained[env, 2]
        for i in range(variance.shape[1]):
            shared[i] *= decay
            decaying[i] *= decay**2
            variance[env, i] = 1 - persistent[i] - 2 * shared[i] - decaying[i]


@lean_kernel
def update(state: State, usual: Usual, polled: Polled) -> None:
    """Each reading in turn makes a row of F, after those in use."""
    x, factor, faded, explained, variance, offset, offset_variance, used = state
    for env in range(len(x)):
        slot = slot_at(polled.time[env])
        for at, meter in enumerate(polled.meters[env]):
            row, voltage = used + at, polled.voltages[env, at]
            for part in range(3):  # the new row starts as P₀ Hᵀ
                faded[part, row], share = 1, 0.0 if np.isnan(voltage) else usual.shares[part]
                for i in range(variance.shape[1]):
                    factor[env, part, row, i] = share * polled.correlations[env, at, i]
            if np.isnan(voltage):
                continue
            for part in range(3):  # and becomes P Hᵀ
                _subtract_explained(factor[env], faded, row, part, meter, factor[env, part, row])

            scale = usual.scale[slot, meter]
            z = (voltage - usual.mean[slot, meter] - offset[env, meter]) / scale
            innovation = z - (x[env, 0, meter] + x[env, 1, meter] + x[env, 2, meter])
            noise = polled.noise[env, at] / scale
            farthest = usual.farthest[meter] * np.sqrt(1 + noise**2)
            unheard_of = min(abs(z), abs(innovation)) - farthest
            offset_variance[env, meter] += (max(unheard_of, 0.0) * scale) ** 2
            r = noise**2 + offset_variance[env, meter] / scale**2 + JITTER
            s = max(_of_z(factor[env], faded, row, meter), 0.0) + r

            root = np.sqrt(s)
            for part in range(3):
                new, mean = factor[env, part, row], x[env, part]
                for i in range(len(new)):
                    gain = new[i] * (1 / s)
                    mean[i] += gain * innovation
                    new[i] = gain * root
            for i in range(variance.shape[1]):
                persistent, decaying = (
                    factor[env, PERSISTENT, row, i],
                    factor[env, DECAYING, row, i],
                )
                variance[env, i] -= (persistent + decaying + factor[env, WHITE, row, i]) ** 2
                explained[env, 0, i] += persistent**2
                explained[env, 1, i] += persistent * decaying
                explained[env, 2, i] += decaying**2
            offset_gain = offset_variance[env, meter] / scale**2 / s
            offset[env, meter] += offset_gain * innovation * scale
            offset_variance[env, meter] *= 1 - offset_gain


@lean_kernel
def forecast(state: State, usual: Usual, time: Floats, mean: Floats, std: Floats) -> None:
    """Fill in each voltage's `mean` and `std`, as (envs, n) in pu."""
    for env in range(len(time)):
        slot = slot_at(time[env])
        for i in range(mean.shape[1]):
            mean[env, i] = mean_of(state, usual, env, slot, i)
        for i in range(std.shape[1]):
            std[env, i] = np.sqrt(variance_of(state, usual, env, slot, i))


@lean_kernel
def mean_of(state: State, usual: Usual, env: int, slot: int, meter: int) -> Any:
    z = state.x[env, PERSISTENT, meter] + state.x[env, DECAYING, meter] + state.x[env, WHITE, meter]
    return usual.mean[slot, meter] + state.offset[env, meter] + usual.scale[slot, meter] * z


@lean_kernel
def variance_of(state: State, usual: Usual, env: int, slot: int, meter: int) -> Any:
    own = usual.scale[slot, meter] ** 2 * max(state.variance[env, meter], JITTER)
    return own + state.offset_variance[env, meter]


@lean_kernel
def covariance(state: State, usual: Usual, env: int, time: float, meter: int, row: Floats) -> None:
    """Turn one meter's `row` of C into its row of H P Hᵀ, in pu²."""
    for part in range(3):
        _subtract_explained(state.factor[env], state.faded, state.used, part, meter, row)
    scale = usual.scale[slot_at(time)]
    own = scale[meter]
    for i in range(len(row)):
        row[i] *= own * scale[i]
    row[meter] += state.offset_variance[env, meter]


@lean_kernel
def _subtract_explained(
    factor: Floats, faded: Floats, rows: int, part: int, meter: int, out: Floats
) -> None:
    """Take one part of FᵀF Hᵀ from `out`, over the first `rows` of one env's F."""
    values = factor[part]
    for first in range(0, rows, 2):  # two at a time halve the writes
        second = min(first + 1, rows - 1)
        if faded[part, first] != 0 or faded[part, second] != 0:
            one = faded[part, first] * _of_z(factor, faded, first, meter)
            two = faded[part, second] * _of_z(factor, faded, second, meter) * (second > first)
            for i in range(len(out) if one != 0 or two != 0 else 0):
                out[i] -= one * values[first, i] + two * values[second, i]


@lean_kernel
def _of_z(factor: Floats, faded: Floats, row: int, meter: int) -> float:
    """One entry of F Hᵀ."""
    total = 0.0
    for part in range(3):
        total += faded[part, row] * factor[part, row, meter]
    return total
