"""Each meter's usual voltage and its spread, by the time of day.

A meter borrows what it lacks from the nearest well-measured meter on the feeder, or from the
average of all such meters. Where nothing is missing, nothing is borrowed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense_env import Problem
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.core.units import DAY
from gridsense_env.grid.circuit import SOURCE

SLOTS = 96  # of the day
LEAST_SMOOTHING, DAY_SMOOTHING = 2.0, 24.0  # of the mean, in slots: at least, and for one day
SCALE_SMOOTHING = 4.0
SIGMA_FLOOR = 1e-4  # pu: constant loads would otherwise switch exploration off
BORROWED_MEAN, BORROWED_SCALE = 1.0, 4.0  # what a lender's profile weighs, in readings
ALL = -1  # as a lender: the average of the well-measured meters


@dataclass(frozen=True, eq=False)
class Profile:
    """`mean` and `scale` are (slots, meters), in pu. `z` is the history in those terms, or NaN."""

    mean: Floats
    scale: Floats
    z: Floats

    @property
    def unseen_scale(self) -> Floats:
        """A new episode strays further from a fitted mean than those that it was fitted to."""
        episodes = np.maximum((~np.isnan(self.z).all(axis=1)).sum(axis=0), 1)
        return np.asarray(self.scale * np.sqrt((episodes + 1) / np.maximum(episodes - 1, 1)))


class Usual(NamedTuple):
    """A fitted prior's arrays, as kernels take them."""

    mean: Floats
    scale: Floats
    shares: Floats  # of z's variance: persistent, decaying and white
    farthest: Floats  # (meters,): the largest |z| that is no change for good


