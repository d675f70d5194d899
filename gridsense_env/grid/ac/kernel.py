"""The fixed-point iteration V = Y⁻¹ (I₀ + conj(S / V)), over many rounds at once.

Y = L D U is factored beforehand, so an iteration is one sweep through L and one back through U.
Each value in a sweep is a pack of `LANES` rounds, with real and imaginary parts apart.
By phase, the sweeps are the same, and legs and regulators give the currents. numba compiles each
case apart, so a small balanced network pays nothing for phases or chunks.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsense_env.core.arrays import Bools, Complexes, Floats, Ints
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.grid.ac.legs import LegTable, add_leg_currents, set_powers
from gridsense_env.grid.ac.phasors import (
    IMAG,
    REAL,
    TILE,
    get,
    minus,
    put,
    squared_size,
)
from gridsense_env.grid.ac.regulators import Taps, add_tap_currents
from gridsense_env.grid.ac.sweeps import (
    Chunks,
    Factors,
    Work,
    iterate_in_chunks,
    set_no_load,
    sweep_currents,
    sweep_voltages,
)
from gridsense_env.grid.packs import LANES, empty_packs, store

TOLERANCE = 1e-9  # pu, on the change of any node's voltage in an iteration
MAX_ITERATIONS = 60
MAX_ITERATIONS_BY_PHASE = 200  # taps and heavily loaded phases settle slowly


class Balanced(NamedTuple):
    """Constant powers (p + jq) × `scale` at the nodes `sites`, and |V| at the nodes `meters`."""

    sites: Ints
    scale: float
    fixed_injection: Complexes
    meters: Ints


class ByPhase(NamedTuple):
    """Ground is one more node, after the last."""

    legs: LegTable
    taps: Taps
    start: Complexes  # each node's voltage before the first iteration
    meters: Ints  # (meters, 2): the nodes that each is across
    scales: Floats  # from a meter's squared voltage to its own pu
    probes: Ints  # the nodes that controls watch
    probed: Complexes = np.empty((0, 0), complex)  # (rounds, probes): it takes their voltages
    source: Floats = np.empty(0)  # each round's factor on the sources' voltages, if any


def solve_rounds(
    factors: Factors, layout: Balanced | ByPhase, p: Floats, q: Floats, out: Floats
) -> Bools:
    """Write the meters' voltages into `out`, for the injections p + jq at the sites.

    A round is read off in the iteration in which it converges, so its result does not depend on
    the rounds beside it. Returns whether each failed to converge.
    """
    nodes, chunks, unsolved = len(factors.no_load), factors.chunks, np.ones(len(p), np.bool_)
    if isinstance(layout, Balanced):
        currents = nodes if chunks is None else chunks.first_trunk + nodes - chunks.bounds[-1]
        _solve(factors, chunks, layout, None, _work(nodes, currents, nodes, 0), p, q, out, unsolved)
    else:
        work = _work(len(layout.legs), nodes + 1, nodes + 1, len(layout.taps.nodes))
        _solve(factors, None, None, layout, work, p, q, out, unsolved)
    return unsolved


@lru_cache(maxsize=1)
def _work(powers: int, currents: int, voltages: int, taps: int) -> Work:
    """Kept, since fresh memory is slow. A kernel holds the GIL, so threads can share it."""
    memory = empty_packs(powers + currents + voltages, 2)  # NumPy asks for huge pages
    power, current, voltage = np.split(memory, [powers, powers + currents])
    small = empty_packs(3, taps, 2), empty_packs(TILE, 1), np.empty(LANES, np.int64)
    return Work(power, current, voltage, *small, empty_packs(1, 1))


@lean_kernel
def _solve(
    factors: Factors,
    chunks: Chunks | None,
    balanced: Balanced | None,
    by_phase: ByPhase | None,
    work: Work,
    p: Floats,
    q: Floats,
    out: Floats,
    unsolved: Bools,
) -> None:
    change, settled, whole = work.scratch, work.lanes, (0, len(factors.no_load), 0, 0)
    for first in range(0, len(p), LANES):
        rounds = slice(first, first + LANES)
        waiting = unsolved[rounds]
        if balanced is not None:
            _set_node_powers(balanced, work.power, p[rounds], q[rounds])
            set_no_load(factors, work, 0 if chunks is None else chunks.bounds[-1], whole[1])
        if by_phase is not None:
            _start_by_phase(by_phase, work, p[rounds], q[rounds], by_phase.source[rounds])
        for iteration in range(MAX_ITERATIONS if by_phase is None else MAX_ITERATIONS_BY_PHASE):
            if by_phase is not None:
                add_leg_currents(by_phase.legs, work.power, work.voltage, work.current)
                add_tap_currents(by_phase.taps, work.taps, work.voltage, work.current)
            store(change, 0, 0, 0.0)
            if chunks is None:
                sweep_currents(factors, balanced, work, whole)
                sweep_voltages(factors, balanced, work, whole, change)
            else:
                iterate_in_chunks(factors, chunks, balanced, work, iteration == 0)
            count, any_waiting = 0, False
            for lane in range(len(waiting)):
                if waiting[lane] and change[0, 0, lane] < TOLERANCE**2:
                    waiting[lane], settled[count] = False, lane
                    count += 1
            if count:
                if balanced is not None:
                    _read_off(work.voltage, settled[:count], balanced.meters, out[rounds], waiting)
                if by_phase is not None:
                    _read_off_ports(work, settled[:count], by_phase, out[rounds], waiting)
                    _probe(work.voltage, settled[:count], by_phase.probes, by_phase.probed[rounds])
                for is_waiting in waiting:
                    any_waiting |= is_waiting
                if not any_waiting:
                    break


@lean_kernel
def _set_node_powers(balanced: Balanced, power: Floats, p: Floats, q: Floats) -> None:
    sites, scale = balanced.sites, balanced.scale
    for node, fixed in enumerate(balanced.fixed_injection):
        put(power, node, (fixed.real, fixed.imag))
    for first in range(0, len(sites), TILE):
        nodes = sites[first : first + TILE]
        for lane in range(len(p)):
            for column, node in enumerate(nodes):
                if node >= 0:
                    power[node, REAL, lane] += scale * p[lane, first + column]
                    power[node, IMAG, lane] += scale * q[lane, first + column]


@lean_kernel
def _start_by_phase(by_phase: ByPhase, work: Work, p: Floats, q: Floats, source: Floats) -> None:
    store(work.source, 0, 0, 1.0)
    for lane in range(len(source)):
        work.source[0, 0, lane] = source[lane]
    for node, voltage in enumerate(by_phase.start):
        put(work.voltage, node, (voltage.real, voltage.imag))
        put(work.current, node, (0.0, 0.0))
    work.taps[:] = 0
    set_powers(by_phase.legs, p, q, work.power)


@lean_kernel
def _read_off(voltage: Floats, lanes: Ints, meters: Ints, out: Floats, unsolved: Bools) -> None:
    for first in range(0, len(meters), TILE):
        nodes = meters[first : first + TILE]
        for lane in lanes:
            row = out[lane, first : first + TILE]
            for column, node in enumerate(nodes):
                row[column] = voltage[node, REAL, lane] ** 2 + voltage[node, IMAG, lane] ** 2
            unsolved[lane] |= not _take_roots(row)


@lean_kernel
def _read_off_ports(
    work: Work, lanes: Ints, by_phase: ByPhase, out: Floats, unsolved: Bools
) -> None:
    voltage, squares = work.voltage, work.scratch
    for first in range(0, len(by_phase.meters), TILE):
        ends = by_phase.meters[first : first + TILE]
        for at in range(len(ends)):
            across = minus(get(voltage, ends[at, 0]), get(voltage, ends[at, 1]))
            store(squares, at, 0, squared_size(across) * by_phase.scales[first + at])
        for lane in lanes:
            row = out[lane, first : first + TILE]
            for column in range(len(row)):
                row[column] = squares[column, 0, lane]
            unsolved[lane] |= not _take_roots(row)


@lean_kernel
def _probe(voltage: Floats, lanes: Ints, nodes: Ints, out: Complexes) -> None:
    for lane in lanes:
        for column, node in enumerate(nodes):
            out[lane, column] = complex(voltage[node, REAL, lane], voltage[node, IMAG, lane])


@lean_kernel
def _take_roots(row: Floats) -> bool:
    """In place. False for a round that settled only by overflowing to NaN."""
    finite = True
    for column in range(len(row)):
        row[column] = np.sqrt(row[column])
        finite &= row[column] < np.inf
    return finite
