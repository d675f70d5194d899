"""A network, checked and made ready for power flow."""

import pickle
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gridsense_env.core import cache
from gridsense_env.core.arrays import Floats, Ids, Ints, read_only
from gridsense_env.core.errors import (
    ArgumentError,
    FeederError,
    PowerFlowError,
    listing,
    unknown_name,
)
from gridsense_env.feeders.case33bw import case33bw
from gridsense_env.feeders.network import Network
from gridsense_env.grid.ac.flow import FactoredCircuit, FactoredPhases
from gridsense_env.grid.ac.sensitivity import MOST_METERS, Sensitivity
from gridsense_env.grid.circuit import SOURCE, Circuit, PowerFlow, Rounds
from gridsense_env.grid.lindistflow import LinDistFlow
from gridsense_env.grid.model import FeederModel
from gridsense_env.grid.topology import spanning_tree
from gridsense_env.grid.tree import Tree
from gridsense_env.grid.wiring import Sites

DYNAMICS = ("lindistflow", "ac", "pandapower", "opendss")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Feeder(Network):
    """The energised part of a network. Make one with `Feeder.load`.

    Its arrays run over `bus_ids`, the user's own ids. `p_mw` and `q_mvar` are the network's own
    injections, so loads are negative. `customers` are the positions of the buses with a load,
    generator or storage. `loop_branches` is empty on a radial feeder.

    Where `phases` is 3, each "bus" is one phase of one, such as "671.1" or "671.1.2".
    """

    loop_branches: tuple[str, ...]
    tree: Tree
    factored: FactoredCircuit | FactoredPhases | None  # None where the fast solver cannot model it

    @staticmethod
    def load(feeder: Any, *, phases: int | None = None) -> "Feeder":
        """From a `pandapower.networks` name, a SimBench code, a path, or a pandapower net.

        A file's options come as `{"path": ..., "nominal_kv": ...}`, or for a `.dss` file with
        `"regulators": "follow"` or `"fixed"`. A net is never changed.
        `phases` is 1 for the balanced model or 3 for one by phase, as an OpenDSS feeder always is.
        """
        if phases is not None and (isinstance(phases, bool) or phases not in (1, 3)):
            raise ArgumentError(f"phases must be 1 (balanced) or 3 (by phase), not {phases!r}.")
        if isinstance(feeder, str):
            feeder = _built_in(feeder) or feeder
        if not isinstance(feeder, Feeder):
            from gridsense_env.feeders.catalogue import find_network

            feeder = _made_ready(find_network(feeder))
        if phases == 1 != feeder.phases:
            raise ArgumentError(f"{feeder.name} is modelled by phase only. Leave out phases=1.")
        loaded: Feeder = _by_phase(feeder) if phases == 3 != feeder.phases else feeder
        return loaded

    def __repr__(self) -> str:
        return f"<Feeder {self.name}: {len(self.bus_ids)} buses>"

    def to_pandapower(self) -> Any:
        """A fresh copy of the network."""
        return self.origin.to_pandapower()

    @property
    def pickled_net(self) -> bytes:
        return pickle.dumps(self.to_pandapower())

    @cached_property
    def _coordinates(self) -> Floats | None:
        return self.origin.coordinates()

    @cached_property
    def no_load_voltages(self) -> Floats:
        """v• of each bus, in pu: its AC voltage when no customer draws or feeds in."""
        nothing = np.zeros((1, 0))
        everywhere = np.arange(len(self.bus_ids))
        flow = self.power_flow("ac", everywhere[:0], everywhere)
        solved = flow.until_collapse(Rounds(nothing, nothing))
        # Generators that hold a voltage may have no solution once all load is gone.
        return read_only(solved[0] if len(solved) else np.ones(len(everywhere)))

    def voltages(self, *, dynamics: str = "ac") -> Floats:
        """Each bus's voltage in pu, at the network's own loads."""
        everywhere = np.arange(len(self.bus_ids))
        flow = self.power_flow(dynamics, self.customers, everywhere)
        own = Rounds(self.p_mw[None, self.customers], self.q_mvar[None, self.customers])
        solved = flow.until_collapse(own)
        if len(solved) == 0:
            raise PowerFlowError(
                f"{self.name} has no power flow solution at its own loads. "
                "Check that loads are in MW and impedances in ohms, or lower the loads."
            )
        return np.asarray(solved[0])

    def meter_buses(self, meters: Sequence[Any] | Ids | None = None) -> Ints:
        """The positions of the bus ids `meters`; by default, of every customer but a source."""
        if meters is None:
            buses: Ints = self.customers[self.circuit.bus_nodes[self.customers] != SOURCE]
            if len(buses) == 0:
                raise FeederError(
                    f"{self.name} has no load, generator or storage away from its source, so no "
                    "bus carries a meter. Add loads, or name buses with meters=."
                )
            return buses
        return positions_of(meters, self.bus_ids, f"energised buses of {self.name}")

    def power_flow(
        self, dynamics: str, sites: Ints | Sites, meters: Ints, *, metered: bool = False
    ) -> PowerFlow:
        """A solver for injections at the buses `sites`, and none elsewhere, read at `meters`.

        Call it with p and q as (rounds, sites). It gives a row for each round, or raises
        `PowerFlowError`. Loads keep their laws of voltage, unless the powers are `metered`.
        """
        sites = sites if isinstance(sites, Sites) else Sites(np.asarray(sites, np.int64), metered)
        if dynamics not in DYNAMICS:
            raise unknown_name("dynamics", dynamics, DYNAMICS)
        offered = ("ac", self.origin.dynamics, *["lindistflow"] * (self.phases == 1))
        if dynamics not in offered:
            kind = "is modelled by phase" if dynamics == "lindistflow" else "is from another tool"
            raise FeederError(
                f'dynamics="{dynamics}" cannot solve {self.name}, which {kind}. '
                f'Use "ac", or "{self.origin.dynamics}" for the slow reference.'
            )
        if dynamics == "lindistflow":
            if self.loop_branches:
                raise FeederError(
                    f"LinDistFlow needs a radial feeder, but {self.name} has a loop through "
                    f'{listing(self.loop_branches, 30)}. Open it, or use dynamics="ac".'
                )
            nodes, no_load = self.circuit.bus_nodes, self.no_load_voltages[meters]
            return LinDistFlow(
                self.tree, self.circuit.base_mva, nodes[sites.buses], nodes[meters], no_load
            )
        reference = self.origin.reference_flow(sites, meters)
        if dynamics != "ac" or self.factored is None:
            return reference
        return self.factored.flow(sites, meters, reference)


