"""A network as matrices, and what a solver of it provides."""

import sys
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridsense_env.core.arrays import Bools, Complexes, Floats, Ids, Ints
from gridsense_env.core.errors import ArgumentError, PowerFlowError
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


@dataclass(frozen=True, eq=False)
class Rounds:
    """Injections as (rounds, sites), and what an episode adds to them."""

    p_mw: Floats
    q_mvar: Floats
    source: Floats | None = None  # each round's factor on the sources' voltages
    hours: Floats | None = None  # the time of day at each one's end; midnight if there is none
    memory: dict[str, Any] | None = None  # of the solver, from round to round of an episode

    def __len__(self) -> int:
        return len(self.p_mw)

    def __getitem__(self, rows: slice | Ints) -> "Rounds":
        source, hours = (None if one is None else one[rows] for one in (self.source, self.hours))
        return Rounds(self.p_mw[rows], self.q_mvar[rows], source, hours, self.memory)


class PowerFlow(ABC):
    most_rounds = sys.maxsize  # the largest block that it gains from
    moves_sources = False  # whether `solve` takes rounds that have a `source`

    def __call__(self, p_mw: ArrayLike, q_mvar: ArrayLike) -> Floats:
        """From injections (rounds, sites) to voltages (rounds, meters) in pu."""
        rounds = Rounds(np.asarray(p_mw, np.float64), np.asarray(q_mvar, np.float64))
        if rounds.p_mw.ndim != 2 or rounds.p_mw.shape != rounds.q_mvar.shape:
            shapes = f"{rounds.p_mw.shape} and {rounds.q_mvar.shape}"
            raise ArgumentError(f"p and q must both be (rounds, sites), not {shapes}.")
        if len(voltages := self.solve(rounds)) < len(rounds):
            raise PowerFlowError(
                f"The power flow has no solution in row {len(voltages)} (counted from 0) of these "
                "injections. Check that they are numbers in MW and Mvar, or lower them."
            )
        return voltages

    def until_collapse(self, rounds: Rounds) -> Floats:
        """The voltages up to the first round that has no solution.

        For constant powers S, the voltages at s times the sources' are s V(S / s²).
        """
        if rounds.source is None or self.moves_sources:
            return self.solve(rounds)
        scale = rounds.source[:, None]
        voltages = self.solve(Rounds(rounds.p_mw / scale**2, rounds.q_mvar / scale**2))
        return voltages * scale[: len(voltages)]

    @abstractmethod
    def solve(self, rounds: Rounds) -> Floats:
        """As `until_collapse`, which is the one to call."""


class RoundByRound(PowerFlow):
    """Another tool's solver. Its model is opened only when a round needs it, and never pickled."""

    most_rounds = 1

    def __init__(self, n_meters: int) -> None:
        self._n_meters, self._model = n_meters, None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_model": None}

    def solve(self, rounds: Rounds) -> Floats:
        solved = []
        for row in range(len(rounds)):
            with warnings.catch_warnings(action="ignore"):  # a diverging solve overflows on its way
                if self._model is None:
                    self._model = self.open_model()
                voltages = self.solve_round(self._model, rounds[row : row + 1])
            if voltages is None:
                break
            solved.append(voltages)
        return np.array(solved).reshape(len(solved), self._n_meters)

    @abstractmethod
    def open_model(self) -> Any: ...

    @abstractmethod
    def solve_round(self, model: Any, one: Rounds) -> Floats | None:
        """One round's voltages, or None if it has no solution."""
