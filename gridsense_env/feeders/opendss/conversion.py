"""From a solved OpenDSS circuit to a `Network` in pu."""

import re
import sys
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridsense_env.core.arrays import Bools, Complexes, Floats, Ints
from gridsense_env.core.errors import FeederError, listing
from gridsense_env.core.units import POSSIBLE_PU
from gridsense_env.feeders.network import Network
from gridsense_env.feeders.opendss.capacitors import capacitors_of
from gridsense_env.feeders.opendss.elements import (
    CUSTOMERS,
    NO_GROWTH,
    Element,
    Leg,
    enabled_elements,
    growth_factors,
    legs_of,
    regulator_of,
)
from gridsense_env.feeders.opendss.engine import (
    as_complex,
    solve_exactly,
    unsolved_engine,
    voltage_changes,
)
from gridsense_env.feeders.opendss.nodes import TRANSFORMERS, WATTS, Block, Nodes
from gridsense_env.feeders.opendss.opened import disconnect
from gridsense_env.feeders.opendss.origin import OpenDssOrigin
from gridsense_env.feeders.opendss.script import Script
from gridsense_env.feeders.opendss.services import nominal_volts
from gridsense_env.grid.capacitors import Capacitor
from gridsense_env.grid.circuit import Circuit
from gridsense_env.grid.wiring import GROUND, LAW, Legs, Regulator, Wiring

_LINEAR = (*TRANSFORMERS, "line", "capacitor", "reactor", "fault", "gictransformer")
_PROTECTION = ("fuse", "relay", "recloser", "swtcontrol")
_PASSIVE = ("monitor", "energymeter", "sensor", *_PROTECTION)
_DEAD = 0.05  # of a load's rated voltage, and of its bus's
_NOT_FINITE = re.compile(r"(?i) (?!bus)([^ =]+)=(?:[\[(][^=]*?)?[-+]?\b(nan|inf(?:inity)?)\b")


@dataclass
class _Parts:
    """What the elements give, in volts and amperes. Nodes are the engine's, and the ground −1."""

    current: Complexes
    blocks: list[Block] = field(default_factory=list)
    legs: list[Leg] = field(default_factory=list)
    regulators: dict[str, Regulator] = field(default_factory=dict)  # by their transformers
    capacitor_controls: list[str] = field(default_factory=list)
    held: list[str] = field(default_factory=list)  # controls that the reference switches off
    unmodelled: list[str] = field(default_factory=list)


