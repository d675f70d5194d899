"""What `voltage_filter` assumes before any reading, fitted from the history.

    v_i(t) = usual_i(time of day) + offset_i + scale_i(time of day) × z_i(t),
    Cov(z_i(t), z_j(s)) = C_ij × (persistent + decaying × decay^|t − s| + white × [t = s]).

`correlation` makes C from the history's leading patterns and from the feeder.

The offset is 0 for a meter with a full history. For one with little or none, its variance is so
wide that the meter could well be the worst, until it has been read.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsense_agents.base import once_a_problem
from gridsense_agents.estimation.past.gaps import (
    completed,
    full_rounds,
    measured_past,
    past_voltages,
)
from gridsense_agents.estimation.past.profiles import (
    Usual,
    fit_profile,
    lenders_of,
    smoothing_for,
    usual_step,
)
from gridsense_env import Problem
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.units import DAY

PATTERNS, PATTERN_SAMPLES = 24, 800
LEAST_DECAYING = 0.01  # so that the filter never stops listening
FEWEST_PAIRS = 30  # of readings, for a lag in a patchy history to count
UNFITTED = 0.3, 0.4, 0.9  # with too little to fit, each part has its say
LEAST_SIGNAL = 0.1  # of a reading's variance, whatever the meters' noise is said to be
LEAST_FARTHEST = 5.0  # scales: a short history has not shown how far a healthy meter strays
OFFSET_SECONDS = DAY / 2  # in which an offset may change by as much as itself


@dataclass(frozen=True, eq=False, kw_only=True)
class VoltagePrior:
    mean: Floats  # (slots, meters), in pu
    scale: Floats
    offset_variance: Floats  # (meters,), in pu²
    offset_drift: float  # what a round adds to that, for each pu² of the offset
    farthest: Floats  # (meters,): the largest |z| in the history
    patterns: Floats  # (patterns, meters); patternsᵀ patterns approximates the history's C
    persistent: float
    decaying: float
    decay: float  # in a round of polling

    @cached_property
    def usual(self) -> Usual:
        shares = [self.persistent, self.decaying, 1 - self.persistent - self.decaying]
        return Usual(self.mean, self.scale, np.array(shares), self.farthest)

    def correlation_after(self, rounds: float) -> float:
        """Of a meter's z with its own, so many rounds later."""
        return float(self.persistent + self.decaying * self.decay**rounds)


@once_a_problem
def fit_prior(problem: Problem, first_model: bool = False) -> VoltagePrior:
    """Policies of formats 1 and 2 were trained on the `first_model`, and must go on seeing it.

    It smooths every history alike, leaves gaps open, and lets no meter change for good.
    """
    history, slots = measured_past(problem)
    measured = ~np.isnan(history)
    lenders = lenders_of(problem, measured)
    if first_model:
        profile = fit_profile(history, slots, lenders)
    else:
        smoothing = smoothing_for(problem, measured)
        profile = fit_profile(past_voltages(problem), slots, lenders, smoothing)
    noise, z = 0.0 if first_model else problem.meter_noise, profile.z
    signal = np.maximum(1 - (noise / profile.scale) ** 2, LEAST_SIGNAL)  # its share of the variance
    scale, signal = profile.unseen_scale * np.sqrt(signal), signal.mean(axis=0)
    persistent, decaying, decay = _time_shares(z, measured, float(signal.mean()))
    if len(times := problem.history_times()[0]) > 1:
        decay = max(decay ** (problem.round_seconds / float(times[1] - times[0])), 1e-3)
    farthest = np.fmax(np.fmax.reduce(z, axis=(0, 1)), -np.fmin.reduce(z, axis=(0, 1)))
    mean, rounds = profile.mean, full_rounds(completed(profile, lenders))
    del history, profile, z  # on the largest feeders, each is hundreds of megabytes
    return VoltagePrior(
        mean=mean,
        scale=scale,
        offset_variance=_offset_variance(problem, mean, scale),
        offset_drift=0.0 if first_model else problem.round_seconds / OFFSET_SECONDS,
        farthest=np.fmax(farthest, np.inf if first_model else LEAST_FARTHEST),
        patterns=_patterns(rounds, signal),
        persistent=persistent,
        decaying=decaying,
        decay=decay,
    )


def _offset_variance(problem: Problem, mean: Floats, scale: Floats) -> Floats:
    measured = ~np.isnan(problem.measured_history())
    low, high = problem.limits
    widest = max((high - low) / 2, 2 * (problem.deviations(mean) + scale).max())
    lacking = 1 - measured.mean(axis=(0, 1))
    return np.asarray(lacking * (widest / (1 + measured.sum(axis=(0, 1)))) ** 2)


def _patterns(rounds: Floats, signal: Floats) -> Floats:
    sample = rounds[np.linspace(0, len(rounds) - 1, min(len(rounds), PATTERN_SAMPLES)).astype(int)]
    sample /= np.maximum(np.sqrt(np.einsum("ij,ij->j", sample, sample)), 1e-9)
    _, mixtures = np.linalg.eigh(sample @ sample.T)
    patterns = mixtures[:, -PATTERNS:].T @ sample
    return np.asarray(patterns / np.sqrt(np.maximum(signal, (patterns**2).sum(axis=0))))


def _time_shares(z: Floats, measured: Bools, signal: float = 1.0) -> tuple[float, float, float]:
    """Least squares on the autocorrelation, at lags spread evenly on a log scale."""
    from scipy.optimize import nnls  # slow to import, and most commands fit no filter

    some = np.s_[..., :: -(-z.shape[-1] // 200)]  # a few hundred meters tell as much as all
    measured, z = measured[some], np.where(measured[some], z[some], 0.0)
    power, step = np.sum(z**2) / max(measured.sum(), 1), usual_step(measured)
    if z.shape[1] < 4 * step or power < 1e-6:
        return UNFITTED
    lags: Ints = step * np.unique(np.geomspace(1, z.shape[1] // (2 * step), 16).astype(int))
    pairs = np.array([np.count_nonzero(measured[:, lag:] & measured[:, :-lag]) for lag in lags])
    enough = measured.all() | (pairs >= FEWEST_PAIRS)
    if enough.sum() < 2:
        return UNFITTED
    lags, pairs = lags[enough], pairs[enough]
    correlation = np.array([np.sum(z[:, lag:] * z[:, :-lag]) for lag in lags]) / pairs / power
    fits = {
        decay: nnls(np.column_stack([np.ones(len(lags)), decay**lags]), correlation)
        for decay in np.exp(-1 / np.geomspace(2 * step, z.shape[1], 40))
    }
    decay = min(fits, key=lambda candidate: fits[candidate][1])
    shares = np.maximum(fits[decay][0] / signal, [0, LEAST_DECAYING])
    persistent, decaying = shares / max(shares.sum(), 1)
    return float(persistent), float(decaying), float(decay)
