"""A circuit, laid out for the kernel, and the power flow that runs it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from gridsense_env.core.arrays import Bools, Complexes, Floats, Ints
from gridsense_env.core.errors import ArgumentError
from gridsense_env.grid.ac.elimination import reduced
from gridsense_env.grid.ac.factors import factorise
from gridsense_env.grid.ac.kernel import Balanced, ByPhase, solve_rounds
from gridsense_env.grid.ac.legs import LEG, LegTable
from gridsense_env.grid.ac.regulators import Taps
from gridsense_env.grid.ac.sweeps import Factors
from gridsense_env.grid.ac.switching import Switching
from gridsense_env.grid.capacitors import Capacitor
from gridsense_env.grid.circuit import SOURCE, Circuit, PowerFlow, Rounds
from gridsense_env.grid.wiring import LAW, Laws, Sites, Wiring, constant_impedance


@dataclass(eq=False)
class AcFlow(PowerFlow):
    """The fixed-point solver. A round that it cannot solve goes to `fallback`."""

    factors: Factors
    layout: Balanced | ByPhase
    fallback: PowerFlow
    n_sites: int
    held: dict[int, float] = field(default_factory=dict)  # the voltages of meters at a source
    capacitors: tuple[Capacitor, ...] = ()

    def __post_init__(self) -> None:
        # By phase, loads and regulators answer to the voltage, so the kernel moves the sources.
        self.moves_sources = isinstance(self.layout, ByPhase)

    def solve(self, rounds: Rounds) -> Floats:
        if (given := rounds.p_mw.shape[1]) != self.n_sites:
            raise ArgumentError(f"p and q need {self.n_sites} columns, one a site, not {given}.")
        if self.capacitors and len(rounds):
            voltages, unsolved = Switching(self.capacitors, self._attempt).solve(rounds)
        else:
            voltages, unsolved, _ = self._attempt(rounds)
        for meter, voltage in self.held.items():
            voltages[:, meter] = voltage
        for row in np.flatnonzero(unsolved):
            solution = self.fallback.until_collapse(replace(rounds[row : row + 1], memory=None))
            if len(solution) == 0:
                return voltages[:row]
            voltages[row] = solution[0]
        return voltages

    def _attempt(self, rounds: Rounds) -> tuple[Floats, Bools, Complexes]:
        layout, voltages = self.layout, np.empty((len(rounds), len(self.layout.meters)))
        probed = np.zeros((len(rounds), len(getattr(layout, "probes", ()))), complex)
        if isinstance(layout, ByPhase):
            source = layout.source if rounds.source is None else rounds.source
            layout = layout._replace(source=source, probed=probed)
        p, q = np.ascontiguousarray(rounds.p_mw), np.ascontiguousarray(rounds.q_mvar)
        return voltages, solve_rounds(self.factors, layout, p, q, voltages), probed


class FactoredCircuit:
    """A balanced circuit, factored once for any sites and meters."""

    def __init__(self, circuit: Circuit) -> None:
        self.factors, new_nodes = factorise(
            circuit.admittance, circuit.source_current, may_cut=True
        )
        self.fixed_injection = circuit.fixed_injection[np.argsort(new_nodes)]
        self.bus_nodes = np.append(new_nodes, SOURCE)[circuit.bus_nodes]
        self.source_voltages = circuit.source_voltages
        self.base_mva = circuit.base_mva

    def flow(self, sites: Sites, meters: Ints, fallback: PowerFlow) -> AcFlow:
        nodes, buses = self.bus_nodes, sites.buses
        layout = Balanced(nodes[buses], 1 / self.base_mva, self.fixed_injection, nodes[meters])
        at_source = np.flatnonzero(nodes[meters] == SOURCE).tolist()
        held = {meter: self.source_voltages[meters[meter]] for meter in at_source}
        return AcFlow(self.factors, layout, fallback, len(buses), held)


class FactoredPhases:
    """A circuit by phase. Most of its nodes carry nothing, and only the others are factored."""

    def __init__(self, circuit: Circuit, wiring: Wiring) -> None:
        self._circuit, self._wiring = circuit, wiring
        self._usual = self._factored_for(wiring.legs.ports)

    def flow(self, sites: Sites, meters: Ints, fallback: PowerFlow) -> AcFlow:
        wiring, ports = self._wiring, np.union1d(sites.buses, meters)
        factors, nodes = self._usual
        if (nodes[wiring.ends[ports]] < 0).any():
            factors, nodes = self._factored_for(ports)

        table = np.r_[self._customers(sites, nodes), self._banks(len(sites.buses), nodes)]
        watched = [node for one in wiring.capacitors for node in one.control.watched]
        start = np.zeros(len(factors.no_load) + 1, complex)
        start[nodes[nodes >= 0]] = np.append(wiring.operating_point, 0)[nodes >= 0]
        layout = ByPhase(
            legs=table[np.argsort(table["plus"], kind="stable")],
            taps=Taps.of(wiring.regulators, nodes),
            start=start,
            meters=nodes[wiring.ends[meters]],
            scales=wiring.scales[meters] ** -2.0,
            probes=nodes[watched],
        )
        return AcFlow(factors, layout, fallback, len(sites.buses), capacitors=wiring.capacitors)

    def _customers(self, sites: Sites, nodes: Ints) -> LegTable:
        wiring = self._wiring
        legs, columns, shares, offsets, constant_above = wiring.legs.driven_by(sites, wiring.scales)
        table = _leg_table(legs.laws, nodes[wiring.ends[legs.ports]], columns)
        squares = table["rated"] ** 2
        table["share"] = shares / (self._circuit.base_mva * squares)
        table["offset"], table["constant_above"] = offsets / squares, constant_above / squares
        table["shunt"][: len(wiring.legs.ports)] = _shunts(self._circuit, wiring)
        return table

    def _banks(self, first_column: int, nodes: Ints) -> LegTable:
        """The legs of the capacitors that switch, whose powers `Switching` gives."""
        ends = np.array([leg for one in self._wiring.capacitors for leg in one.ends], np.int64)
        columns = first_column + np.arange(len(ends))
        table = _leg_table(constant_impedance(len(ends)), nodes[ends.reshape(-1, 2)], columns)
        table["share"], table["constant_above"] = 1 + 1j, np.inf
        return table

    def _factored_for(self, ports: Ints) -> tuple[Factors, Ints]:
        """Also each node's number in the factors, or −1; and last, that of the ground."""
        admittance, current, numbers = reduced_to(self._circuit, self._wiring, ports)
        factors, places = factorise(admittance, current)
        return factors, np.append(np.append(places, -1)[numbers], len(places))


