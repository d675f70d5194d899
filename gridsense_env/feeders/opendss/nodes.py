"""The nodes of a solved OpenDSS circuit, and the branches that hang each phase from its source."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridsense_env.core.arrays import Bools, Complexes, Floats, Ints
from gridsense_env.core.units import POSSIBLE_PU
from gridsense_env.feeders.opendss.engine import node_volts
from gridsense_env.grid.circuit import SOURCE, Branches

WATTS = 1e6  # of one phase, in 1 pu
TRANSFORMERS = ("transformer", "autotrans")


class Block(NamedTuple):
    """A linear element: its nodes as (terminals, conductors), and their admittance in siemens."""

    name: str
    nodes: Ints
    admittance: Complexes


class Nodes:
    """Each array has one more entry at its end, for the ground."""

    def __init__(self, engine: Any) -> None:
        circuit = engine.ActiveCircuit
        self.names = np.array([*map(str.lower, circuit.YNodeOrder), ".0"])
        number = {name.lower(): at for at, name in enumerate(circuit.AllBusNames)}
        self.buses = np.array([number.get(name.rpartition(".")[0], -1) for name in self.names])
        facts = [(bus.kVBase, bus.Coorddefined, bus.x, bus.y) for bus in circuit.ActiveBus]
        kv, is_placed, *places = np.array([*facts, (1, 0, 0, 0)])[self.buses].T
        self.places = np.where(is_placed, places, np.nan).T
        self.volts = np.append(node_volts(engine), 0)
        self.has_base = kv > 0
        self.base = np.where(self.has_base, 1000 * kv, np.maximum(abs(self.volts), 1))

    @property
    def pu(self) -> Complexes:
        return np.asarray(self.volts / self.base)

    @property
    def is_live(self) -> Bools:
        return abs(self.pu) > POSSIBLE_PU[0]

    def port_id(self, plus: int, minus: int) -> str:
        return str(self.names[plus]) + (f".{self.names[minus].rpartition('.')[2]}" * (minus >= 0))

    def scales(self, ends: Ints) -> Floats:
        """The usual 1 pu of each port, from what its two nodes are to each other."""
        pairs = self.pu[ends]
        to_neutral = abs(pairs).min(axis=1) < abs(pairs @ [1, -1]) / 4
        is_split = abs(np.angle(pairs[:, 0] * pairs[:, 1].conj(), deg=True)) > 150
        return np.where(to_neutral, 1.0, np.where(is_split, 2.0, np.sqrt(3)))

    def admittance(self, blocks: list[Block]) -> Any:
        """Sparse and in pu, without the ground."""
        size = len(self.names)
        rows = np.concatenate([np.repeat(at, at.size) for _, at, _ in blocks]) % size
        columns = np.concatenate([np.tile(at.ravel(), at.size) for _, at, _ in blocks]) % size
        values = np.concatenate([block.admittance.ravel() for block in blocks])
        values *= self.base[rows] * self.base[columns] / WATTS
        matrix = sparse.csr_array((values, (rows, columns)), (size, size))[:-1, :-1]
        matrix.eliminate_zeros()
        return matrix

    def branches(self, blocks: list[Block], new: Ints) -> Branches:
        """Between the nodes' `new` numbers. A node that none reaches hangs from the root."""
        found: list[tuple[int, int, complex, str]] = []
        fed_by: dict[tuple[int, int], int] = {}
        is_live = self.is_live
        for block in blocks:
            for node, parent, ohms in _conductors(block, is_live[block.nodes]):
                # Two transformers of an open delta feed one node, and yet make no loop.
                if fed_by.setdefault((node, self.buses[parent]), parent) == parent:
                    name = f"{block.name} phase {self.names[node].rpartition('.')[2]}"
                    found.append(
                        (new[node], new[parent], ohms * WATTS / self.base[node] ** 2, name)
                    )
        size, ends = new.max() + 2, np.array([one[:2] for one in found], np.int64).reshape(-1, 2)
        graph = sparse.csr_array((np.ones(len(ends)), tuple((ends % size).T)), (size, size))
        islands = csgraph.connected_components(graph, directed=False)[1]
        loose = np.delete(np.unique(islands, return_index=True)[1], islands[SOURCE])
        names = self.names[new >= 0]
        found += [(node, SOURCE, 1e-12j, f"node {names[node]}") for node in loose.tolist()]
        children, parents, impedances, names = map(np.array, zip(*found, strict=True))
        return Branches(
            ends=np.c_[children, parents],
            impedance=impedances,
            names=names,
            is_transformer=np.array([name.partition(".")[0] in TRANSFORMERS for name in names]),
            sources=np.arange(len(names)),
        )


def _conductors(block: Block, live: Bools) -> Iterator[tuple[int, int, complex]]:
    """Each live node that the element feeds, the node that feeds it, and its own impedance."""
    name, nodes, admittance = block
    is_source = name.startswith("vsource.")
    for terminal in [0] if is_source else range(1, len(nodes) if live[0].any() else 0):
        conductors = np.flatnonzero(live[terminal])
        rows = terminal * nodes.shape[1] + conductors
        # A delta winding has no impedance to ground, which the pseudo-inverse leaves out.
        impedances = np.linalg.pinv(admittance[rows][:, rows], rcond=1e-4).diagonal()
        for conductor, row, ohms in zip(conductors, rows, impedances, strict=True):
            first = conductor if live[0, conductor] else live[0].argmax()
            if is_source or admittance[row, first]:  # or else a switch is open
                yield nodes.flat[row], SOURCE if is_source else nodes[0, first], ohms
