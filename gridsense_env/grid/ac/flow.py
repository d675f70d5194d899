"""A circuit, laid out for the kernel, and the power flow that runs it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from gridsense_env.core.arrays import Complexes, Floats, Ints
from gridsense_env.grid.ac.elimination import reduced
from gridsense_env.grid.ac.factors import factorise
from gridsense_env.grid.ac.kernel import Balanced, ByPhase, solve_rounds
from gridsense_env.grid.ac.legs import LEG
from gridsense_env.grid.ac.regulators import Taps
from gridsense_env.grid.ac.sweeps import Factors
from gridsense_env.grid.circuit import SOURCE, Circuit, PowerFlow
from gridsense_env.grid.wiring import LAW, Wiring


@dataclass(frozen=True, eq=False)
class AcFlow(PowerFlow):
    """The fixed-point solver. A round that it cannot solve goes to `fallback`."""

    factors: Factors
    layout: Balanced | ByPhase
    fallback: PowerFlow
    held: dict[int, float] = field(default_factory=dict)  # the voltages of meters at a source

    def __call__(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        return self._solve(self.layout, p_mw, q_mvar)

    def swung(self, p_mw: Floats, q_mvar: Floats, source: Floats) -> Floats:
        if isinstance(self.layout, Balanced):
            return super().swung(p_mw, q_mvar, source)
        # By phase, loads and regulators answer to the voltage, so the kernel moves the sources.
        return self._solve(self.layout._replace(source=source), p_mw, q_mvar, source)

    def _solve(
        self, layout: Balanced | ByPhase, p_mw: Floats, q_mvar: Floats, *source: Floats
    ) -> Floats:
        voltages = np.empty((len(p_mw), len(self.layout.meters)))
        p, q = np.ascontiguousarray(p_mw), np.ascontiguousarray(q_mvar)
        unsolved = solve_rounds(self.factors, layout, p, q, voltages)
        for meter, voltage in self.held.items():
            voltages[:, meter] = voltage
        fallback: Any = self.fallback.swung if source else self.fallback
        for row in unsolved:
            solution = fallback(*(values[row : row + 1] for values in (p, q, *source)))
            if len(solution) == 0:
                return voltages[:row]
            voltages[row] = solution[0]
        return voltages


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

    def flow(self, sites: Ints, meters: Ints, fallback: PowerFlow) -> AcFlow:
        nodes = self.bus_nodes
        layout = Balanced(nodes[sites], 1 / self.base_mva, self.fixed_injection, nodes[meters])
        at_source = np.flatnonzero(nodes[meters] == SOURCE).tolist()
        held = {meter: self.source_voltages[meters[meter]] for meter in at_source}
        return AcFlow(self.factors, layout, fallback, held)


class FactoredPhases:
    """A circuit by phase. Most of its nodes carry nothing, and only the others are factored."""

    def __init__(self, circuit: Circuit, wiring: Wiring) -> None:
        self._circuit, self._wiring = circuit, wiring
        self._usual = self._factored_for(wiring.legs.ports)

    def flow(self, sites: Ints, meters: Ints, fallback: PowerFlow) -> AcFlow:
        wiring, ports = self._wiring, np.union1d(sites, meters)
        factors, nodes = self._usual
        if (nodes[wiring.ends[ports]] < 0).any():
            factors, nodes = self._factored_for(ports)

        legs = wiring.legs.reaching(sites, wiring.scales)
        table = np.zeros(len(legs.ports), LEG)
        for name in LAW.names or ():
            table[name] = legs.laws[name]
        table["plus"], table["minus"] = nodes[wiring.ends[legs.ports]].T
        table["site"], shares, offsets = legs.driven_by(sites)
        table["share"] = shares / (self._circuit.base_mva * table["rated"] ** 2)
        table["offset"] = offsets / table["rated"] ** 2
        table["shunt"][: len(wiring.legs.ports)] = _shunts(self._circuit, wiring)
        start = np.zeros(len(factors.no_load) + 1, complex)
        start[nodes[nodes >= 0]] = np.append(wiring.operating_point, 0)[nodes >= 0]
        layout = ByPhase(
            legs=table[np.argsort(table["plus"], kind="stable")],
            taps=Taps.of(wiring.regulators, nodes),
            start=start,
            meters=nodes[wiring.ends[meters]],
            scales=wiring.scales[meters] ** -2.0,
        )
        return AcFlow(factors, layout, fallback)

    def _factored_for(self, ports: Ints) -> tuple[Factors, Ints]:
        """Also each node's number in the factors, or −1; and last, that of the ground."""
        admittance, current, numbers = reduced_to(self._circuit, self._wiring, ports)
        factors, places = factorise(admittance, current)
        return factors, np.append(np.append(places, -1)[numbers], len(places))


def reduced_to(circuit: Circuit, wiring: Wiring, ports: Ints) -> tuple[Any, Complexes, Ints]:
    """`reduced`, keeping the legs, the regulators and `ports`. Y holds the loads' `_shunts`."""
    across = wiring.incidence()[wiring.legs.ports]
    loads = across.T @ sparse.diags_array(_shunts(circuit, wiring)) @ across
    ends = wiring.ends[np.r_[0, ports, wiring.legs.ports]]  # some node must stay
    needed = np.concatenate([ends.ravel(), *(one.nodes for one in wiring.regulators)])
    buses: dict[int, list[int]] = {}
    for node, bus in enumerate(wiring.node_buses.tolist()):
        buses.setdefault(bus, []).append(node)
    return reduced(circuit.admittance + loads, circuit.source_current, needed, buses.values())


def _shunts(circuit: Circuit, wiring: Wiring) -> Complexes:
    """The admittance that stands for each load in Y. Any gives the same solution, in the end.

    The fewest iterations need the part of its current's slope that an admittance can have: all of
    an impedance's, none of a constant power's. But a neutral that only loads hold needs all of it.
    """
    legs, laws = wiring.legs, wiring.legs.laws
    nominal = -legs.power.conj() * legs.is_load / laws["rated"] ** 2
    of_p, of_q = (
        part["impedance"] + (part["current"] + np.nan_to_num(part["exponent"])) / 2
        for part in (laws["p"], laws["q"])
    )
    slope = nominal.real * of_p + 1j * nominal.imag * of_q
    floats = np.append(circuit.admittance.diagonal() == 0, False)[wiring.ends[legs.ports]]
    return np.asarray(np.where(floats.any(axis=1), nominal, slope))
