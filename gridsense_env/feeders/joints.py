"""Bad joints: extra series resistance in a line, the same in each of its live conductors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.feeders.feeder import Feeder, factor
from gridsense_env.grid.circuit import SOURCE, Circuit, PowerFlow, Rounds
from gridsense_env.grid.lindistflow import LinDistFlow
from gridsense_env.grid.wiring import Sites

Joints = Mapping["Line", float]  # each one's resistance in pu
MOST_HALVINGS = 4


@dataclass(frozen=True)
class Line:
    """`nodes` are the nodes of the feeder's tree that its conductors feed."""

    name: str
    nodes: tuple[int, ...]
    base_ohms: float  # of 1 pu


def radial_lines(feeder: Feeder) -> list[Line]:
    """The lines that are the only way between their two buses, and do not leave a source."""
    tree, circuit = feeder.tree, feeder.circuit
    node_buses = np.append(_node_buses(circuit), SOURCE)
    between: dict[frozenset[int], set[str]] = {}
    for name, ends in zip(circuit.branches.names, node_buses[circuit.branches.ends], strict=True):
        between.setdefault(frozenset(ends.tolist()), set()).add(element_of(name))
    kv = np.full(tree.n_nodes + 1, np.inf)
    np.minimum.at(kv, circuit.bus_nodes, feeder.nominal_kv)
    sources = {SOURCE, *circuit.bus_nodes[feeder.is_source].tolist()}
    conductors: dict[str, list[int]] = {}
    for node, name in enumerate(tree.branch_names):
        conductors.setdefault(element_of(name), []).append(node)
    on_loops = set(map(element_of, feeder.loop_branches))
    # A control's reading of a line rests on that line's admittance, which a joint would change.
    banks = () if circuit.wiring is None else circuit.wiring.capacitors
    watched = {frozenset(node_buses[one.control.watched].tolist()) - {SOURCE} for one in banks}
    return [
        Line(name, tuple(nodes), float(kv[node] ** 2 / (feeder.phases * circuit.base_mva)))
        for name, nodes in conductors.items()
        if name.startswith("line") and name not in on_loops and np.isfinite(kv[node := nodes[0]])
        if (parent := int(tree.parent[node])) not in sources
        if len(between[pair := frozenset(node_buses[[node, parent]].tolist())]) == 1
        if pair not in watched
    ]


def element_of(branch: str) -> str:
    """By phase, an element is one branch for each conductor."""
    return str(branch).split(" phase ")[0]


def _node_buses(circuit: Circuit) -> Ints:
    return np.arange(circuit.n_nodes) if circuit.wiring is None else circuit.wiring.node_buses


@dataclass(frozen=True, eq=False)
class Jointed:
    """Makes the power flow of a feeder with bad joints, from the `healthy` one."""

    feeder: Feeder
    dynamics: str
    sites: Sites
    meters: Ints
    healthy: PowerFlow

    def flow(self, joints: Joints, halvings: int = 0) -> PowerFlow:
        """A round that has no solution is solved with half the resistance, and at last none."""
        if halvings > MOST_HALVINGS:
            return self.healthy
        milder = partial(self.flow, {line: r / 2 for line, r in joints.items()}, halvings + 1)
        return _WithFallback(self._exact(joints), _Later(milder))

    def _exact(self, joints: Joints) -> PowerFlow:
        feeder = self.feeder
        if isinstance(self.healthy, LinDistFlow):
            r = feeder.tree.r.copy()
            for line, extra in joints.items():
                r[list(line.nodes)] += extra
            return replace(self.healthy, tree=replace(feeder.tree, r=r))
        reference, circuit = _Later(partial(self._reference, joints)), feeder.circuit
        if self.dynamics != "ac" or feeder.factored is None:
            return reference.flow
        change = sum(_change(feeder, line, extra) for line, extra in joints.items())
        factored = factor(replace(circuit, admittance=(circuit.admittance + change).tocsc()))
        return factored.flow(self.sites, self.meters, reference) if factored else reference.flow

    def _reference(self, joints: Joints) -> PowerFlow:
        ohms = {line.name: extra * line.base_ohms for line, extra in joints.items()}
        return self.feeder.origin.with_resistance(ohms).reference_flow(self.sites, self.meters)


def _change(feeder: Feeder, line: Line, resistance: float) -> Any:
    """What `resistance` in series with the line's conductors adds to the admittance matrix.

    Their currents are A V, and a voltage in series with them would inject through B. With their own
    admittance Y_s, the change is −B (1 / resistance + Y_s)⁻¹ A. All three are blocks of Y.
    """
    admittance, buses = feeder.circuit.admittance, _node_buses(feeder.circuit)
    far, near = np.array(line.nodes), feeder.tree.parent[list(line.nodes)]
    far_bus, near_bus = (np.flatnonzero(buses == buses[ends[0]]) for ends in (far, near))
    nodes = np.r_[far_bus, near_bus]
    block = admittance[:, nodes][nodes].toarray()
    far, near = np.searchsorted(far_bus, far), len(far_bus) + np.searchsorted(near_bus, near)
    is_far = np.arange(len(nodes)) < len(far_bus)
    a = np.where(is_far, block[near], -block[far])
    b = np.where(is_far[:, None], block[:, near], -block[:, far])
    change = -b @ np.linalg.solve(np.eye(len(far)) / resistance - block[np.ix_(near, far)], a)
    places = np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes))
    return sparse.csc_array((change.ravel(), places), admittance.shape)


class _Later(PowerFlow):
    """A flow that is seldom needed, and so is made only then."""

    moves_sources = True

    def __init__(self, make: Callable[[], PowerFlow]) -> None:
        self._make = make

    @cached_property
    def flow(self) -> PowerFlow:
        return self._make()

    def solve(self, rounds: Rounds) -> Floats:
        return self.flow.until_collapse(rounds)


class _WithFallback(PowerFlow):
    moves_sources = True

    def __init__(self, flow: PowerFlow, fallback: PowerFlow) -> None:
        self._flow, self._fallback, self.most_rounds = flow, fallback, flow.most_rounds

    def solve(self, rounds: Rounds) -> Floats:
        voltages = self._flow.until_collapse(rounds)
        while (done := len(voltages)) < len(rounds):
            rescued = self._fallback.until_collapse(rounds[done : done + 1])
            if len(rescued) == 0:
                break
            voltages = np.vstack([voltages, rescued, self._flow.until_collapse(rounds[done + 1 :])])
        return voltages