def _leg_table(laws: Laws, ends: Ints, columns: Ints) -> LegTable:
    table = np.zeros(len(laws), LEG)
    for name in LAW.names or ():
        table[name] = laws[name]
    (table["plus"], table["minus"]), table["site"] = ends.T, columns
    return table


def reduced_to(circuit: Circuit, wiring: Wiring, ports: Ints) -> tuple[Any, Complexes, Ints]:
    """`reduced`, keeping the legs, the controls and `ports`. Y holds the loads' `_shunts`."""
    across = wiring.incidence()[wiring.legs.ports]
    loads = across.T @ sparse.diags_array(_shunts(circuit, wiring)) @ across
    ends = wiring.ends[np.r_[0, ports, wiring.legs.ports]]  # some node must stay
    controlled = [one.nodes for one in wiring.regulators] + [one.nodes for one in wiring.capacitors]
    needed = np.concatenate([ends.ravel(), *controlled])
    buses: dict[int, list[int]] = {}
    for node, bus in enumerate(wiring.node_buses.tolist()):
        buses.setdefault(bus, []).append(node)
    return reduced(circuit.admittance + loads, circuit.source_current, needed, buses.values())


def _shunts(circuit: Circuit, wiring: Wiring) -> Complexes:
    """The admittance that stands for each load in Y.

    The fewest iterations need the part of its current's slope that an admittance can have: all of
    an impedance's, none of a constant power's. But a neutral that only loads hold needs all of it.
    So does an exponential law, which has two solutions at its jumps: OpenDSS's is then found.
    """
    legs, laws = wiring.legs, wiring.legs.laws
    nominal = -legs.power.conj() * legs.is_load / laws["rated"] ** 2
    of_p, of_q = (laws[part]["impedance"] + laws[part]["current"] / 2 for part in "pq")
    slope = nominal.real * of_p + 1j * nominal.imag * of_q
    floats = np.append(circuit.admittance.diagonal() == 0, False)[wiring.ends[legs.ports]]
    return np.asarray(
        np.where(floats.any(axis=1) | ~np.isnan(laws["p"]["exponent"]), nominal, slope)
    )
