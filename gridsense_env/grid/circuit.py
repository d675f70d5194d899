"""A network as matrices, and what a solver of it provides."""

import sys
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Bools, Complexes, Floats, Ids, Ints
from gridsense_env.grid.wiring import Wiring

SOURCE = -1  # the node of every source, and the parent of every node that a source feeds


@dataclass(frozen=True, eq=False)
class Branches:
    """Series impedances between nodes, in pu. `ends` has shape (branches, 2).

    All sources are one node, so `sources` tells them apart: a number for the source that a branch
    leaves, which is read only where one of its ends is SOURCE.
    """

    ends: Ints
    impedance: Complexes
    names: Ids
    is_transformer: Bools
    sources: Ints


@dataclass(frozen=True, eq=False)
class Circuit:
    """The energised network in pu. Its nodes are all but the sources.

    Buses joined by closed switches share a node, and some nodes are no bus, such as the star point
    of a three-winding transformer. Voltages V solve `admittance V = source_current + conj(S / V)`.

    By phase, it has `wiring`. A node is then one conductor, a source's among them, and what runs
    over the buses here runs over their ports. The branches hang each phase from its own source.
    """

    base_mva: float
    admittance: Any  # sparse, (nodes, nodes)
    source_current: Complexes
    fixed_injection: Complexes  # of motors and wards, which no load model moves
    branches: Branches
    bus_index: Ints  # its tool's number for each energised bus, ascending
    bus_nodes: Ints
    source_voltages: Floats  # for each bus; read only where its node is SOURCE
    unmodelled: tuple[str, ...]  # what the equation above leaves out
    wiring: Wiring | None = None

    @property
    def n_nodes(self) -> int:
        return len(self.source_current)


class PowerFlow(ABC):
    most_rounds = sys.maxsize  # the largest block that it gains from

    @abstractmethod
    def __call__(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        """From injections (rounds, sites) to voltages (rounds, meters) in pu.

        The result stops short at the first round that has no solution.
        """

    def swung(self, p_mw: Floats, q_mvar: Floats, source: Floats) -> Floats:
        """The same, with the sources' voltages multiplied by `source`, which is (rounds,).

        For constant powers S, the voltages at s times the sources' are s V(S / s²).
        """
        scale = source[:, None]
        voltages = self(p_mw / scale**2, q_mvar / scale**2)
        return voltages * scale[: len(voltages)]


class RoundByRound(PowerFlow):
    """Another tool's solver. Its model is opened only when a round needs it, and never pickled."""

    most_rounds = 1

    def __init__(self, n_meters: int) -> None:
        self._n_meters, self._model = n_meters, None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_model": None}

    def __call__(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        solved = []
        for p, q in zip(p_mw, q_mvar, strict=True):
            with warnings.catch_warnings(action="ignore"):  # a diverging solve overflows on its way
                if self._model is None:
                    self._model = self.open_model()
                voltages = self.solve(self._model, p, q)
            if voltages is None:
                break
            solved.append(voltages)
        return np.array(solved).reshape(len(solved), self._n_meters)

    @abstractmethod
    def open_model(self) -> Any: ...

    @abstractmethod
    def solve(self, model: Any, p_mw: Floats, q_mvar: Floats) -> Floats | None:
        """One round's voltages, or None if it has no solution."""
