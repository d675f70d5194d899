"""Y = L D U, renumbered so that a radial network gains no entries and sweeps stay in cache."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsense_env.core.arrays import Bools, Complexes, Ints
from gridsense_env.core.compiled import lean_kernel
from gridsense_env.grid.ac.sweeps import Chunks, Factors, Triangle

MOST_UNCUT = 30_000  # nodes, whose 23 MB of work fit in a large cache
CHUNK = 512  # nodes of a subtree at most; a chunk has up to twice as many
_TRUNK_SHARE = 0.15  # above it, the second iteration of a chunk costs more than it gains


def lu_without_pivoting(admittance: Any) -> Any:
    """Pivoting would add entries, and loses accuracy beside a switch's huge admittance."""
    options = {"SymmetricMode": True}
    lu = splu(admittance, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    if not np.array_equal(lu.perm_r, lu.perm_c):
        raise RuntimeError("a pivot on the diagonal is zero")
    return lu


def factorise(
    admittance: Any, source_current: Complexes, *, may_cut: bool = False
) -> tuple[Factors, Ints]:
    """The factors, and each node's number in them."""
    lu = lu_without_pivoting(admittance)
    parents = _elimination_parents(abs(lu.L) + abs(lu.U.T))
    places, sizes = _depth_first_places(parents)
    is_large = may_cut and len(parents) > MOST_UNCUT
    is_trunk = np.append(sizes[:-1] > CHUNK, True)  # and last, the root of all
    is_trunk |= not (is_large and _is_stiff(lu, is_trunk[lu.perm_c]))
    rows = np.lexsort((places, is_trunk[:-1]))
    new_nodes = np.argsort(rows)[lu.perm_c]
    lower, chunks = _triangle(sparse.csr_array(sparse.tril(lu.L, -1))[rows][:, rows]), None
    if is_large:
        is_root = ~is_trunk[:-1] & is_trunk[parents]
        lower, chunks = _in_chunks(lower, np.flatnonzero(is_root[rows]) + 1)
    inverse_pivots = 1 / lu.U.diagonal()
    upper = sparse.csr_array(sparse.diags_array(inverse_pivots) @ lu.U)[rows][:, rows]
    no_load = lu.solve(source_current)[np.argsort(new_nodes)]
    factors = Factors(
        chunks=chunks,
        lower=lower,
        upper=_triangle(upper - sparse.diags_array(upper.diagonal())),
        inverse_pivots=inverse_pivots[rows],
        no_load=no_load,
        offset=upper @ no_load,
    )
    return factors, new_nodes


def _is_stiff(lu: Any, is_trunk: Bools) -> bool:
    """Whether, under even loads, the trunk has so little of the drop that it can lag behind."""
    drops = abs(lu.solve(np.ones(len(is_trunk), complex)))
    return bool(drops[is_trunk].max(initial=0) < _TRUNK_SHARE * drops.max())


def _in_chunks(lower: Triangle, subtree_ends: Ints) -> tuple[Triangle, Chunks]:
    """`lower`, with each column as its row of `Work.current`."""
    bounds = np.append(0, subtree_ends[np.diff(subtree_ends // CHUNK, append=-1) != 0])
    trunk, first_passed = int(bounds[-1]), int(np.diff(bounds).max(initial=0))
    columns = lower.columns
    in_own = columns - bounds[np.searchsorted(bounds, columns, "right") - 1]
    is_passed = (np.arange(len(columns)) >= lower.starts[trunk]) & (columns < trunk)
    passed, first, turns = np.unique(columns[is_passed], return_index=True, return_inverse=True)
    first_trunk = first_passed + len(passed)
    rows = in_own + first_trunk * (columns >= trunk)
    rows[is_passed] = first_passed + turns
    passed_bounds = np.searchsorted(passed, bounds)
    chunks = Chunks(bounds, passed_bounds, in_own[is_passed][first], first_passed, first_trunk)
    return lower._replace(columns=rows), chunks


def _triangle(matrix: Any) -> Triangle:
    rows = sparse.csr_array(matrix)
    rows.eliminate_zeros()
    return Triangle(rows.indptr.astype(np.uint64), rows.indices.astype(np.int64), rows.data)


def _elimination_parents(lower: Any) -> Ints:
    """For each column of a factor, the first later row that depends on it; or else their number."""
    entries, size = sparse.coo_array(sparse.tril(lower, -1)), lower.shape[0]
    parents = np.full(size, size)
    np.minimum.at(parents, entries.col, entries.row)
    return parents


def _depth_first_places(parents: Ints) -> tuple[Ints, Ints]:
    """New numbers that put each subtree in one run, right before its root; and its size."""
    sizes = np.ones(len(parents) + 1, np.int64)
    places, last_free = np.empty(len(parents), np.int64), np.full(len(sizes), len(parents) - 1)
    _place(parents, sizes, places, last_free)
    return places, sizes


@lean_kernel
def _place(parents: Ints, sizes: Ints, places: Ints, last_free: Ints) -> None:
    for node in range(len(parents)):
        sizes[parents[node]] += sizes[node]
    for node in range(len(parents) - 1, -1, -1):
        places[node] = last_free[parents[node]]
        last_free[parents[node]] -= sizes[node]
        last_free[node] = places[node] - 1
