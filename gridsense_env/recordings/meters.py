"""Ties the names in a recording to a feeder's buses: by id, by name, or through a meter map."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gridsense_env.core.arrays import Complexes, Ints
from gridsense_env.core.errors import listing
from gridsense_env.feeders.feeder import Feeder
from gridsense_env.recordings.meter_table import read_meter_table
from gridsense_env.recordings.names import NAMELESS, as_id, meter_key
from gridsense_env.tables.faults import Faults

_BUS_HEADER = r"\b(bus|node|knoten)(id|name|bar)?\b"


def _load_names(feeder: Feeder) -> Iterator[tuple[str, Ints]]:
    """Each OpenDSS load, and each phase of one as in "a.2", with its legs."""
    if (wiring := feeder.circuit.wiring) is None:
        return
    for element, legs in wiring.elements.items():
        kind, _, name = meter_key(element).partition(".")
        if kind == "load":
            yield name, legs
            for at, bus in enumerate(feeder.bus_ids[wiring.legs.ports[legs]]):
                yield f"{name}.{bus.split('.')[1]}", legs[[at]]


class BusFinder:
    def __init__(self, feeder: Feeder, meter_map: object = None) -> None:
        self._ids = {meter_key(str(bus)): at for at, bus in enumerate(feeder.bus_ids)}
        self._names: dict[str, list[int]] = defaultdict(list)
        for at, name in enumerate(feeder.bus_names):
            self._names[meter_key(str(name))].append(at)
        self._names.pop("", None)
        self._feeder, self._loads = feeder, list(_load_names(feeder))
        for place, (name, _) in enumerate(self._loads, len(feeder.bus_ids)):
            self._names |= {one: [place] for one in (name, f"load.{name}") if one not in self._ids}
        read_map = partial(read_meter_table, noun="bus", header=_BUS_HEADER, is_value=self._is_bus)
        self._map = None if meter_map is None else read_map(meter_map)

    def knows(self, name: str) -> bool:
        return self._is_bus(name) if self._map is None else meter_key(name) in self._map

    def are_bus_ids(self, names: Sequence[str], buses: Sequence[int]) -> bool:
        return self._map is None and all(
            self._ids.get(as_id(name)) == bus for name, bus in zip(names, buses, strict=True)
        )

    def find(self, names: Sequence[str], faults: Faults) -> list[int]:
        """Each meter's position among the feeder's buses; -1 where it is at fault."""
        return [self.buses_of(place)[0] for place in self.places(names, faults)]

    def name_of(self, place: int) -> str:
        ids = self._feeder.bus_ids
        return str(ids[place]) if place < len(ids) else f"load.{self._loads[place - len(ids)][0]}"

    def buses_of(self, place: int) -> list[int]:
        wiring, load = self._feeder.circuit.wiring, place - len(self._feeder.bus_ids)
        if wiring is None or load < 0:
            return [place]
        return [int(bus) for bus in wiring.legs.ports[self._loads[load][1]]]

    def power_besides(self, places: Sequence[int]) -> Complexes:
        """The network's own injection at each bus, without that of `places`."""
        feeder, buses = self._feeder, len(self._feeder.bus_ids)
        power = feeder.p_mw + 1j * feeder.q_mvar
        named = [self._loads[place - buses][1] for place in places if place >= buses]
        if named and feeder.circuit.wiring is not None:
            legs, power = feeder.circuit.wiring.legs, np.zeros_like(power)
            others = np.delete(np.arange(len(legs.ports)), np.concatenate(named))
            np.add.at(power, legs.ports[others], legs.power[others])
        power[[place for place in places if place < buses]] = 0
        return power

    def places(self, names: Sequence[str], faults: Faults) -> list[int]:
        """As `find`, but an OpenDSS load is a place of its own, numbered after the buses.

        'M2.3', a phase of M2, is on that phase of M2's bus if the feeder has it, else on the bus.
        """
        for name in names:
            whole, _, phase = meter_key(name).rpartition(".")
            if self._map and (port := f"{self._map.get(whole)}.{phase}") in self._ids:
                self._map.setdefault(meter_key(name), port)
        wholes = [n if self.knows(n) else re.sub(r"\.[123]$", "", n) for n in names]
        meters = list(dict.fromkeys(wholes))
        buses = dict(zip(meters, self._find(meters, faults), strict=True))
        return [buses[whole] for whole in wholes]

    def _find(self, meters: list[str], faults: Faults) -> list[int]:
        if self._map is None:
            fix = "Use bus ids or bus names, give a meter_map (--meter-map), or ignore them"
            if meters == [NAMELESS]:
                fix = f"The file names no meter, so give its bus: meter_map={{{NAMELESS!r}: 17}}"
            found = self._buses(meters, "Meters", fix, faults)
            counts = Counter(bus for bus in found if bus >= 0)
            if twins := [m for m, bus in zip(meters, found, strict=True) if counts[bus] > 1]:
                faults.add(
                    f"Some of these name the same bus: {listing(twins)}. Spell each bus in one "
                    "way, or give a meter_map if they are different meters."
                )
            return found
        if len(meters) == len(self._map) == 1 and meter_key(meters[0]) not in self._map:
            faults.note(f"Its one meter was taken to be the map's {next(iter(self._map))!r}.")
            meters = list(self._map)
        if absent := [meter for meter in meters if meter_key(meter) not in self._map]:
            faults.add(
                f"The meter map lacks these meters: {listing(absent, 20)}. Add them to it, with "
                "any leading zeros, or list them under the option ignore."
            )
        mapped = {m: self._map[meter_key(m)] for m in meters if meter_key(m) in self._map}
        names = list(mapped.values())
        found = self._buses(names, "Buses in the meter map", "Correct the map", faults)
        buses = dict(zip(mapped, found, strict=True))
        return [buses.get(meter, -1) for meter in meters]

    def _is_bus(self, name: str) -> bool:
        return self._by_id(name) is not None or meter_key(name) in self._names

    def _by_id(self, name: str) -> int | None:
        return self._ids.get(meter_key(name), self._ids.get(as_id(name)))

    def _buses(self, names: Sequence[str], what: str, fix: str, faults: Faults) -> list[int]:
        ids = [[] if (bus := self._by_id(name)) is None else [bus] for name in names]
        named = [self._names.get(meter_key(name), []) for name in names]
        names_fit = all(len(buses) == 1 for buses in named)
        if all(ids):
            if names_fit and named != ids:
                faults.note(
                    f"{what} were matched to bus ids, although they also fit the names of other "
                    "buses. If names were meant, give a meter_map to the ids."
                )
            return [buses[0] for buses in ids]
        if names_fit:
            if any(by_id not in ([], by_name) for by_id, by_name in zip(ids, named, strict=True)):
                faults.note(f"{what} were matched to bus names, since not all are bus ids.")
            return [buses[0] for buses in named]
        found = []
        for name, by_id, by_name in zip(names, ids, named, strict=True):
            prefixed = self._by_id(re.sub(r"^(bus|node)[\s_#-]*", "", meter_key(name)))
            found.append(by_id or by_name or ([] if prefixed is None else [prefixed]))
        if absent := [name for name, buses in zip(names, found, strict=True) if not buses]:
            faults.add(
                f"{what} that match no energised bus of the feeder: "
                f"{listing(dict.fromkeys(absent), 20)}. {fix}."
            )
        if shared := [name for name, buses in zip(names, found, strict=True) if len(buses) > 1]:
            faults.add(f"Several buses have each of these names: {listing(shared)}. Use bus ids.")
        return [buses[0] if len(buses) == 1 else -1 for buses in found]
