"""What readings show with no model: alarms, incidents, and when each meter was last heard."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gridsense_agents.live.clock import Time
from gridsense_env import Problem
from gridsense_env.core.arrays import Ints
from gridsense_env.core.files import Arrays
from gridsense_env.core.units import POSSIBLE_PU

DEADBAND = 0.005  # pu
MOST_CLOSED = 10_000


@dataclass(frozen=True)
class Alarm:
    """A reading outside the problem's limits, or an impossible one, which the agent never sees.

    `zone` is the name of the meter's zone.
    """

    meter_id: int | str
    voltage: float
    kind: Literal["undervoltage", "overvoltage", "impossible"]
    zone: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Incident:
    """One meter's spell beyond a limit, as far as its readings show it.

    `start` and `last_seen` are the times of its first and last reading beyond the limit, and
    `worst` is in pu. `end` is the time of the reading that closed it, or None while it is open.
    """

    meter_id: int | str
    zone: str
    kind: Literal["undervoltage", "overvoltage"]
    start: Time
    last_seen: Time
    worst: float
    end: Time | None


def alarm_of(problem: Problem, meter: int, voltage: float) -> Alarm | None:
    low, high = problem.limits
    if not (voltage < max(low, POSSIBLE_PU[0]) or voltage > min(high, POSSIBLE_PU[1])):
        return None
    meter_id, zone = _names(problem, meter)
    if not POSSIBLE_PU[0] <= voltage <= POSSIBLE_PU[1]:
        return Alarm(meter_id, voltage, "impossible", zone)
    return Alarm(meter_id, voltage, "undervoltage" if voltage < low else "overvoltage", zone)


def _names(problem: Problem, meter: int) -> tuple[int | str, str]:
    return problem.meter_ids.item(meter), str(problem.zone_names[problem.zones[meter]])


@dataclass
class _Spell:
    meter: int
    side: int  # −1 below the limits, and 1 above
    worst: float
    start: float
    last_seen: float
    end: float = math.inf

    def see(self, time: float, voltage: float) -> None:
        self.worst = self.side * max(self.side * self.worst, self.side * voltage)
        self.start, self.last_seen = min(self.start, time), max(self.last_seen, time)


class Sightings:
    """Each meter's latest reading, and the incidents. Times are the agents', in seconds."""

    def __init__(self, problem: Problem, deadband: float) -> None:
        self.problem, self.deadband = problem, deadband
        self.times, self.voltages = np.full((2, problem.n_meters), -np.inf)
        self._open: dict[int, _Spell] = {}
        self._closed: deque[_Spell] = deque(maxlen=MOST_CLOSED)

    def take(self, meter: int, time: float, voltage: float) -> bool:
        """Whether it is news: it has not come before, and nor has a later reading of its meter."""
        (low, high), spell = self.problem.limits, self._open.get(meter)
        side = (voltage > high) - (voltage < low)
        if time < self.times[meter]:
            if side:
                self._take_old(meter, side, time, voltage)
            return False
        if (time, voltage) == (self.times[meter], self.voltages[meter]):
            return False
        self.times[meter], self.voltages[meter] = time, voltage
        if spell and spell.side != side:
            inside = voltage - low if spell.side < 0 else high - voltage
            if side or round(inside, 9) >= self.deadband:
                spell.end = max(time, spell.last_seen)
                self._closed.append(self._open.pop(meter))
        if side:
            spell = self._open.setdefault(meter, _Spell(meter, side, voltage, time, time))
            spell.see(time, voltage)
        return True

    def _take_old(self, meter: int, side: int, time: float, voltage: float) -> None:
        """It joins the incident that is known next after it, or is one that has ended since."""
        own = [one for one in self._spells() if one.meter == meter and time <= one.end]
        spell = min(own, key=lambda one: one.start, default=None)
        if spell and spell.side == side and spell.start - time <= 1.5 * self.problem.round_seconds:
            spell.see(time, voltage)
        else:
            end = max(spell.start, time) if spell else float(self.times[meter])
            self._closed.append(_Spell(meter, side, voltage, time, time, end))

    def rewind(self, now: float) -> None:
        """So that a stamp from a wrong clock does not shut out its meter's next readings."""
        np.minimum(self.times, now, out=self.times)
        for spell in self._open.values():
            spell.start, spell.last_seen = min(spell.start, now), min(spell.last_seen, now)

    def incidents(self, shown: Callable[[float], Time]) -> list[Incident]:
        return [
            Incident(
                *_names(self.problem, one.meter),
                "undervoltage" if one.side < 0 else "overvoltage",
                shown(one.start),
                shown(one.last_seen),
                one.worst,
                None if one.end == math.inf else shown(one.end),
            )
            for one in sorted(self._spells(), key=lambda one: (one.start, one.meter))
        ]

    def arrays(self) -> Arrays:
        spells = np.array([[*vars(one).values()] for one in self._spells()], np.float64)
        return {"latest": np.stack([self.times, self.voltages]), "incidents": spells.reshape(-1, 6)}

    def restore(self, arrays: Arrays, places: Ints) -> None:
        """`places` is each saved meter's index today, or −1 if it has been removed."""
        kept = places >= 0
        self.times[places[kept]], self.voltages[places[kept]] = arrays["latest"][:, kept]
        for meter, side, *rest in arrays["incidents"].tolist():
            spell = _Spell(int(places[int(meter)]), int(side), *rest)
            if spell.meter >= 0 and spell.end == math.inf:
                self._open[spell.meter] = spell
            elif spell.meter >= 0:
                self._closed.append(spell)

    def _spells(self) -> list[_Spell]:
        return [*self._closed, *self._open.values()]
