"""Where and when an episode's bad joints appear, and how bad they are."""

import numpy as np
from scipy import sparse

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.errors import ArgumentError
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.feeders.joints import Jointed, Line, radial_lines
from gridsense_env.grid.circuit import SOURCE
from gridsense_env.grid.tree import Tree
from gridsense_env.loads.base import FeederLoads
from gridsense_env.voltages.source import Fault, block_rounds

CUSTOMERS = (3, 30)  # beyond a line that may fail
EVENING_DROPS = (0.04, 0.08)  # pu
EVENING_HOURS = (18, 22)
TRIES = 8  # lines for each fault, among which some can take their drop without collapse
MOST_DROP = 0.15  # r × p in pu, at the episode's peak. Voltages collapse at about 0.2

Joints = dict[Line, float]  # the extra resistance in each, in pu


class FaultModel:
    """Draws `count` faults for each episode of `horizon` rounds."""

    def __init__(self, count: int, network: Jointed, loads: FeederLoads, horizon: int) -> None:
        self._count, self.network, self._loads, self._horizon = count, network, loads, horizon
        feeder, below = network.feeder, _below(network.feeder.tree)
        nodes, buses = feeder.circuit.bus_nodes, feeder.circuit.bus_index[loads.sites]
        self._sites, self._meters = below[:, nodes[loads.sites]], below[:, nodes[network.meters]]
        customers = {
            line: len(set(buses[_beyond(self._sites, line)].tolist()))
            for line in radial_lines(feeder)
            if len(_beyond(self._meters, line))
        }
        self._lines = [line for line, n in customers.items() if CUSTOMERS[0] <= n <= CUSTOMERS[1]]
        if len(self._lines) < count:
            self._lines = [line for line, n in customers.items() if n]
        if len(self._lines) < count:
            raise ArgumentError(
                f"faults must be at most {len(self._lines)} on {feeder.name}. Each needs a line "
                "with a customer and a meter beyond it, on no loop and not straight from a source."
            )

    def draw(self, seeds: EpisodeSeeds) -> tuple[tuple[Fault, ...], dict[int, Joints]]:
        """The faults, and for each round in which one appears, all joints that are bad by then."""
        rng = seeds.generator("faults")
        tried = [self._lines[at] for at in rng.permutation(len(self._lines))[: TRIES * self._count]]
        evening, peak = self._loads_beyond(tried, seeds)
        # A drop d takes r p = d (1 − d), since the current grows as the voltage falls.
        drops = rng.uniform(*EVENING_DROPS, len(tried))
        resistances, most = drops * (1 - drops) / evening, MOST_DROP / peak
        is_too_peaky = most * evening < EVENING_DROPS[0]
        chosen = self._apart(tried, np.argsort(is_too_peaky, kind="stable"))
        joints = [
            (tried[at], float(min(resistances[at], most[at] / overlaps)))
            for at, overlaps in chosen.items()
        ]
        onsets = np.sort(rng.integers(self._horizon, size=self._count))
        faults = tuple(
            Fault(int(onset), _beyond(self._meters, line), line.name, r * line.base_ohms)
            for onset, (line, r) in zip(onsets, joints, strict=True)
        )
        return faults, {fault.onset: dict(joints[: at + 1]) for at, fault in enumerate(faults)}

    def _apart(self, lines: list[Line], order: Ints) -> dict[int, int]:
        """Some of `lines`, if possible with no customer in common; and how many overlap each."""
        apart: dict[int, set[int]] = {}
        behind: dict[int, set[int]] = {}
        for at in order.tolist():
            sites = set(_beyond(self._sites, lines[at]).tolist())
            (apart if all(map(sites.isdisjoint, apart.values())) else behind)[at] = sites
        chosen = [*apart.items(), *behind.items()][: self._count]
        return {at: sum(bool(own & other) for _, other in chosen) for at, own in chosen}

    def _loads_beyond(self, lines: list[Line], seeds: EpisodeSeeds) -> Floats:
        """In pu, on each line's busiest conductor: the mean in the evening, and the peak."""
        beyond = self._sites[[node for line in lines for node in line.nodes]]
        sites = np.unique(beyond.indices)
        beyond = beyond[:, sites].toarray().T / self.network.feeder.circuit.base_mva
        loads, blocks, left = self._loads.episode(seeds), [], self._horizon
        while left:
            p_mw, _ = loads.draw(min(left, block_rounds(len(self._loads.sites))))
            blocks.append(abs(p_mw[:, sites] @ beyond))
            left -= len(p_mw)
        power = np.vstack(blocks)
        hours = (loads.start_time + np.arange(len(power)) * self._loads.round_seconds) / 3600 % 24
        is_evening = (EVENING_HOURS[0] <= hours) & (hours < EVENING_HOURS[1])
        sizes = (power[is_evening] if is_evening.any() else power).mean(axis=0), power.max(axis=0)
        starts = np.cumsum([0, *(len(line.nodes) for line in lines[:-1])])
        return np.asarray(np.maximum.reduceat(sizes, starts, axis=1).clip(1e-6))


def _below(tree: Tree) -> sparse.csr_array:
    """1 at (i, j) if the node j is i or hangs below it. The last column, the source's, is empty."""
    rows, columns = [], []
    above = nodes = np.arange(tree.n_nodes)
    while len(nodes):
        rows.append(above)
        columns.append(nodes)
        goes_on = tree.parent[above] != SOURCE
        above, nodes = tree.parent[above[goes_on]], nodes[goes_on]
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.ones(len(places[0])), places), (tree.n_nodes, tree.n_nodes + 1))


def _beyond(below: sparse.csr_array, line: Line) -> Ints:
    rows = [below.indices[below.indptr[node] : below.indptr[node + 1]] for node in line.nodes]
    return np.sort(np.concatenate(rows)).astype(np.int64)
