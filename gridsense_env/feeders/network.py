"""What every reader of feeders returns. It needs no pandapower."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ids, Ints, ReadOnlyArrays
from gridsense_env.grid.circuit import SOURCE, Circuit, PowerFlow
from gridsense_env.grid.wiring import Sites


class Origin(Protocol):
    """The network as its own tool holds it, for what the matrices cannot say.

    Buses are positions in `Network.bus_ids`. Unpickling one must not import that tool.
    """

    @property
    def solver(self) -> str:
        """What `reference_flow` runs, as a message names it."""

    @property
    def dynamics(self) -> str:
        """The value of the env's `dynamics` that asks for `reference_flow`."""

    def reference_flow(self, sites: Sites, meters: Ints) -> PowerFlow:
        """The tool's own solver: slow, and right for whatever the network holds."""

    def edges(self) -> list[tuple[int, int]]:
        """The pairs of buses that a closed branch joins."""

    def coordinates(self) -> Floats | None:
        """(buses, 2), if every bus has a place."""

    def reconfigured(self, closed: int, opened: int) -> Any:
        """What `Feeder.load` takes, with one line closed and one opened; None if they cannot be."""

    def with_resistance(self, ohms: Mapping[str, float]) -> "Origin":
        """With so much more in each live conductor of the named lines."""

    def to_pandapower(self) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network(ReadOnlyArrays):
    """The energised part of a network. Its arrays run over `bus_ids`, the user's own ids.

    By phase, these are the ids of ports: "671.1" to ground, and "671.1.2" between two nodes.
    """

    name: str
    bus_ids: Ids
    bus_names: Ids
    nominal_kv: Floats
    p_mw: Floats  # the network's own injections, so loads are negative
    q_mvar: Floats
    customers: Ints  # positions of the buses with a load, generator or storage
    consumers: Ints  # the customers that have a load
    notices: tuple[str, ...]
    circuit: Circuit
    origin: Origin
    profiles: Mapping[str, Any] = field(default_factory=dict)  # SimBench's, if it came from there
    input_files: tuple[Path, ...] = ()
    _slips: tuple[str, ...] = ()  # the notices that opening it has warned of already
    _encoding: str | None = None  # of those files, if the user named it

    @property
    def is_source(self) -> Bools:
        wiring = self.circuit.wiring
        return np.equal(self.circuit.bus_nodes, SOURCE) if wiring is None else wiring.at_source

    @property
    def phases(self) -> int:
        return 1 if self.circuit.wiring is None else 3
