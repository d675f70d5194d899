"""Cuts a feeder into streets: the parts that one repair would mend."""

from collections import Counter

import numpy as np

from gridsense_env.core.arrays import Ids, Ints
from gridsense_env.feeders.feeder import Feeder
from gridsense_env.feeders.joints import element_of
from gridsense_env.grid.circuit import SOURCE
from gridsense_env.grid.tree import onto_nodes


def street_names(feeder: Feeder) -> Ids:
    """The street of each bus, named after the branch that starts it.

    Each line that leaves the first junction below a source or a transformer starts a street. What
    lies above that junction, or has none, is one too. A spur with no customer makes no junction.
    """
    tree, circuit = feeder.tree, feeder.circuit
    row_of = {name: row for row, name in enumerate(circuit.branches.names.tolist())}
    names = tree.branch_names.tolist()
    rows = [row_of[name] for name in names]
    is_transformer = circuit.branches.is_transformer[rows].tolist()
    # Each source gets a negative number of its own, in place of the tree's one root.
    parents = np.where(tree.parent == SOURCE, -1 - circuit.branches.sources[rows], tree.parent)
    homes = circuit.bus_nodes[feeder.customers]
    serves = tree.subtree_sums(onto_nodes(np.ones(len(homes)), homes, tree.n_nodes)) > 0
    forks = Counter(parents[serves].tolist())

    streets, above_junction = ["source"] * (tree.n_nodes + 1), [True] * tree.n_nodes
    for node, parent in zip(tree.order.tolist(), parents[tree.order].tolist(), strict=True):
        on_trunk = parent < 0 or above_junction[parent]
        leaves_junction = on_trunk and forks[parent] > 1
        starts = is_transformer[node] or leaves_junction or parent < 0
        streets[node] = names[node] if starts else streets[parent]
        above_junction[node] = is_transformer[node] or (on_trunk and not leaves_junction)
    return np.array(streets)[circuit.bus_nodes]


def transformer_names(feeder: Feeder) -> Ids:
    """The nearest transformer above each bus, or "source" where there is none."""
    tree, branches = feeder.tree, feeder.circuit.branches
    transformers = set(branches.names[branches.is_transformer].tolist())
    names, above = tree.branch_names.tolist(), ["source"] * (tree.n_nodes + 1)
    for node, parent in zip(tree.order.tolist(), tree.parent[tree.order].tolist(), strict=True):
        is_transformer = names[node] in transformers
        above[node] = element_of(names[node]) if is_transformer else above[parent]
    return np.array(above)[feeder.circuit.bus_nodes]


def has_single_house_streets(feeder: Feeder) -> bool:
    """Whether most houses are a street of their own, yet share a transformer with a few others."""
    homes = feeder.customers[np.unique(feeder.circuit.bus_index[feeder.customers], True)[1]]
    transformers = transformer_names(feeder)[homes]
    if len(set(transformers.tolist()) - {"source"}) < 2:
        return False
    streets = len(set(street_names(feeder)[homes].tolist()))
    return streets > 0.9 * len(homes) and len(set(transformers.tolist())) < 0.75 * streets


def supply_phases(feeder: Feeder) -> Ints:
    """The phase of the source that each bus hangs from: 1, 2 or 3; or 0 on a balanced feeder.

    Behind a single-phase transformer, that need not be the number in the bus's own id.
    """
    tree, nodes = feeder.tree, feeder.circuit.bus_nodes
    if feeder.phases == 1:
        return np.zeros(len(nodes), np.int64)
    at_source, phases = np.unique(nodes[feeder.is_source]), np.zeros(tree.n_nodes)
    phases[at_source] = (np.arange(len(at_source)) % 3 + 1) * (tree.parent[at_source] == SOURCE)
    return tree.path_sums(phases)[nodes].astype(np.int64)
