"""The fixed-point iteration V = Y⁻¹ (I₀ + conj(S / V)), over many rounds at once.

Y = L D U is factored beforehand, so an iteration is one sweep through L and one back through U.
Each value in a sweep is a pack of `LANES` rounds, with real and imaginary parts apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridsense_env.arrays import Floats, Ints
from gridsense_env.compiled import kernel
from gridsense_env.grid.packs import LANES, Pack, empty_packs, larger, load, store

Complexes = NDArray[np.complex128]

TOLERANCE = 1e-9  # pu, on the change of any node's voltage in an iteration
MAX_ITERATIONS = 60
POWER, CURRENT, VOLTAGE = 0, 2, 4  # columns of the work array; imaginary parts are in the next


class Triangle(NamedTuple):
    """A unit triangular matrix without its diagonal, in compressed rows."""

    starts: Ints
    columns: Ints
    values: Complexes


class Factors(NamedTuple):
    lower: Triangle
    upper: Triangle
    inverse_pivots: Complexes
    no_load: Complexes  # Y⁻¹ I₀
    offset: Complexes  # U Y⁻¹ I₀: what the sources add in the backward sweep
    fixed_injection: Complexes


def solve_rounds(
    factors: Factors, sites: Ints, scale: float, p: Floats, q: Floats, meters: Ints, out: Floats
) -> Ints:
    """Write |V| at the nodes `meters` into `out`, for injections (p + jq) × scale at `sites`.

    A round is read off in the iteration in which it converges, so its result does not depend on
    the rounds beside it. Returns the rounds that do not converge.
    """
    work = empty_packs(len(factors.no_load), 6)  # NumPy asks for huge pages, and numba does not
    return _solve(factors, work, sites, scale, p, q, meters, out)


@kernel
def _solve(
    factors: Factors,
    work: Floats,
    sites: Ints,
    scale: float,
    p: Floats,
    q: Floats,
    meters: Ints,
    out: Floats,
) -> Ints:
    pending, change = np.ones(len(p), np.bool_), np.empty((1, 1, LANES))
    for first in range(0, len(p), LANES):
        lanes = left = min(LANES, len(p) - first)
        _start(factors, work, sites, scale, p[first : first + lanes], q[first : first + lanes])
        for _ in range(MAX_ITERATIONS):
            _sweep_currents(factors, work)
            _sweep_voltages(factors, work, change)
            for lane in range(lanes):
                if pending[first + lane] and change[0, 0, lane] < TOLERANCE**2:
                    pending[first + lane] = not _read_off(work, lane, meters, out[first + lane])
                    left -= 1
            if left == 0:
                break
    return np.flatnonzero(pending)


@kernel
def _start(factors: Factors, work: Floats, sites: Ints, scale: float, p: Floats, q: Floats) -> None:
    for node in range(len(work)):
        power, voltage = factors.fixed_injection[node], factors.no_load[node]
        _put(work, node, POWER, power.real, power.imag)
        _put(work, node, VOLTAGE, voltage.real, voltage.imag)
    for column, node in enumerate(sites):
        if node >= 0:
            for lane in range(len(p)):
                work[node, POWER, lane] += scale * p[lane, column]
                work[node, POWER + 1, lane] += scale * q[lane, column]


@kernel
def _sweep_currents(factors: Factors, work: Floats) -> None:
    """CURRENT = L⁻¹ conj(S / V)."""
    starts, columns, values = factors.lower
    for node in range(len(work)):
        (p, q), (real, imag) = _get(work, node, POWER), _get(work, node, VOLTAGE)
        inverse = 1.0 / (real * real + imag * imag)
        current = (p * real + q * imag) * inverse, (p * imag - q * real) * inverse
        for entry in range(starts[node], starts[node + 1]):
            current = _plus_product(current, -values[entry], _get(work, columns[entry], CURRENT))
        _put(work, node, CURRENT, *current)


@kernel
def _sweep_voltages(factors: Factors, work: Floats, change: Floats) -> None:
    """VOLTAGE = U⁻¹ (D⁻¹ CURRENT + offset); `change` is each round's largest squared step."""
    starts, columns, values = factors.upper
    store(change, 0, 0, 0.0)
    largest = load(change, 0, 0)
    for node in range(len(work) - 1, -1, -1):
        offset = factors.offset[node].real, factors.offset[node].imag
        new = _plus_product(offset, factors.inverse_pivots[node], _get(work, node, CURRENT))
        for entry in range(starts[node], starts[node + 1]):
            new = _plus_product(new, -values[entry], _get(work, columns[entry], VOLTAGE))
        old = _get(work, node, VOLTAGE)
        real, imag = new[0] - old[0], new[1] - old[1]
        largest = larger(real * real + imag * imag, largest)
        _put(work, node, VOLTAGE, *new)
    store(change, 0, 0, largest)


@kernel
def _read_off(work: Floats, lane: int, meters: Ints, out: Floats) -> bool:
    """False if the round settled only because it overflowed to NaN."""
    for column, node in enumerate(meters):
        out[column] = work[node, VOLTAGE, lane] ** 2 + work[node, VOLTAGE + 1, lane] ** 2
    finite = True
    for column in range(len(out)):
        out[column] = np.sqrt(out[column])
        finite &= out[column] < np.inf
    return finite


@kernel
def _plus_product(z: tuple[Pack, Pack], a: complex, w: tuple[Pack, Pack]) -> tuple[Pack, Pack]:
    """z + a w."""
    return z[0] + a.real * w[0] - a.imag * w[1], z[1] + a.real * w[1] + a.imag * w[0]


@kernel
def _get(work: Floats, node: int, column: int) -> tuple[Pack, Pack]:
    return load(work, node, column), load(work, node, column + 1)


@kernel
def _put(work: Floats, node: int, column: int, real: Pack, imag: Pack) -> None:
    store(work, node, column, real)
    store(work, node, column + 1, imag)
