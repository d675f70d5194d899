"""How long each line has gone unseen. One reading checks every joint on its path to the source."""

import numpy as np

from gridsense_env import Problem
from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.compiled import kernel, lean_kernel
from gridsense_env.grid.circuit import SOURCE

SHARED = 3  # customers. A line that serves fewer counts for less
LONE = 0.1  # what a meter's own connection counts for


class Unseen:
    """The lines are the feeder's, and then each meter's own connection."""

    def __init__(self, problem: Problem) -> None:
        n, model = problem.n_meters, problem.feeder
        self.parent, self.order = np.full(n, SOURCE), np.arange(n)
        self.weights = np.full(n, LONE)
        if model is not None:
            tree = model.tree
            served = tree.subtree_sums(model.from_meters(np.ones(n)))
            self.parent = np.append(tree.parent, model.meter_nodes)
            self.order = np.append(tree.order, tree.n_nodes + self.order)
            self.weights = np.append(np.where(served >= SHARED, 1.0, LONE), self.weights)
        self.first = len(self.parent) - n  # of the meters' own connections
        self.seen = np.zeros(len(self.parent))  # the round in which each was last

    def rounds(self, now: float) -> Floats:
        """For each meter, the weighted sum over its path of the rounds since each was seen."""
        return _path_sums(self.order, self.parent, self.weights * (now - self.seen))[
            self.first : -1
        ]

    def see(self, meter: int, now: float) -> None:
        _mark_path(self.parent, self.seen, self.first + meter, now)


@kernel
def _path_sums(order: Ints, parent: Ints, values: Floats) -> Floats:
    sums = np.zeros(len(parent) + 1)  # the source is −1: a last, spare slot
    for line in order:
        sums[line] = sums[parent[line]] + values[line]
    return sums


@lean_kernel
def _mark_path(parent: Ints, seen: Floats, line: int, now: float) -> None:
    while line != SOURCE:
        seen[line], line = max(seen[line], now), parent[line]