@lru_cache(maxsize=8)
def _built_in(name: str) -> Feeder | None:
    """None if it is no name. A copy on disk spares the seconds that pandapower takes to import."""
    feeder: Feeder | None = cache.recall(name)
    if feeder is None and name == "case33bw":
        cache.keep(name, feeder := _made_ready(case33bw()))
    if feeder is None:
        from gridsense_env.feeders.catalogue import find_network, is_built_in

        if is_built_in(name):
            feeder = _made_ready(find_network(name))
            if not feeder.profiles:  # a year of them is too large to leave lying about
                _ = feeder._coordinates  # while pandapower is at hand
                cache.keep(name, feeder)
    return feeder


@lru_cache(maxsize=4)
def _by_phase(balanced: Feeder) -> Feeder:
    from gridsense_env.feeders.pandapower.three_phase import by_phase

    own = {field.name: getattr(balanced, field.name) for field in fields(Network)}
    own["notices"] = balanced.notices[: len(balanced.notices) - len([*_notices(balanced)])]
    return _made_ready(by_phase(Network(**own)))


def _made_ready(network: Network) -> Feeder:
    tree, loops = spanning_tree(network.circuit)
    feeder = Feeder(
        **vars(network), loop_branches=loops, tree=tree, factored=factor(network.circuit)
    )
    return replace(feeder, notices=(*network.notices, *_notices(feeder)))


def _notices(feeder: Feeder) -> Iterator[str]:
    if feeder.loop_branches:
        yield (
            f"{feeder.name} has a loop through {listing(feeder.loop_branches, 3)}. AC voltages are "
            "exact; the agents' model is a least-resistance spanning tree."
        )
    if feeder.factored is None:
        unmodelled = listing(feeder.circuit.unmodelled or ["a singular admittance matrix"])
        yield (
            f"{feeder.name} has what the fast AC solver does not model ({unmodelled}), "
            f"so each AC round goes through {feeder.origin.solver}, which is far slower."
        )


def factor(circuit: Circuit) -> FactoredCircuit | FactoredPhases | None:
    if circuit.unmodelled:
        return None
    try:
        wiring = circuit.wiring
        return FactoredCircuit(circuit) if wiring is None else FactoredPhases(circuit, wiring)
    except RuntimeError:
        return None


@lru_cache(maxsize=16)
def reconfigured(feeder: Feeder, closed: int, opened: int) -> Feeder:
    changed = feeder.origin.reconfigured(closed, opened)
    if changed is not None:
        switched = Feeder.load(changed, phases=feeder.phases)
        if switched.circuit.bus_index.tolist() == feeder.circuit.bus_index.tolist():
            return switched
    raise ArgumentError(
        f"{feeder.name} cannot be reconfigured by closing line {closed} and opening line {opened}: "
        "the first must be out of service, and every bus must stay supplied. "
        "Give this feeder its own pairs with Scenario(reconfigurations=...)."
    )


def model_of(feeder: Feeder, meter_buses: Ints) -> FeederModel | None:
    """What agents are told of a feeder. None if no branch has any resistance."""
    tree, merged = feeder.tree.without_shorts()
    if tree.n_nodes == 0:
        return None
    nodes, no_load = merged[feeder.circuit.bus_nodes], feeder.no_load_voltages[meter_buses]
    circuit, sensitivity = feeder.circuit, None
    if circuit.wiring is not None and len(meter_buses) <= MOST_METERS:
        with suppress(RuntimeError):  # a singular matrix, which the notices name
            sensitivity = Sensitivity(circuit, circuit.wiring, meter_buses, nodes, tree.n_nodes)
    base_mva, places = circuit.base_mva, feeder._coordinates
    return FeederModel(tree, nodes[meter_buses], no_load, nodes, base_mva, places, sensitivity)


def meter_list(meters: Any) -> list[Any]:
    if isinstance(meters, str) or not np.iterable(meters) or len(meters := list(meters)) == 0:
        raise ArgumentError(f"meters must be a list of one or more ids, not {meters!r}.")
    return [int(one) if isinstance(one, float) and one.is_integer() else one for one in meters]


def positions_of(meters: Any, ids: Ids, among: str) -> Ints:
    """Where each of `meters` stands in `ids`. The id 17 may be given as 17 or as "17"."""
    meters = meter_list(meters)
    position = {str(known): index for index, known in enumerate(ids.tolist())}
    if unknown := [meter for meter in meters if str(meter) not in position]:
        raise ArgumentError(
            f"meters names {listing(unknown)}, not among the {among}. Choose from: {listing(ids)}."
        )
    positions = np.array([position[str(meter)] for meter in meters], dtype=np.int64)
    distinct, counts = np.unique(positions, return_counts=True)
    if (counts > 1).any():
        raise ArgumentError(f"meters repeats {listing(ids[distinct[counts > 1]])}. Name each once.")
    return positions
