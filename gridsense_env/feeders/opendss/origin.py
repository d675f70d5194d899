"""An OpenDSS circuit, kept as vetted commands."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.errors import FeederError
from gridsense_env.feeders.opendss.reference import Blueprint, OpenDssFlow
from gridsense_env.feeders.opendss.syntax import Parameter
from gridsense_env.grid.circuit import PowerFlow
from gridsense_env.grid.wiring import GROUND, Sites


@dataclass(frozen=True, eq=False)
class OpenDssOrigin(Blueprint):
    places: Floats  # of each port; NaN if it has none

    solver = "OpenDSS"
    dynamics = "opendss"

    def reference_flow(self, sites: Sites, meters: Ints) -> PowerFlow:
        return OpenDssFlow(self, sites, meters)

    def edges(self) -> list[tuple[int, int]]:
        ends = self.wiring.ends.tolist()
        port_of = {plus: port for port, (plus, minus) in enumerate(ends) if minus == GROUND}
        pairs = [(port_of.get(a), port_of.get(b)) for a, b in self.circuit.branches.ends.tolist()]
        pairs += [(port_of.get(plus), port) for port, (plus, _) in enumerate(ends)]
        return [(a, b) for a, b in pairs if a is not None and b is not None and a != b]

    def coordinates(self) -> Floats | None:
        """Maps often leave out the buses behind service transformers. They take a neighbour's."""
        places, edges = self.places.copy(), np.array(self.edges(), np.int64).reshape(-1, 2)
        near, far = np.r_[edges, edges[:, ::-1]].T
        while (spreading := np.isfinite(places[near, 0]) & np.isnan(places[far, 0])).any():
            places[far[spreading]] = places[near[spreading]]
        return places if np.isfinite(places).all() else None

    def reconfigured(self, closed: int, opened: int) -> None:
        return None

    def with_resistance(self, ohms: Mapping[str, float]) -> "OpenDssOrigin":
        """Each line ends at spare nodes of its bus. A resistor joins them to the real ones."""
        circuit, commands = self.engine().ActiveCircuit, list(self.commands)
        branches = set(self.circuit.branches.names.tolist())
        for number, (name, extra) in enumerate(ohms.items(), 1):
            circuit.SetActiveElement(name)
            line = circuit.ActiveCktElement
            bus, nodes = line.BusNames[1].partition(".")[0], line.NodeOrder[line.NumConductors :]
            spare = {one: 100 * number + one for one in nodes if f"{name} phase {one}" in branches}
            end, inner, outer = (
                ".".join(map(str, [bus, *numbers]))
                for numbers in ([spare.get(one, one) for one in nodes], spare.values(), spare)
            )
            commands += [
                f"edit {Parameter('', name)} {Parameter('bus2', end)}",
                f"new reactor.gridsense_joint_{number} phases={len(spare)} r={extra!r} x=0 "
                f"{Parameter('bus1', inner)} {Parameter('bus2', outer)}",
            ]
        return replace(self, commands=tuple(commands))

    def to_pandapower(self) -> Any:
        raise FeederError("An OpenDSS feeder has no pandapower network. Use its own files.")
