"""pandapower's solvers, one round at a time: the slow reference."""

import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import spsolve

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.grid.circuit import RoundByRound, Rounds
from gridsense_env.grid.wiring import Sites

# Those of a network's `user_pf_options` that say how to search, and not what the solution is.
_SEARCH = ("algorithm", "init", "init_vm_pu", "init_va_degree", "max_iteration", "tolerance_mva")


class NewtonFlow(RoundByRound):
    """`runpp` on a private copy of the network, opened only when a round needs it.

    `sites` and `meters` are pandapower's bus indices. One added generator at each site makes its
    injection. The network's own customers stay, scaled to 0, to say how loads depend on voltage.
    """

    def __init__(self, pickled_net: bytes, sites: Sites, meters: Ints) -> None:
        super().__init__(len(meters))
        self._pickled_net, self._sites, self._meters = pickled_net, sites.buses, meters
        self._metered = sites.buses[np.broadcast_to(sites.metered, len(sites.buses))]

    def open_model(self) -> Any:
        import pandapower as pp

        from gridsense_env.feeders.pandapower.internals import CUSTOMER_TABLES

        net = pickle.loads(self._pickled_net)
        for table in CUSTOMER_TABLES:
            net[table]["scaling"] = 0.0
        net.load.loc[net.load.bus.isin(self._metered), net.load.filter(like="const_").columns] = 0.0
        self._added = pp.create_sgens(net, self._sites, p_mw=0.0)
        options = net.user_pf_options
        self._own_search = {name: options.pop(name) for name in _SEARCH if name in options}
        return net

    def solve_round(self, net: Any, one: Rounds) -> Floats | None:
        import pandapower as pp

        from gridsense_env.feeders.pandapower.internals import unlogged

        net.sgen.loc[self._added, ["p_mw", "q_mvar"]] = np.c_[one.p_mw.T, one.q_mvar.T]
        for search in self._searches(net):
            try:
                with unlogged("pandapower.build_gen"):  # that ours have no capability curves
                    pp.runpp(net, numba=False, **search)
            except (pp.LoadflowNotConverged, FloatingPointError):
                continue
            voltages: Floats = net.res_bus.vm_pu[self._meters].to_numpy()
            if np.isfinite(voltages).all():
                return voltages
        return None

    def _searches(self, net: Any) -> Iterator[dict[str, Any]]:
        """Options for `runpp`, to try in turn."""
        newton = {"max_iteration": 30}
        # runpp reads its tolerance in pu, which on a large base leaves errors above 1e-7 pu.
        exact = newton | {"tolerance_mva": 1e-8 / max(net.sn_mva, 1)}
        yield exact
        yield newton
        # The default start is a DC power flow, which fails on branches without reactance.
        # As a list: with an array, runpp fails on the inner buses of converters and transformers.
        start = {"init_va_degree": _no_load_angles(net).tolist()}
        yield exact | start
        yield newton | start
        yield newton | {"init": "flat"}
        if self._own_search:
            yield self._own_search


def _no_load_angles(net: Any) -> Floats:
    """In degrees, for each row of `net.bus`. They hold the transformers' phase shifts."""
    from gridsense_env.feeders.pandapower.internals import build_circuit

    circuit = build_circuit(net)
    voltages = np.append(spsolve(circuit.admittance, circuit.source_current), 1)  # a source is last
    angles = np.zeros(len(net.bus))
    rows = net.bus.index.get_indexer(circuit.bus_index)
    angles[rows] = np.nan_to_num(np.angle(voltages[circuit.bus_nodes], deg=True))
    return angles


class SequenceFlow(RoundByRound):
    """`runpp_3ph` on a private copy of the network, in which one generator a site is all its load.

    A site or a meter is a row of pandapower's bus and one of its `origin.PORTS`.
    """

    def __init__(self, pickled_net: bytes, sites: Ints, meters: Ints) -> None:
        super().__init__(len(meters))
        self._pickled_net, self._sites, self._meters = pickled_net, sites, meters

    def open_model(self) -> Any:
        import pandapower as pp

        from gridsense_env.feeders.pandapower.internals import CUSTOMER_TABLES

        net = pickle.loads(self._pickled_net)
        for table in CUSTOMER_TABLES:
            net[table] = net[table].iloc[:0]
        # It stops at a mismatch in pu, which on a large base leaves errors above 1e-6 pu.
        # But the base is part of its model of a Yzn transformer.
        if not (net.trafo.vector_group.str.lower() == "yzn").any():
            net.sn_mva = min(net.sn_mva, 0.01 * net.bus.vn_kv.min() ** 2)
        for bus, kind in self._sites.tolist():
            pp.create_asymmetric_sgen(net, bus, type="wye" if kind < 3 else "delta")
        return net

    def solve_round(self, net: Any, one: Rounds) -> Floats | None:
        import pandapower as pp

        on_phase = np.eye(3)[self._sites[:, 1] % 3]
        net.asymmetric_sgen[[f"p_{phase}_mw" for phase in "abc"]] = one.p_mw.T * on_phase
        net.asymmetric_sgen[[f"q_{phase}_mvar" for phase in "abc"]] = one.q_mvar.T * on_phase
        for start in ("auto", "flat"):
            try:
                pp.runpp_3ph(net, numba=False, max_iteration=100, init=start)
            except (pp.LoadflowNotConverged, FloatingPointError):
                continue
            buses, kinds = self._meters.T
            sizes = net.res_bus_3ph.loc[buses, [f"vm_{phase}_pu" for phase in "abc"]].to_numpy()
            angles = net.res_bus_3ph.loc[buses, [f"va_{phase}_degree" for phase in "abc"]]
            wye = sizes * np.exp(1j * np.deg2rad(angles.to_numpy()))
            delta = (wye - np.roll(wye, -1, axis=1)) / np.sqrt(3)
            voltages: Floats = abs(np.c_[wye, delta][np.arange(len(buses)), kinds])
            if np.isfinite(voltages).all():
                return voltages
        return None
