"""Capacitor banks that switch in steps, and the rule that switches them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridsense_env.core.arrays import Bools, Complexes, Floats, Ints

KINDS = ("voltage", "current", "kvar", "powerfactor", "time")


@dataclass(frozen=True, eq=False)
class Sensor:
    """Reads the "mean", "max" or "min" of |weights V|, which has a row for each phase."""

    weights: Complexes
    statistic: str = "mean"

    def read(self, voltages: Complexes) -> Floats:
        return np.asarray(getattr(np, self.statistic)(abs(voltages @ self.weights.T), axis=1))


@dataclass(frozen=True, eq=False)
class Control:
    """Closes a step when what its `kind` reads passes `on`, and opens one when that passes `off`.

    It reads the voltages V, in pu, at the nodes `watched`.
    """

    kind: str
    on: float  # a leading power factor counts as 2 minus its size
    off: float
    watched: Ints
    volts: Sensor
    amperes: Sensor
    kva: Complexes  # (watched, watched): V kva V̄ flows into the watched terminal
    override: tuple[float, float] | None  # volts below which it closes, and above which it opens
    least_kvar: tuple[float, float]  # for a power factor to close the first step, and a later one
    delays: tuple[float, float, float]  # seconds: to close, to open, and to close again

    def asks(self, voltages: Complexes, is_closed: Bools, hours: Floats) -> tuple[Bools, Bools]:
        """Whether to close a step, and whether to open one, in each round."""
        closes, opens = self._by_kind(voltages, is_closed, hours)
        if self.override is None:
            return closes, opens
        volts = self.volts.read(voltages)
        return closes | (volts < self.override[0]) & ~is_closed, opens | (volts > self.override[1])

    def _by_kind(self, voltages: Complexes, is_closed: Bools, hours: Floats) -> tuple[Bools, Bools]:
        on, off = self.on, self.off
        if self.kind == "time":
            if on < off:
                return (on <= hours) & (hours < off), (hours < on) | (off <= hours)
            return (on <= hours) & (hours < 24), (off <= hours) & (hours < on)
        if self.kind == "voltage":
            volts = self.volts.read(voltages)
            return volts < on, volts > off
        if self.kind == "current":
            amperes = self.amperes.read(voltages)
            return amperes > on, amperes < off
        kva = np.sum(voltages @ self.kva * voltages.conj(), axis=1)
        if self.kind == "kvar":
            return kva.imag > on, kva.imag < off
        size = abs(np.cos(np.angle(kva)))
        factor = np.where(kva.imag < 0, 2 - size, size)
        return (factor < on) & (kva.imag > np.take(self.least_kvar, is_closed)), factor > off


@dataclass(frozen=True, eq=False)
class Capacitor:
    ends: Ints  # (legs, 2): the nodes that each of its phases is across
    changes: Complexes  # (steps + 1, legs): what so many closed steps add to each leg's admittance
    closed: int  # the steps that the circuit's matrix holds
    control: Control

    @property
    def nodes(self) -> Ints:
        return np.append(self.ends, self.control.watched)

    def wanted(self, voltages: Complexes, closed: Ints, hours: Floats) -> Ints:
        """For each round, 1 to close a step, −1 to open one, or 0."""
        closes, opens = self.control.asks(voltages, closed > 0, hours)
        return np.where(opens & (closed > 0), -1, closes & (closed < len(self.changes) - 1))


def next_steps(
    capacitors: Sequence[Capacitor], voltages: Complexes, closed: Ints, opened: Bools, hours: Floats
) -> Ints:
    """`closed` (rounds, capacitors), after those that want to switch and wait least have done so.

    `voltages` are those that each watches, side by side. `opened` marks who opened in this round.
    """
    bounds = np.cumsum([len(one.control.watched) for one in capacitors])
    parts = np.split(voltages, bounds, axis=1)
    wanted = np.column_stack(
        [one.wanted(parts[at], closed[:, at], hours) for at, one in enumerate(capacitors)]
    )
    to_close, to_open, to_close_again = np.array([one.control.delays for one in capacitors]).T
    waits = np.where(wanted < 0, to_open, np.where(opened, to_close_again, to_close))
    waits[wanted == 0] = np.inf
    return np.asarray(closed + wanted * (waits == waits.min(axis=1, keepdims=True)))