def from_script(script: Script, name: str, follow: bool) -> Network:
    """`follow` lets the controls act in each round. Otherwise they stay as the first solve ends."""
    print("once it was read", file=sys.stderr)
    engine = script.engine
    if engine.NumCircuits == 0:
        raise FeederError("it has no New Circuit. Give the master file, which names the others.")
    script.add(f"new growthshape.{NO_GROWTH} npts=1 year=[1] mult=[1]")
    notices = [*disconnect(script)]
    script.solve()
    notices += disconnect(script)  # those that a switch has opened in that solve
    converged, nodes = solve_exactly(engine), Nodes(engine)
    if not converged:
        _check_numbers(script.commands)
    parts = _gather(engine.ActiveCircuit, nodes, follow)
    legs = [replace(leg, ends=leg.ends[::-1]) if leg.ends[0] < 0 else leg for leg in parts.legs]
    if not converged:
        moves = np.append(voltage_changes(engine, "solve miniterations=1 maxiterations=1"), 0)
        worst = max(
            legs, key=lambda leg: abs(moves[[*leg.ends]] @ [1, -1]) / leg.law["rated"], default=None
        )
        raise FeederError(
            "the power flow does not converge at its own loads"
            + (f", least of all at {worst.element}. " if worst else ". ")
            + "Check that loads are in kW, and the lengths and units of the lines."
        )
    leg_ends = np.array([leg.ends for leg in legs], np.int64).reshape(-1, 2)
    laws = np.array([leg.law for leg in legs], LAW)
    nominal = nominal_volts(nodes, leg_ends, laws["rated"], parts.blocks, script.commands)
    _check(legs, leg_ends, nominal, nodes)

    capacitors = _followed_capacitors(script, parts, nodes)
    inverters = _uncontrolled_pv(script, parts)

    own = [(node, GROUND) for node in np.flatnonzero(nodes.is_live & nodes.has_base).tolist()]
    pairs = {frozenset(pair): pair for pair in [*own, *(leg.ends for leg in legs)][::-1]}
    ends = np.array(sorted(pairs.values(), key=lambda e: (nodes.buses[e[0]], nodes.port_id(*e))))
    if len(ends) == 0:
        raise FeederError("no bus has a voltage base. Add Set VoltageBases and CalcVoltageBases.")
    port_of = {frozenset(pair): port for port, pair in enumerate(ends.tolist())}
    ports = np.array([port_of[frozenset(leg.ends)] for leg in legs], np.int64)
    scales = nodes.scales(ends)
    refitted = ~np.isclose(nominal, (scales * nodes.base[ends[:, 0]])[ports])
    scales[ports[refitted]] = (nominal / nodes.base[leg_ends[:, 0]])[refitted]
    laws["rated"] /= nodes.base[ends[ports, 0]]
    power = np.array([inverters.get(leg.element, leg.power) for leg in legs], complex) / WATTS
    is_load = np.array([leg.element.startswith("load.") for leg in legs], bool)

    admittance = nodes.admittance(parts.blocks)
    sources = np.concatenate([at[0] for kind, at, _ in parts.blocks if kind.startswith("vsource.")])
    kept = _supplied(admittance, ends, sources)
    new = np.full(len(nodes.names), GROUND)
    new[kept] = np.arange(len(kept))
    wiring = Wiring(
        ends=new[ends],
        scales=scales,
        at_source=np.isin(ends[:, 0], sources),
        legs=Legs(ports, power, laws, is_load),
        regulators=tuple(_in_pu(one, nodes, new) for one in parts.regulators.values()),
        node_buses=nodes.buses[kept],
        operating_point=nodes.pu[kept],
        capacitors=tuple(_renumbered(one, new) for one in capacitors),
        elements=_legs_by_element(legs),
    )
    circuit = Circuit(
        base_mva=WATTS / 1e6,
        admittance=sparse.csc_array(admittance[kept][:, kept]),
        source_current=(parts.current * nodes.base / WATTS)[kept],
        fixed_injection=np.zeros(len(kept), complex),
        branches=nodes.branches(parts.blocks, new),
        bus_index=nodes.buses[ends[:, 0]],
        bus_nodes=new[ends[:, 0]],
        source_voltages=np.ones(len(ends)),
        unmodelled=tuple(parts.unmodelled),
        wiring=wiring,
    )
    ids = np.array([nodes.port_id(*pair) for pair in ends.tolist()])
    if script.skipped:
        notices.append(f"what does not build the circuit was skipped: {listing(script.skipped)}.")
    to_lines = np.where(scales < 1.25, np.sqrt(3), 1)
    return Network(
        name=name,
        bus_ids=ids,
        bus_names=np.full(len(ids), ""),
        nominal_kv=nodes.base[ends[:, 0]] * scales * to_lines / 1000,
        p_mw=np.bincount(ports, power.real, len(ids)).astype(float),
        q_mvar=np.bincount(ports, power.imag, len(ids)).astype(float),
        customers=np.unique(ports),
        consumers=np.unique(ports[is_load]),
        notices=tuple(f"{name}: {notice}" for notice in dict.fromkeys(notices)),
        circuit=circuit,
        origin=OpenDssOrigin(
            commands=(*script.commands,),
            held=tuple(parts.held),
            twins=tuple(leg.twin for leg in legs),
            inverters=frozenset(inverters),
            node_names=nodes.names[[*kept, GROUND]],
            node_volts=nodes.base[kept],
            places=nodes.places[ends[:, 0]],
            circuit=circuit,
        ),
        input_files=tuple(script.files),
    )


def _gather(circuit: Any, nodes: Nodes, follow: bool) -> _Parts:
    parts, solution = _Parts(np.zeros(len(nodes.names), complex)), circuit.Solution
    controls_act, growth = solution.ControlMode >= 0, growth_factors(circuit)
    for element in enabled_elements(circuit):
        name, kind = element.name, element.kind
        if kind in CUSTOMERS:
            legs, is_known = legs_of(element, nodes.volts, solution.LoadMult, growth)
            parts.legs += legs
            parts.unmodelled += [f"the model of {name}"] * (not is_known)
        elif kind in _LINEAR:
            parts.blocks.append(Block(name, element.nodes, element.admittance))
        elif kind in ("vsource", "isource"):
            if abs(element.number("frequency") - solution.Frequency) > 1e-6:
                raise FeederError(
                    f"{name} runs at {element['frequency']} Hz, and the circuit at "
                    f"{solution.Frequency:g} Hz. Put Set DefaultBaseFrequency before New Circuit."
                )
            at, admittance = element.nodes, element.admittance
            inner = admittance @ nodes.volts[at.ravel()] - as_complex(element.active.Currents)
            np.add.at(parts.current, at.ravel(), inner)
            parts.blocks += [Block(name, at, admittance)] * (kind == "vsource")
        elif kind in _PROTECTION or (kind in ("regcontrol", "capcontrol") and not follow):
            parts.held.append(name)
        elif kind in _PASSIVE or (not controls_act and kind.endswith(("control", "er"))):
            continue
        elif kind == "capcontrol":
            bank = Element(circuit, f"capacitor.{element['capacitor']}")
            parts.capacitor_controls += [name] * bank.active.Enabled
        elif kind != "regcontrol":
            parts.unmodelled.append(name)
        elif element.number("maxtapchange") > 0:
            transformer, regulator = element["transformer"], regulator_of(circuit, element)
            if regulator is None or transformer in parts.regulators:
                parts.unmodelled.append(f"the settings of {name}")
            else:
                parts.regulators[transformer] = regulator
    if not any(name.startswith("vsource.") for name, _, _ in parts.blocks):
        raise FeederError("it has no source. Enable vsource.source.")
    return parts


