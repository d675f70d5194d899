"""The fixed-point iteration V = Y⁻¹ (I₀ + conj(S / V)), over many rounds at once.

Y = L D U is factored beforehand, so an iteration is one sweep through L and one back through U.
Each inner loop runs over rounds, with real and imaginary parts apart, so that it compiles to SIMD.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridsense_env.arrays import Floats, Ints
from gridsense_env.compiled import kernel

Complexes = NDArray[np.complex128]

TOLERANCE = 1e-9  # pu, on the change of any node's voltage in an iteration
MAX_ITERATIONS = 60
LANES = 32  # rounds solved together
POWER, CURRENT, VOLTAGE = 0, 2, 4  # rows of the work array; imaginary parts are in the next row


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


@kernel
def solve_rounds(
    factors: Factors, sites: Ints, scale: float, p: Floats, q: Floats, meters: Ints, out: Floats
) -> None:
    """Write |V| at the nodes `meters` into `out`, for injections (p + jq) × scale at `sites`.

    A round is read off in the iteration in which it converges, so its result does not depend on
    the rounds beside it. The row of one that does not converge is left as it was.
    """
    work = np.empty((len(factors.no_load), 6, LANES))
    change = np.empty(LANES)
    for first in range(0, len(p), LANES):
        lanes = min(LANES, len(p) - first)
        _start(factors, work, lanes)
        for column, node in enumerate(sites):
            if node >= 0:
                for k in range(lanes):
                    work[node, POWER, k] += scale * p[first + k, column]
                    work[node, POWER + 1, k] += scale * q[first + k, column]
        pending = np.ones(lanes, dtype=np.bool_)
        for _ in range(MAX_ITERATIONS):
            _sweep_currents(factors, work, lanes)
            _sweep_voltages(factors, work, lanes, change)
            settled = np.flatnonzero(pending & (change[:lanes] < TOLERANCE**2))
            if len(settled):
                for column, node in enumerate(meters):
                    for lane in settled:
                        real, imag = work[node, VOLTAGE, lane], work[node, VOLTAGE + 1, lane]
                        out[first + lane, column] = np.sqrt(real * real + imag * imag)
                pending[settled] = False
                if not pending.any():
                    break


@kernel
def _start(factors: Factors, work: Floats, lanes: int) -> None:
    for node in range(len(work)):
        power, voltage = factors.fixed_injection[node], factors.no_load[node]
        for k in range(lanes):
            work[node, POWER, k], work[node, POWER + 1, k] = power.real, power.imag
            work[node, VOLTAGE, k], work[node, VOLTAGE + 1, k] = voltage.real, voltage.imag


@kernel
def _sweep_currents(factors: Factors, work: Floats, lanes: int) -> None:
    """CURRENT = L⁻¹ conj(S / V)."""
    starts, columns, values = factors.lower
    for node in range(len(work)):
        for k in range(lanes):
            p, q = work[node, POWER, k], work[node, POWER + 1, k]
            real, imag = work[node, VOLTAGE, k], work[node, VOLTAGE + 1, k]
            inverse = 1 / (real * real + imag * imag)
            work[node, CURRENT, k] = (p * real + q * imag) * inverse
            work[node, CURRENT + 1, k] = (p * imag - q * real) * inverse
        for entry in range(starts[node], starts[node + 1]):
            other, a = columns[entry], values[entry]
            for k in range(lanes):
                real, imag = work[other, CURRENT, k], work[other, CURRENT + 1, k]
                work[node, CURRENT, k] -= a.real * real - a.imag * imag
                work[node, CURRENT + 1, k] -= a.real * imag + a.imag * real


@kernel
def _sweep_voltages(factors: Factors, work: Floats, lanes: int, change: Floats) -> None:
    """VOLTAGE = U⁻¹ (D⁻¹ CURRENT + offset); `change` is each round's largest squared step."""
    starts, columns, values = factors.upper
    change[:] = 0
    new = np.empty((2, LANES))
    for node in range(len(work) - 1, -1, -1):
        d, offset = factors.inverse_pivots[node], factors.offset[node]
        for k in range(lanes):
            real, imag = work[node, CURRENT, k], work[node, CURRENT + 1, k]
            new[0, k] = offset.real + d.real * real - d.imag * imag
            new[1, k] = offset.imag + d.real * imag + d.imag * real
        for entry in range(starts[node], starts[node + 1]):
            other, a = columns[entry], values[entry]
            for k in range(lanes):
                real, imag = work[other, VOLTAGE, k], work[other, VOLTAGE + 1, k]
                new[0, k] -= a.real * real - a.imag * imag
                new[1, k] -= a.real * imag + a.imag * real
        for k in range(lanes):
            real, imag = new[0, k] - work[node, VOLTAGE, k], new[1, k] - work[node, VOLTAGE + 1, k]
            step = real * real + imag * imag
            change[k] = step if step > change[k] else change[k]
            work[node, VOLTAGE, k], work[node, VOLTAGE + 1, k] = new[0, k], new[1, k]
