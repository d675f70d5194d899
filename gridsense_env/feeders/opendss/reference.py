"""OpenDSS as the slow reference."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Floats, Ids, Ints
from gridsense_env.feeders.opendss.elements import Element
from gridsense_env.feeders.opendss.engine import (
    EngineError,
    node_volts,
    rebuilt_engine,
    run,
    solve_exactly,
    update_admittances,
)
from gridsense_env.feeders.opendss.syntax import Parameter
from gridsense_env.grid.circuit import Circuit, RoundByRound, Rounds
from gridsense_env.grid.wiring import Driven, Sites, Wiring

_CONSTANT_POWER = "generator phases=1 status=fixed kw=0 kvar=0 vminpu=0 vmaxpu=100 kv="
# At their usual tolerances, where inverters end up depends on the round before.
_SETTLED_INVERTERS = (
    "batchedit invcontrol..* "
    "varchangetolerance=1e-4 activepchangetolerance=1e-4 voltagechangetolerance=1e-6"
)
_IDEAL_PV = "effcurve=gridsense_flat p-tcurve=gridsense_flat %cutin=1e-6 %cutout=1e-6"

Positions = dict[str, list[str]]  # for each element, the commands that put it back
Setter = Callable[[str, complex], complex]  # gives a named element kVA, and says how much it took


@dataclass(frozen=True, eq=False)
class Blueprint:
    """What it takes to build the circuit in an engine again."""

    commands: tuple[str, ...]  # they name no file, and have run once without a crash
    held: tuple[str, ...]  # controls that stay as the commands leave them
    twins: tuple[str, ...]  # for each leg, the class and properties of a one-phase element like it
    inverters: frozenset[str]  # the PV systems that a control may curtail
    node_names: Ids  # and last the ground's
    node_volts: Floats  # of 1 pu
    circuit: Circuit

    @property
    def wiring(self) -> Wiring:
        assert self.circuit.wiring is not None
        return self.circuit.wiring

    def engine(self) -> Any:
        """A new one that has solved the snapshot."""
        solve_exactly(engine := rebuilt_engine(self.commands))
        return engine


class OpenDssFlow(RoundByRound):
    """Each round starts from the voltages, taps and capacitors at the feeder's own loads.

    In an episode, capacitors start where the round before left them; by leg, so do taps.
    """

    moves_sources = True

    def __init__(self, blueprint: Blueprint, sites: Sites, meters: Ints) -> None:
        super().__init__(len(meters))
        self._blueprint, self._meters, self._keeps_taps = blueprint, meters, sites.by_leg
        self._driven = blueprint.wiring.legs.driven_by(sites, blueprint.wiring.scales)

    def open_model(self) -> "_Model":
        return _Model(self._blueprint, self._driven)

    def solve_round(self, model: "_Model", one: Rounds) -> Floats | None:
        memory = {} if one.memory is None else one.memory
        model.inject(one.p_mw[0], one.q_mvar[0])
        model.start(one, memory.get("positions", {}))
        try:
            if not solve_exactly(model.engine):
                return None
        except EngineError:
            return None
        if one.memory is not None:
            memory["positions"] = _positions(model.engine, with_taps=self._keeps_taps)
        wiring = self._blueprint.wiring
        ends = wiring.ends[self._meters]
        across = np.append(node_volts(model.engine), 0)[model.nodes][ends] @ [1, -1]
        return np.asarray(
            abs(across) / self._blueprint.node_volts[ends[:, 0]] / wiring.scales[self._meters]
        )


class _Model:
    """The circuit's own elements stay, and two twins of each leg add what a round changes.

    One twin follows the leg's law, and the other draws constant power. No control knows of a
    twin, so what one watches or curtails is itself given the power, and an idle generator is off.
    """

    def __init__(self, blueprint: Blueprint, driven: Driven) -> None:
        self.engine, self._blueprint, self._driven = blueprint.engine(), blueprint, driven
        engine, circuit = self.engine, self.engine.ActiveCircuit
        volts = dict(zip(circuit.YNodeOrder, node_volts(engine), strict=True))
        self._set_points = [source.pu for source in circuit.Vsources]
        self._own, self._given = driven.legs.power.copy(), dict[str, tuple[Ints, Setter]]()
        run(engine, _SETTLED_INVERTERS)
        run(engine, "new xycurve.gridsense_flat npts=2 xarray=[0 1] yarray=[1 1]")
        for name in blueprint.held:
            run(engine, f"disable {Parameter('', name)}")
        watched = {one.MonitoredObj.lower() for one in circuit.CapControls}
        is_idle = (driven.columns < 0) | np.isneginf(driven.constant_above)
        for name, legs in blueprint.wiring.elements.items():
            if is_idle[legs].all() and not name.startswith("load."):
                run(engine, f"disable {Parameter('', name)}")
                self._own[legs] = 0
            elif name in blueprint.inverters or (name in watched and name.startswith("pvsystem.")):
                run(engine, f"edit {Parameter('', name)} {_IDEAL_PV}")
                self._given[name] = legs, self._offer
            elif name in watched and self._own[legs].real.any():
                element = Element(circuit, name)
                size = complex(element.number("kw"), element.number("kvar"))
                self._given[name] = legs, partial(self._scale, size, 1000 * self._own[legs].sum())
        all_legs = range(len(self._own))
        self._twins = [self._twin(leg, by_law) for by_law in (True, False) for leg in all_legs]
        self._added = np.zeros(len(self._twins), complex)
        update_admittances(engine)
        order = {name.lower(): at for at, name in enumerate(circuit.YNodeOrder)}
        self.nodes = np.array([order.get(name, -1) for name in blueprint.node_names])
        self._volts = np.array([volts[name] for name in circuit.YNodeOrder])
        self._positions = _positions(engine, with_taps=True)

    def inject(self, p_mw: Floats, q_mvar: Floats) -> None:
        power = self._driven.powers(p_mw, q_mvar)
        constant = power * (power.real > self._driven.constant_above)
        by_law = power - constant
        for name, (legs, give) in self._given.items():
            self._own[legs] = give(name, 1000 * by_law[legs].sum()) / 1000 / len(legs)
        added = 1000 * np.r_[by_law - self._own, constant]
        for twin in np.flatnonzero(added != self._added).tolist():
            elements, index, sign = self._twins[twin]
            elements.idx = index
            elements.kW, elements.kvar = sign * added[twin].real, sign * added[twin].imag
        self._added = added

    def start(self, one: Rounds, positions: Positions) -> None:
        circuit, swing = self.engine.ActiveCircuit, 1 if one.source is None else one.source[0]
        circuit.Solution.dblHour = 0 if one.hours is None else one.hours[0]
        for source, pu in zip(circuit.Vsources, self._set_points, strict=True):
            source.pu = swing * pu
        for commands in (self._positions | positions).values():
            for command in commands:
                run(self.engine, command)
        run(self.engine, "buildy")
        # The engine's vector starts with the ground.
        start = self._volts.view(float).tolist()
        self.engine.YMatrix.GetVPointer()[2 : 2 + len(start)] = start

    def _offer(self, name: str, kva: complex) -> complex:
        """Sets the sun of a PV system, and returns as much of `kva` as its ratings allow."""
        pv = Element(self.engine.ActiveCircuit, name)
        peak, rating = pv.number("pmpp"), pv.number("kva")
        most_kw = peak * pv.number("%pmpp") / 100
        kva *= min(1, most_kw / kva.real, rating / abs(kva)) if kva.real > 0 else 0
        power_factor = float(np.copysign(kva.real / abs(kva), kva.imag)) if kva.imag else 1
        settings = f"irradiance={float(kva.real / (peak or 1))!r} pf={power_factor!r}"
        run(self.engine, f"edit {Parameter('', name)} {settings}")
        return kva

    def _scale(self, size: complex, own: complex, name: str, kva: complex) -> complex:
        """Sets the kW and kvar of an element that injects `own` at its `size`."""
        of_p, of_q = kva.real / own.real, kva.imag / own.imag if own.imag else 0
        settings = f"kw={float(of_p * size.real)!r} kvar={float(of_q * size.imag)!r}"
        run(self.engine, f"edit {Parameter('', name)} {settings}")
        return complex(kva.real, of_q * own.imag)

    def _twin(self, leg: int, by_law: bool) -> tuple[Any, int, int]:
        """Its collection in the engine, its index there, and the sign of an injection."""
        blueprint, circuit = self._blueprint, self.engine.ActiveCircuit
        port = self._driven.legs.ports[leg]
        plus, minus = blueprint.wiring.ends[port]
        kv = blueprint.node_volts[plus] * blueprint.wiring.scales[port] / 1000
        has_law = by_law and leg < len(blueprint.twins)
        kind, properties = (blueprint.twins[leg] if has_law else f"{_CONSTANT_POWER}{kv}").split(
            " ", 1
        )
        bus = f"{blueprint.node_names[plus]}.{blueprint.node_names[minus].rpartition('.')[2]}"
        elements = circuit.Loads if kind == "load" else circuit.Generators
        name = f"{kind}.gridsense_twin_{elements.Count}"
        run(self.engine, f"new {name} {properties} {Parameter('bus1', bus)}")
        return elements, elements.Count, -1 if kind == "load" else 1


def _positions(engine: Any, *, with_taps: bool) -> Positions:
    """Of each capacitor that a control may move, and perhaps of each tap."""
    circuit, positions = engine.ActiveCircuit, {}
    for control, bank in [(one.Name, one.Capacitor) for one in circuit.CapControls]:
        element = Element(circuit, f"capacitor.{bank}")
        target, is_open = Parameter("", element.name), element.active.IsOpen(1, 0)
        positions[element.name] = [
            f"edit {target} states={element['states']}",
            f"edit {Parameter('', f'capcontrol.{control}')} reset=yes",  # forgets when it opened
            f"{'open' if is_open else 'close'} {target} 1",
        ]
    for name in [one.Transformer for one in circuit.RegControls] if with_taps else ():
        kind = (
            "transformer" if circuit.SetActiveElement(f"transformer.{name}") >= 0 else "autotrans"
        )
        element = Element(circuit, f"{kind}.{name}")
        positions[element.name] = [f"edit {Parameter('', element.name)} taps={element['taps']}"]
    return positions