def _followed_capacitors(script: Script, parts: _Parts, nodes: Nodes) -> list[Capacitor]:
    names = parts.capacitor_controls
    found = dict(
        zip(names, capacitors_of(script.engine, names, nodes, parts.regulators), strict=True)
    )
    parts.unmodelled += [f"the settings of {name}" for name in names if found[name] is None]
    return [one for one in found.values() if one is not None]


def _uncontrolled_pv(script: Script, parts: _Parts) -> dict[str, complex]:
    """Where inverters are controlled, what each PV system offers on each phase, in VA."""
    if not any(name.startswith(("invcontrol.", "expcontrol.")) for name in parts.unmodelled):
        return {}
    circuit = unsolved_engine(script.commands).ActiveCircuit
    return {
        f"pvsystem.{pv.Name.lower()}": 1000
        * complex(pv.kW, pv.kvar)
        / circuit.ActiveCktElement.NumPhases
        for pv in circuit.PVSystems
    }


def _legs_by_element(legs: list[Leg]) -> dict[str, Ints]:
    runs = groupby(range(len(legs)), key=lambda at: legs[at].element)
    return {name: np.array([*own]) for name, own in runs}


def _check_numbers(commands: list[str]) -> None:
    element = ""
    for command in commands:
        if named := re.match(r"(?:new |edit |select |set object=)(\S+)", command):
            element = named[1]
        if found := _NOT_FINITE.search(command):
            raise FeederError(
                f"{element} has {found[2]} in its {found[1]}, which is no number. Give its value."
            )


def _check(legs: list[Leg], ends: Ints, nominal: Floats, nodes: Nodes) -> None:
    """OpenDSS says nothing of any of these faults."""
    names, volts = np.array([leg.element for leg in legs]), abs(nodes.volts[ends] @ [1, -1])
    of_rated = volts / np.array([leg.law["rated"] for leg in legs])
    of_base = volts / nominal

    def named(faulty: Bools) -> str:
        return listing(dict.fromkeys(names[faulty]), 5)

    def is_possible(pu: Floats) -> Bools:
        return (POSSIBLE_PU[0] < pu) & (pu < POSSIBLE_PU[1])

    if (dead := (of_rated < _DEAD) & ((of_base < _DEAD) | ~nodes.has_base[ends[:, 0]])).any():
        raise FeederError(
            f"no voltage reaches {named(dead)}. Check its bus, its phases and any open "
            "switch on the way, or disable it."
        )
    baseless = ~nodes.has_base[ends[:, 0]] | (is_possible(of_rated) & ~is_possible(of_base))
    if baseless.any():
        raise FeederError(
            f"the bus of {named(baseless)} has no voltage base that fits its "
            f"{volts[baseless][0] / 1000:.3g} kV. After the last element, list every line-to-line "
            "kV in Set VoltageBases=[...] (0.208 for 120/240 V), and then CalcVoltageBases. "
            "Or give that bus its own, with SetkVBase."
        )
    if not (possible := is_possible(of_base)).all():
        raise FeederError(
            f"the voltage at {named(~possible)} is {of_base[~possible][0]:.2f} pu at the feeder's "
            "own loads. Check that loads are in kW, and that each of their phases is supplied."
        )


def _supplied(admittance: Any, ends: Ints, sources: Ints) -> Ints:
    """The nodes that are joined to a source, or across a port."""
    islands = csgraph.connected_components(abs(admittance), directed=False)[1]
    needed = np.r_[sources, ends.ravel()]
    return np.flatnonzero(np.isin(islands, islands[needed[needed >= 0]]))


def _in_pu(regulator: Regulator, nodes: Nodes, new: Ints) -> Regulator:
    base = nodes.base[regulator.nodes]
    return replace(
        regulator,
        nodes=new[regulator.nodes],
        admittance=regulator.admittance * np.outer(base, base) / WATTS,
        of_voltage=regulator.of_voltage * base,
        of_current=regulator.of_current * WATTS / base,
    )


def _renumbered(capacitor: Capacitor, new: Ints) -> Capacitor:
    control = replace(capacitor.control, watched=new[capacitor.control.watched])
    return replace(capacitor, ends=new[capacitor.ends], control=control)
