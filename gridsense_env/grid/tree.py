"""The radial model of a feeder, and the two passes that replace its dense matrices."""

from dataclasses import dataclass, replace

import numpy as np

from gridsense_env.core.arrays import Floats, Ids, Ints, ReadOnlyArrays, read_only
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.grid.circuit import SOURCE


@dataclass(frozen=True, eq=False)
class Tree(ReadOnlyArrays):
    """Nodes, each hung from its `parent` by a branch of impedance r + jx in pu.

    All sources are one root, node -1. In `order`, each parent comes before its children.
    The paper's R_ij is the resistance that the paths from the root to i and to j share.
    """

    parent: Ints
    order: Ints
    r: Floats
    x: Floats
    branch_names: Ids

    @property
    def n_nodes(self) -> int:
        return len(self.parent)

    def subtree_sums(self, values: Floats) -> Floats:
        """Each node's value plus those of all nodes below it, along the last axis."""
        sums = np.array(values, dtype=np.float64, order="C")
        _sum_towards_root(self.order, self.parent, sums.reshape(-1, self.n_nodes))
        return sums

    def path_sums(self, values: Floats) -> Floats:
        """Each node's value plus those of all nodes above it. `path_sums(r)` is R's diagonal."""
        sums = np.array(values, dtype=np.float64, order="C")
        _sum_from_root(self.order, self.parent, sums.reshape(-1, self.n_nodes))
        return sums

    def voltage_rise(self, p: Floats, q: Floats | None = None) -> Floats:
        """LinDistFlow's R p + X q in pu, for injections of shape (..., nodes)."""
        rise = self.r * self.subtree_sums(p)
        if q is not None:
            rise += self.x * self.subtree_sums(q)
        return self.path_sums(rise)

    def without_shorts(self) -> tuple["Tree", Ints]:
        """The tree with the ends of each branch of r <= 0 merged, and each node's new number."""
        kept = self.r > 0
        merged = np.append(np.cumsum(kept) - 1, SOURCE)
        for node in self.order[~kept[self.order]]:
            merged[node] = merged[self.parent[node]]
        tree = replace(
            self,
            parent=merged[self.parent[kept]],
            order=merged[self.order[kept[self.order]]],
            r=self.r[kept],
            x=self.x[kept],
            branch_names=self.branch_names[kept],
        )
        return tree, merged


def at_nodes(values: Floats, nodes: Ints) -> Floats:
    """`values[..., nodes]`, with 0 at the root."""
    return np.where(nodes == SOURCE, 0.0, np.take(values, nodes, axis=-1))


def onto_nodes(values: Floats, nodes: Ints, n_nodes: int) -> Floats:
    """The sum, at each node, of the `values[..., i]` whose `nodes[i]` it is. The root gets none."""
    sums = np.zeros((*values.shape[:-1], n_nodes))
    if len(nodes):
        rows = np.ascontiguousarray(values, dtype=np.float64).reshape(-1, len(nodes))
        _add_at(read_only(nodes), rows, sums.reshape(-1, n_nodes))
    return sums


@lean_kernel
def _sum_towards_root(order: Ints, parent: Ints, rows: Floats) -> None:
    for row in rows:
        for node in order[::-1]:
            if parent[node] != SOURCE:
                row[parent[node]] += row[node]


@lean_kernel
def _sum_from_root(order: Ints, parent: Ints, rows: Floats) -> None:
    for row in rows:
        for node in order:
            if parent[node] != SOURCE:
                row[node] += row[parent[node]]


@lean_kernel
def _add_at(nodes: Ints, rows: Floats, sums: Floats) -> None:
    for row in range(len(rows)):
        for column, node in enumerate(nodes):
            if node != SOURCE:
                sums[row, node] += rows[row, column]
