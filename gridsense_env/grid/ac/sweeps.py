"""The two sweeps of an iteration: out through L, and back through U.

A feeder too large for any cache would wait on memory. So its outer subtrees are cut into `Chunks`,
and each is iterated twice while it is at hand, with its currents in rows that all of them share.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridsense_env.core.arrays import Complexes, Floats, Ints
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.grid.ac.phasors import Phasor, get, minus, plus_product, put, squared_size
from gridsense_env.grid.packs import larger, load, prefetch, store

AHEAD = 16  # nodes, at which a sweep asks for memory

# The first node, the one after the last, the first's row of currents, and how far ahead to ask
# for memory: 0 for not at all, `AHEAD`, or the distance to the next chunk.
Span = tuple[int, int, int, int]
Latest = tuple[int | np.int64, Phasor]  # the row that a sweep has just written, and its value


class Triangle(NamedTuple):
    """A unit triangular matrix without its diagonal, in compressed rows."""

    starts: NDArray[np.uint64]  # unsigned, so that numba need not allow for negative indices
    columns: Ints
    values: Complexes


class Chunks(NamedTuple):
    """The nodes from each of `bounds` to the next. The rest, after the last, are the trunk.

    Chunks take turns in the first rows of `Work.current`. Those of their rows that the trunk needs
    are `passed` on to the rows from `first_passed`, and the trunk's own follow from `first_trunk`.
    """

    bounds: Ints
    passed_bounds: Ints
    passed: Ints
    first_passed: int
    first_trunk: int


class Factors(NamedTuple):
    chunks: Chunks | None  # None for a feeder that fits in the cache
    lower: Triangle  # its columns are rows of `Work.current`
    upper: Triangle
    inverse_pivots: Complexes
    no_load: Complexes  # Y⁻¹ I₀
    offset: Complexes  # U Y⁻¹ I₀: what the sources add in the backward sweep


class Work(NamedTuple):
    """The first three have a phasor for each node; by phase, `power` has one for each leg."""

    power: Floats
    current: Floats
    voltage: Floats
    taps: Floats  # the regulators' state
    scratch: Floats  # a few packs, of which the first takes an iteration's change
    lanes: Ints
    source: Floats  # by phase, one pack: the factor on the sources' voltages


@lean_kernel
def set_no_load(factors: Factors, work: Work, first: int, stop: int) -> None:
    for node in range(first, stop):
        put(work.voltage, node, (factors.no_load[node].real, factors.no_load[node].imag))


@lean_kernel
def sweep_currents(factors: Factors, balanced: Any, work: Work, span: Span) -> None:
    """current = L⁻¹ conj(S / V); or where `balanced` is None, L⁻¹ current."""
    (first, stop, first_row, ahead), latest = span, _none_yet(work)
    for node in range(first, stop):
        row = node - first + first_row
        if balanced is None:
            current = get(work.current, row)
        else:
            if ahead:
                prefetch(work.power, node + ahead)
            if ahead == AHEAD:
                prefetch(work.current, row + AHEAD)
                prefetch(work.voltage, node + AHEAD)
            (p, q), (real, imag) = get(work.power, node), get(work.voltage, node)
            inverse = 1.0 / (real * real + imag * imag)
            current = (p * real + q * imag) * inverse, (p * imag - q * real) * inverse
        current = _substitute(current, factors.lower, node, work.current, latest)
        put(work.current, row, current)
        latest = row, current


@lean_kernel
def sweep_voltages(factors: Factors, balanced: Any, work: Work, span: Span, change: Floats) -> None:
    """voltage = U⁻¹ (D⁻¹ current + offset). `change` grows to each round's largest squared step."""
    (first, stop, first_row, ahead), latest, largest = span, _none_yet(work), load(change, 0, 0)
    for node in range(stop - 1, first - 1, -1):
        row = node - first + first_row
        offset = factors.offset[node].real, factors.offset[node].imag
        pivot, current = factors.inverse_pivots[node], get(work.current, row)
        if balanced is None:
            source = load(work.source, 0, 0)
            new = plus_product((offset[0] * source, offset[1] * source), pivot, current)
            put(work.current, row, (0.0, 0.0))  # for the next iteration to add to
        else:
            new = plus_product(offset, pivot, current)
            if ahead > AHEAD:
                prefetch(work.voltage, 2 * stop - node)
            elif ahead:
                prefetch(work.current, row - AHEAD)
                prefetch(work.voltage, node - AHEAD)
        new = _substitute(new, factors.upper, node, work.voltage, latest)
        largest = larger(squared_size(minus(new, get(work.voltage, node))), largest)
        put(work.voltage, node, new)
        latest = node, new
    store(change, 0, 0, largest)


@lean_kernel
def _substitute(z: Phasor, triangle: Triangle, node: int, known: Floats, latest: Latest) -> Phasor:
    """z, less the node's row of `triangle` times `known`.

    Along a street each node waits for the one before, whose value is quicker from registers.
    """
    starts, columns, values = triangle
    for entry in range(starts[node], starts[node + 1]):
        row = columns[entry]
        z = plus_product(z, -values[entry], latest[1] if row == latest[0] else get(known, row))
    return z


@lean_kernel
def _none_yet(work: Work) -> Latest:
    unused = load(work.scratch, 0, 0)
    return np.int64(-1), (unused, unused)  # a literal would compile its users twice


@lean_kernel
def iterate_in_chunks(
    factors: Factors, chunks: Chunks, balanced: Any, work: Work, is_first: bool
) -> None:
    """Each chunk twice, of which only the second step counts as change; and then the trunk."""
    change = work.scratch
    for chunk in range(len(chunks.bounds) - 1):
        first, stop, before = chunks.bounds[chunk], chunks.bounds[chunk + 1], load(change, 0, 0)
        span = first, stop, 0, stop - first
        if is_first:
            set_no_load(factors, work, first, stop)
        for _ in range(2):
            store(change, 0, 0, before)
            sweep_currents(factors, balanced, work, span)
            sweep_voltages(factors, balanced, work, span, change)
        for at in range(chunks.passed_bounds[chunk], chunks.passed_bounds[chunk + 1]):
            put(work.current, chunks.first_passed + at, get(work.current, chunks.passed[at]))
    trunk = chunks.bounds[-1], len(factors.no_load), chunks.first_trunk, AHEAD
    sweep_currents(factors, balanced, work, trunk)
    sweep_voltages(factors, balanced, work, trunk, change)
