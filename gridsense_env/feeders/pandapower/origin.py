"""A pandapower network, kept for what only pandapower can say of it."""

import json
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.feeders.pandapower.newton import NewtonFlow, SequenceFlow
from gridsense_env.grid.circuit import PowerFlow
from gridsense_env.grid.wiring import Sites

PORTS = np.array([".1", ".2", ".3", ".1.2", ".2.3", ".3.1"])  # of a bus, by phase


@dataclass(frozen=True, eq=False)
class PandapowerOrigin:
    pickled_net: bytes  # bytes cannot be changed, and reach a worker without importing pandapower
    buses: Ints  # pandapower's index of each energised bus

    solver = "pandapower's runpp"
    dynamics = "pandapower"

    def to_pandapower(self) -> Any:
        return pickle.loads(self.pickled_net)

    def reference_flow(self, sites: Sites, meters: Ints) -> PowerFlow:
        own = sites._replace(buses=self.buses[sites.buses])
        return NewtonFlow(self.pickled_net, own, self.buses[meters])

    def edges(self) -> list[tuple[int, int]]:
        from pandapower.topology import create_nxgraph

        at = {bus: position for position, bus in enumerate(self.buses.tolist())}
        pairs = create_nxgraph(self.to_pandapower()).edges()
        return [(at[one], at[other]) for one, other in pairs if one in at and other in at]

    def coordinates(self) -> Floats | None:
        try:
            places = self.to_pandapower().bus["geo"][self.buses]
            points = np.array([json.loads(one)["coordinates"][:2] for one in places], np.float64)
        except (KeyError, TypeError, ValueError):
            return None
        return points if points.shape[1:] == (2,) and np.isfinite(points).all() else None

    def reconfigured(self, closed: int, opened: int) -> Any:
        net = self.to_pandapower()
        in_service = net.line.in_service
        if closed not in in_service or opened not in in_service or in_service[closed]:
            return None
        net.line.loc[[closed, opened], "in_service"] = [True, False]
        return net

    def with_resistance(self, ohms: Mapping[str, float]) -> "PandapowerOrigin":
        net = self.to_pandapower()
        columns = net.line.columns.intersection(["r_ohm_per_km", "r0_ohm_per_km"])
        for name, extra in ohms.items():
            line = net.line.loc[int(name.removeprefix("line "))]
            net.line.loc[line.name, columns] += extra * line.parallel / line.length_km
        return replace(self, pickled_net=pickle.dumps(net))


@dataclass(frozen=True, eq=False)
class PhasesOrigin:
    """The same by phase. Each port is one of the `PORTS` of one of the `balanced` buses."""

    balanced: PandapowerOrigin
    buses: Ints
    kinds: Ints

    solver = "pandapower's runpp_3ph"
    dynamics = "pandapower"

    def to_pandapower(self) -> Any:
        return self.balanced.to_pandapower()

    def reference_flow(self, sites: Sites, meters: Ints) -> PowerFlow:
        ports = np.c_[self.balanced.buses[self.buses], self.kinds]
        return SequenceFlow(self.balanced.pickled_net, ports[sites.buses], ports[meters])

    def edges(self) -> list[tuple[int, int]]:
        first = np.flatnonzero(self.kinds == 0).tolist()
        pairs = [(first[one], first[other]) for one, other in self.balanced.edges()]
        lines = [(one + phase, other + phase) for one, other in pairs for phase in range(3)]
        between_phases = np.flatnonzero(self.kinds >= 3).tolist()
        return lines + [
            (first[self.buses[at]] + int(self.kinds[at]) - 3, at) for at in between_phases
        ]

    def coordinates(self) -> Floats | None:
        points = self.balanced.coordinates()
        return None if points is None else points[self.buses]

    def reconfigured(self, closed: int, opened: int) -> Any:
        return self.balanced.reconfigured(closed, opened)

    def with_resistance(self, ohms: Mapping[str, float]) -> "PhasesOrigin":
        return replace(self, balanced=self.balanced.with_resistance(ohms))
