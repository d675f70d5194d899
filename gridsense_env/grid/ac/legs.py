"""The currents of loads and generators by phase, each by its `wiring.LAW`, a pack at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridsense_env.core.arrays import Floats
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.grid.ac.phasors import IMAG, REAL, TILE, get, minus, plus, put, squared_size
from gridsense_env.grid.packs import Pack, root, where_above
from gridsense_env.grid.wiring import LAW

# A leg's P + jQ over rated² is `offset`, plus `share` of the p and of the q at its `site`.
# `shunt` is the admittance that stands for it in Y, and so is taken back from its current.
# Where its P over rated² is above `constant_above`, it has constant power whatever its law.
LEG = np.dtype(
    [
        ("plus", np.int64),
        ("minus", np.int64),
        ("site", np.int64),
        ("share", complex),
        ("offset", complex),
        ("shunt", complex),
        ("constant_above", float),
        *LAW.descr,
    ]
)
LegTable = NDArray[np.void]


@lean_kernel
def set_powers(legs: LegTable, p: Floats, q: Floats, power: Floats) -> None:
    for row, leg in enumerate(legs):
        put(power, row, (leg.offset.real, leg.offset.imag))
    for first in range(0, len(legs), TILE):
        for lane in range(len(p)):
            for row in range(first, min(first + TILE, len(legs))):
                site, share = legs[row].site, legs[row].share
                if site >= 0:
                    power[row, REAL, lane] += share.real * p[lane, site]
                    power[row, IMAG, lane] += share.imag * q[lane, site]


@lean_kernel
def add_leg_currents(legs: LegTable, power: Floats, voltage: Floats, current: Floats) -> None:
    ground = len(voltage) - 1
    for row in range(len(legs)):
        leg = legs[row]
        u = get(voltage, leg.plus)
        if leg.minus != ground:
            u = minus(u, get(voltage, leg.minus))
        (p, q), size = get(power, row), root(squared_size(u))
        m, inverse = size * (1 / leg.rated), leg.rated / size
        of_p = where_above(
            p, leg.constant_above, inverse * inverse, _factor(leg, leg.p, m, inverse)
        )
        of_q = where_above(
            p, leg.constant_above, inverse * inverse, _factor(leg, leg.q, m, inverse)
        )
        g, b = leg.shunt.real + p * of_p, leg.shunt.imag - q * of_q
        injected = g * u[REAL] - b * u[IMAG], g * u[IMAG] + b * u[REAL]
        put(current, leg.plus, plus(get(current, leg.plus), injected))
        if leg.minus != ground:
            put(current, leg.minus, minus(get(current, leg.minus), injected))


@lean_kernel
def _factor(leg: Any, part: Any, m: Pack, inverse: Pack) -> Pack:
    """The law's g for one `part` of the power."""
    if np.isnan(part.exponent):
        in_range = part.impedance + (part.current + part.power * inverse) * inverse
    else:
        in_range = m if part.exponent == 3 else _power(m, part.exponent - 2)
    g = where_above(m, leg.highest, part.above, in_range)
    g = where_above(m, leg.lowest, g, part.below + part.ramp * inverse)
    return where_above(m, leg.floor, g, leg.under_floor)


@lean_kernel
def _power(m: Pack, exponent: float) -> Pack:
    """By the series of the logarithm and the exponential: to 1e-10 for m from 0.5 to 2."""
    s = (m - 1.0) / (m + 1.0)
    series = s * s * (1 / 21) + 1 / 19
    for odd in range(17, 0, -2):
        series = series * (s * s) + 1 / odd
    eighth = s * series * (exponent / 4)  # of the result's logarithm
    result = eighth * (1 / 10) + 1.0
    for order in range(9, 0, -1):
        result = result * (eighth * (1 / order)) + 1.0
    for _ in range(3):
        result = result * result
    return result
