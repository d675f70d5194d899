"""An OpenDSS circuit, kept as vetted commands, and OpenDSS as the slow reference."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Complexes, Floats, Ids, Ints
from gridsense_env.core.errors import FeederError
from gridsense_env.feeders.opendss.engine import (
    EngineError,
    new_engine,
    node_volts,
    run,
    solve_exactly,
)
from gridsense_env.feeders.opendss.syntax import Parameter
from gridsense_env.grid.circuit import Circuit, PowerFlow, RoundByRound
from gridsense_env.grid.wiring import GROUND, Wiring

_CONSTANT_POWER = "generator phases=1 status=fixed kw=0 kvar=0 vminpu=0 vmaxpu=100 kv="


@dataclass(frozen=True, eq=False)
class OpenDssOrigin:
    commands: tuple[str, ...]  # they name no file, and have run once without a crash
    held: tuple[str, ...]  # controls that stay as the commands leave them
    twins: tuple[str, ...]  # for each leg, the class and properties of a one-phase element like it
    node_names: Ids  # and last the ground's
    node_volts: Floats  # of 1 pu
    places: Floats  # of each port; NaN if it has none
    circuit: Circuit

    solver = "OpenDSS"
    dynamics = "opendss"

    @property
    def wiring(self) -> Wiring:
        assert self.circuit.wiring is not None
        return self.circuit.wiring

    def reference_flow(self, sites: Ints, meters: Ints) -> PowerFlow:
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

    def engine(self) -> Any:
        """A new one that has run the commands."""
        engine = new_engine()
        for command in self.commands:
            with suppress(EngineError):  # only a solve can fail, as it did when first run
                run(engine, command)
        solve_exactly(engine)
        return engine

    def to_pandapower(self) -> Any:
        raise FeederError("An OpenDSS feeder has no pandapower network. Use its own files.")


class OpenDssFlow(RoundByRound):
    """The circuit's own elements stay, and a twin of each leg adds what a round changes.

    Every round starts from the taps, capacitors and voltages at the feeder's own loads, so that
    none depends on those before it.
    """

    def __init__(self, origin: OpenDssOrigin, sites: Ints, meters: Ints) -> None:
        super().__init__(len(meters))
        self._origin, self._meters = origin, meters
        self._legs = origin.wiring.legs.reaching(sites, origin.wiring.scales)
        self._driven = self._legs.driven_by(sites)
        self._swings: Iterator[float] = iter(())

    def swung(self, p_mw: Floats, q_mvar: Floats, source: Floats) -> Floats:
        self._swings = iter(source.tolist())
        voltages = self(p_mw, q_mvar)
        self._swings = iter(())
        return voltages

    def open_model(self) -> Any:
        engine, origin = self._origin.engine(), self._origin
        circuit = engine.ActiveCircuit
        self._set_points = [source.pu for source in circuit.Vsources]
        start = dict(zip(circuit.YNodeOrder, node_volts(engine), strict=True))
        for name in origin.held:
            run(engine, f"disable {Parameter('', name)}")
        twins = list(self._add_twins(engine))
        run(engine, "buildy")
        order = {name.lower(): at for at, name in enumerate(circuit.YNodeOrder)}
        nodes = np.array([order.get(name, -1) for name in origin.node_names])
        volts = np.array([start[name] for name in circuit.YNodeOrder])
        return engine, twins, nodes, volts, _positions(engine)

    def solve(self, model: Any, p_mw: Floats, q_mvar: Floats) -> Floats | None:
        engine, twins, nodes, start, positions = model
        sites, shares, offsets = self._driven
        p, q = np.append(p_mw, 0)[sites], np.append(q_mvar, 0)[sites]
        added = 1000 * (shares.real * p + 1j * shares.imag * q + offsets - self._legs.power)
        for (elements, index, sign), kva in zip(twins, added.tolist(), strict=True):
            elements.idx = index
            elements.kW, elements.kvar = sign * kva.real, sign * kva.imag
        swing = next(self._swings, 1.0)
        for source, pu in zip(engine.ActiveCircuit.Vsources, self._set_points, strict=True):
            source.pu = swing * pu
        for command in positions:
            run(engine, command)
        run(engine, "buildy")
        _set_volts(engine, start)
        try:
            if not solve_exactly(engine):
                return None
        except EngineError:
            return None
        wiring = self._origin.wiring
        ends = wiring.ends[self._meters]
        across = np.append(node_volts(engine), 0)[nodes][ends] @ [1, -1]
        return np.asarray(
            abs(across) / self._origin.node_volts[ends[:, 0]] / wiring.scales[self._meters]
        )

    def _add_twins(self, engine: Any) -> Iterator[tuple[Any, int, int]]:
        """Each one's collection in the engine, its index there, and the sign of an injection."""
        origin, circuit = self._origin, engine.ActiveCircuit
        for leg, port in enumerate(self._legs.ports):
            plus, minus = origin.wiring.ends[port]
            kv = origin.node_volts[plus] * origin.wiring.scales[port] / 1000
            twin = origin.twins[leg] if leg < len(origin.twins) else f"{_CONSTANT_POWER}{kv}"
            kind, properties = twin.split(" ", 1)
            bus = f"{origin.node_names[plus]}.{origin.node_names[minus].rpartition('.')[2]}"
            run(engine, f"new {kind}.gridsense_twin_{leg} {properties} {Parameter('bus1', bus)}")
            elements = circuit.Loads if kind == "load" else circuit.Generators
            yield elements, elements.Count, -1 if kind == "load" else 1


def _positions(engine: Any) -> list[str]:
    """Commands that put back each tap and capacitor that a control may move."""
    circuit = engine.ActiveCircuit
    moved = [(f"transformer.{one.Transformer}", "taps") for one in circuit.RegControls]
    moved += [(f"capacitor.{one.Capacitor}", "states") for one in circuit.CapControls]
    commands = []
    for name, setting in moved:
        if circuit.SetActiveElement(name) < 0:
            circuit.SetActiveElement(name := name.replace("transformer", "autotrans", 1))
        value = circuit.ActiveCktElement.Properties(setting).Val
        commands.append(f"edit {Parameter('', name)} {setting}={value}")
    return commands


def _set_volts(engine: Any, volts: Complexes) -> None:
    """The engine's vector starts with the ground."""
    engine.YMatrix.GetVPointer()[2 : 2 + 2 * len(volts)] = volts.view(float).tolist()