def slot_of(time: Floats | float) -> Ints:
    slots: Ints = (np.asarray(time) % DAY * SLOTS // DAY).astype(np.int64) % SLOTS
    return slots


@lean_kernel
def slot_at(time: float) -> int:
    """`slot_of` one time, for kernels."""
    return int(time % DAY * SLOTS // DAY) % SLOTS


def smoothing_for(problem: Problem, measured: Bools) -> float:
    """The fewer days a history has, the more of a day's own accidents must be smoothed away."""
    times = problem.history_times()[0]
    seconds = times[1] - times[0] if len(times) > 1 else problem.round_seconds
    days = measured.any(axis=-1).sum() * seconds / DAY
    return max(LEAST_SMOOTHING, DAY_SMOOTHING / float(np.sqrt(max(days, 0.5))))


def usual_step(measured: Bools) -> int:
    """The commonest number of rounds from one of a meter's readings to its next."""
    steps = np.diff(np.flatnonzero(measured.transpose(0, 2, 1)))
    return int(np.bincount(steps).argmax()) if len(steps) else 1


def fit_profile(
    history: Floats, slots: Ints, lenders: Ints | None = None, smoothing: float = LEAST_SMOOTHING
) -> Profile:
    """`history` is (episodes, rounds, meters), with NaN for a gap but at least one reading.

    `smoothing` is the mean's, in slots. The scale's is at least `SCALE_SMOOTHING`.
    """
    measured = ~np.isnan(history)
    lenders = np.full(history.shape[-1], ALL) if lenders is None else lenders
    if is_whole := measured.all():
        mean = _sums(history, slots, smoothing) / _weights(slots, smoothing)
    else:
        mean = _patchy_mean(np.nan_to_num(history), measured, slots, lenders, smoothing)
    z = mean[slots]
    np.subtract(history, z, out=z)
    if is_whole:
        variance = _sums(z**2, slots, max(SCALE_SMOOTHING, smoothing)) / _weights(
            slots, max(SCALE_SMOOTHING, smoothing)
        )
    else:
        squares = np.square(z, np.zeros_like(z), where=measured)
        variance = _patchy_variance(
            squares, measured, slots, lenders, max(SCALE_SMOOTHING, smoothing)
        )
    scale = np.sqrt(variance + SIGMA_FLOOR**2)
    for episode, own in zip(z, slots, strict=True):
        episode /= scale[own]
    return Profile(mean, scale, z)


def well_measured(measured: Bools) -> Bools:
    """The meters with at least half as many readings as any."""
    counts = measured.sum(axis=(0, 1))
    return np.asarray(2 * counts >= counts.max())


def lenders_of(problem: Problem, measured: Bools) -> Ints:
    """For each other meter, the well-measured one with the least resistance between them."""
    able, lenders = well_measured(measured), np.full(problem.n_meters, ALL)
    if able.all() or problem.feeder is None:
        return lenders
    from scipy.sparse.csgraph import dijkstra

    tree, nodes = problem.feeder.tree, problem.feeder.meter_nodes
    below = np.flatnonzero(tree.parent != SOURCE)  # no path leads through a source
    lines = sparse.csr_array((tree.r[below], (below, tree.parent[below])), (tree.n_nodes,) * 2)
    if len(lending := np.flatnonzero(able & (nodes != SOURCE))):
        meter_at = dict(zip(nodes[lending].tolist(), lending.tolist(), strict=True))
        *_, nearest = dijkstra(
            lines, False, list(meter_at), return_predecessors=True, min_only=True
        )
        for meter in np.flatnonzero(~able & (nodes != SOURCE)):
            lenders[meter] = meter_at.get(nearest[nodes[meter]], ALL)
    return lenders


def _patchy_mean(
    history: Floats, measured: Bools, slots: Ints, lenders: Ints, smoothing: float
) -> Floats:
    """The lender gives the day's shape, and the meter's own readings its level."""
    sums, weights, lent, lacking = _lend(history, measured, slots, lenders, smoothing)
    lent += (sums - weights * lent).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    borrowed = BORROWED_MEAN * lacking
    return np.asarray((sums + borrowed * lent) / (weights + borrowed))


def _patchy_variance(
    squares: Floats, measured: Bools, slots: Ints, lenders: Ints, smoothing: float
) -> Floats:
    sums, weights, lent, lacking = _lend(squares, measured, slots, lenders, smoothing)
    lent += SIGMA_FLOOR**2
    own, expected = sums.sum(axis=0), (weights * lent).sum(axis=0)
    alike = BORROWED_SCALE * _smoothing(smoothing)[0].sum() * lent.mean(axis=0)
    lent *= (own + alike) / (expected + alike)
    borrowed = BORROWED_SCALE * lacking
    return np.asarray((sums + borrowed * lent) / (weights + borrowed))


def _lend(
    values: Floats, measured: Bools, slots: Ints, lenders: Ints, smoothing: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """By slot and meter: its sum and weight, its lender's mean, and the share that it lacks.

    `values` are 0 where nothing was measured.
    """
    sums = _sums(values, slots, smoothing)
    weights = _sums(measured, slots, smoothing)
    means = sums / np.maximum(weights, 1e-300)
    average = means[:, well_measured(measured)].mean(axis=1, keepdims=True)
    lent = np.where(lenders == ALL, average, means[:, lenders])
    return sums, weights, lent, np.maximum(1 - weights / _weights(slots, smoothing), 0)


def _sums(values: Floats | Bools, slots: Ints, smoothing: float) -> Floats:
    """Weighted sums around each slot, as (slots, meters)."""
    rounds = np.arange(slots.size)
    member = sparse.csr_array((np.ones(slots.size), (slots.ravel(), rounds)), (SLOTS, slots.size))
    return np.asarray(_smoothing(smoothing) @ (member @ values.reshape(slots.size, -1)))


def _weights(slots: Ints, smoothing: float) -> Floats:
    return _sums(np.ones(slots.size), slots, smoothing)


def _smoothing(width: float) -> Floats:
    """Never quite 0, so that a slot that the history does not reach gets the overall mean."""
    apart = (np.subtract.outer(np.arange(SLOTS), np.arange(SLOTS)) + SLOTS / 2) % SLOTS - SLOTS / 2
    return np.asarray(np.exp(-0.5 * (apart / width) ** 2) + 1e-6)
