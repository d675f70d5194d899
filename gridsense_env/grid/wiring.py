"""What a circuit by phase has beyond its matrices: ports, the legs across them, and controls.

A node is one conductor of a bus. A *port* is a pair of nodes that a meter can sit across, and a
*leg* is one phase of a load or generator, across one port. Voltages are in pu of each bus's
line-to-neutral base, and powers are those of one phase.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridsense_env.core.arrays import Bools, Complexes, Floats, Ints
from gridsense_env.grid.capacitors import Capacitor

GROUND = -1
_ROUNDING = 1e-12  # of a power in pu

# At the voltage u, and m = |u| / rated, a leg of power P + jQ injects (g P − j g Q) u / rated².
RESPONSE = np.dtype(
    [
        ("impedance", float),  # in range, g = impedance + current / m + power / m²,
        ("current", float),
        ("power", float),
        ("exponent", float),  # or m^(exponent − 2), unless this is NaN
        ("above", float),  # g above the range
        ("below", float),  # g = below + ramp / m under it
        ("ramp", float),
    ]
)
LAW = np.dtype(
    [
        ("rated", float),
        ("lowest", float),  # m is in range above this,
        ("highest", float),  # and up to this
        ("floor", float),  # up to this m,
        ("under_floor", float),  # g is this. NaN leaves the round to the reference solver
        ("p", RESPONSE),
        ("q", RESPONSE),
    ]
)
Laws = NDArray[np.void]
Response = tuple[float, ...]


def response(
    mix: tuple[float, ...] = (0, 0, 0),
    *,
    exponent: float = np.nan,
    above: float = np.nan,
    below: float = np.nan,
    ramp: float = 0,
) -> Response:
    return *mix, exponent, above, below, ramp


def constant_impedance(count: int) -> Laws:
    part = response((1, 0, 0))
    return np.array(count * [(1, 0, np.inf, 0, 1, part, part)], LAW)


def constant_power(count: int) -> Laws:
    part = response((0, 0, 1))
    return np.array(count * [(1, 0, np.inf, 0, np.nan, part, part)], LAW)


class Sites(NamedTuple):
    """The buses at which rounds inject, and what their powers mean. Elsewhere nothing is injected.

    A `metered` power was measured at the actual voltage, so it is constant. Any other is at the
    rated voltage, and follows its customers' laws. `by_leg`, there is a site for each leg.
    """

    buses: Ints
    metered: Bools | bool = False
    by_leg: bool = False


class Driven(NamedTuple):
    """Each leg injects its offset, and its shares of the p and the q in its column, if not −1."""

    legs: "Legs"
    columns: Ints
    shares: Complexes
    offsets: Complexes
    constant_above: Floats  # the injected p above which it leaves its law for constant power

    def powers(self, p: Floats, q: Floats) -> Complexes:
        p, q = np.append(p, 0)[self.columns], np.append(q, 0)[self.columns]
        return self.shares.real * p + 1j * self.shares.imag * q + self.offsets


@dataclass(frozen=True, eq=False)
class Legs:
    ports: Ints
    power: Complexes  # injected at the rated voltage, in pu
    laws: Laws
    is_load: Bools

    def driven_by(self, sites: Sites, scales: Floats) -> Driven:
        """A load that is given an export stands for PV, so it too has constant power."""
        if sites.by_leg:
            ones = np.ones(len(self.ports), complex)
            return Driven(self, np.arange(len(ones)), ones + 1j, 0 * ones, np.inf * ones.real)
        legs, places = self._reaching(sites.buses, scales), np.full(len(scales), -1)
        places[sites.buses] = np.arange(len(sites.buses))
        columns, (shares, offsets) = places[legs.ports], legs._shares()
        above = np.where(legs.is_load & (legs.power.real <= 0), _ROUNDING, np.inf)
        above[np.append(np.broadcast_to(sites.metered, len(sites.buses)), False)[columns]] = -np.inf
        return Driven(legs, columns, shares * (columns >= 0), offsets * (columns >= 0), above)

    def _shares(self) -> tuple[Complexes, Complexes]:
        """Each leg's shares of its port's p and q, and an offset.

        A port's loads share its injection by their size. Generators beside them keep their
        output, and the loads make up the difference.
        """
        group = np.unique(self.ports, return_inverse=True)[1]
        moves = self.is_load | (np.bincount(group, self.is_load) == 0)[group]

        def shares(sizes: Floats, otherwise: Floats) -> Floats:
            totals = np.bincount(group, sizes * moves)[group]
            return np.where(totals > 0, sizes * moves / np.where(totals > 0, totals, 1), otherwise)

        of_p = shares(abs(self.power.real), shares(np.ones(len(group)), np.zeros(len(group))))
        of_q = shares(abs(self.power.imag), of_p)
        p, q = (np.bincount(group, part)[group] for part in (self.power.real, self.power.imag))
        return of_p + 1j * of_q, self.power - (of_p * p + 1j * of_q * q)

    def _reaching(self, sites: Ints, scales: Floats) -> "Legs":
        """With a leg of constant power at each of `sites` that has none."""
        bare = np.setdiff1d(sites, self.ports)
        laws = constant_power(len(bare))
        laws["rated"] = scales[bare]
        return Legs(
            np.r_[self.ports, bare],
            np.r_[self.power, np.zeros(len(bare))],
            np.r_[self.laws, laws],
            np.r_[self.is_load, np.ones(len(bare), bool)],
        )


@dataclass(frozen=True, eq=False)
class Regulator:
    """A transformer that moves the tap t of one winding, to hold a sensed voltage at 1.

    It senses `of_voltage · V + of_current · I`, with I the currents into its `nodes`.
    To rise above t₀, it needs that voltage to fall short by `slack`, and leaves it so short.
    """

    nodes: Ints
    admittance: Complexes  # among its nodes, at the tap t₀ that the circuit's matrix holds
    tapped: Bools
    of_voltage: Complexes
    of_current: Complexes
    taps: tuple[float, float]  # the lowest and highest t / t₀
    slack: float


@dataclass(frozen=True, eq=False)
class Wiring:
    ends: Ints  # (ports, 2): the two nodes, of which the second may be GROUND
    scales: Floats  # a port's 1 pu: 1 to neutral, √3 between phases, 2 across a split phase
    at_source: Bools
    legs: Legs
    regulators: tuple[Regulator, ...]
    node_buses: Ints  # a number for each node's bus
    operating_point: Complexes  # each node's voltage in some usual round
    capacitors: tuple[Capacitor, ...] = ()  # those that switch
    elements: Mapping[str, Ints] = field(default_factory=dict)  # the legs of each, from OpenDSS

    def incidence(self) -> Any:
        """Sparse, (ports, nodes): from the nodes' voltages to those across the ports."""
        ports, sides = np.nonzero(self.ends != GROUND)
        shape = len(self.ends), len(self.node_buses)
        return sparse.csr_array((1.0 - 2 * sides, (ports, self.ends[ports, sides])), shape)
