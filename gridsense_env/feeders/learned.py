"""A feeder fitted to past voltages alone.

On a radial feeder with independent loads, Var(v_i − v_j) grows along every path. So its minimum
spanning tree is the feeder's (Deka, Backhaus and Chertkov, 2016). The source is one more node, at
1 pu. Voltages show only products of resistance and load, so every meter gets the same load.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridsense_env.core.arrays import Floats, Ids
from gridsense_env.core.errors import TooLargeError
from gridsense_env.feeders.feeder import Feeder
from gridsense_env.grid.tree import Tree

WIDTH_MW = 0.004  # of each load's uniform fluctuation; on a base of 1 MVA and 1 kV
FEWEST_ROUNDS = 10  # from which a variance is believed
LEAST_VARIANCE = 1e-12  # so that every line has some resistance
MOST_METERS = 6_000  # about 2 GB of pairs


def is_learned(feeder: object) -> bool:
    return isinstance(feeder, str) and feeder == "learned"


def learn_feeder(readings: Floats, ids: Ids) -> Feeder:
    """From `readings` (rounds, meters), with NaN in their gaps. Meter i is at bus i + 1."""
    import pandapower as pp

    if len(ids) > MOST_METERS:
        raise TooLargeError(
            f'feeder="learned" compares every pair of meters, and takes at most {MOST_METERS:,}, '
            f"not {len(ids):,}. Choose some with meters=, or leave out the feeder."
        )
    variances, ones = _pair_variances(readings), np.ones(len(ids))
    # As a sparse matrix, since SciPy takes a dense one's small entries for missing edges.
    spanning = csgraph.minimum_spanning_tree(sparse.triu(variances, 1))
    order, parents = csgraph.breadth_first_order(spanning, 0, directed=False)
    buses, parents = np.arange(1, len(ids) + 1), parents[1:].astype(np.int64)
    tree = Tree(parents - 1, order[1:].astype(np.int64) - 1, ones, ones, ids)
    # A line's variance is r² times that of all the loads beyond it.
    r = np.sqrt(variances[buses, parents] / (tree.subtree_sums(ones) * WIDTH_MW**2 / 12))
    # At their peaks, the loads are just large enough to cause the farthest reading.
    peak = np.nanmax(abs(readings - 1), initial=0) / replace(tree, r=r).voltage_rise(ones).max()

    net = pp.create_empty_network(name="the learned tree")
    pp.create_buses(net, len(ids) + 1, vn_kv=1.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, parents, buses, 1.0, r, 0.0, 0.0, 1.0)
    pp.create_loads(net, buses, p_mw=max(peak - WIDTH_MW / 2, WIDTH_MW / 100))
    return replace(Feeder.load(net), bus_ids=np.append("source", ids.astype(str)))


def _pair_variances(readings: Floats) -> Floats:
    """Var(v_i − v_j) over the rounds that both have, with the source first.

    A pair with too few rounds counts as independent, and a meter with too few as a usual one.
    """
    voltages = np.column_stack([np.ones(len(readings)), readings])
    heard = 1.0 * ~np.isnan(voltages)
    centred = np.nan_to_num(voltages - np.nansum(voltages, axis=0) / heard.sum(axis=0).clip(1))
    rounds = (heard.T @ heard).clip(1)
    sums, squares = centred.T @ heard, (centred**2).T @ heard
    variances = (squares + squares.T - 2 * centred.T @ centred) / rounds
    variances -= ((sums - sums.T) / rounds) ** 2
    is_known, own = rounds >= FEWEST_ROUNDS, variances[0].clip(LEAST_VARIANCE)
    if is_known[0, 1:].any():
        own[~is_known[0]] = np.median(own[1:][is_known[0, 1:]])
    return np.asarray(np.where(is_known, variances.clip(LEAST_VARIANCE), np.add.outer(own, own)))
