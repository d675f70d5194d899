"""The default feeder, read from pandapower's own file without the seconds that its import takes."""

import json
import pickle
from importlib import util
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from gridsense_env.core.arrays import Floats
from gridsense_env.feeders.network import Network
from gridsense_env.feeders.pandapower.origin import PandapowerOrigin
from gridsense_env.grid.circuit import Branches, Circuit

_FILE = "networks/power_system_test_case_jsons/case33bw.json"


def case33bw() -> Network:
    """It is one voltage level, with bus 0 at 1 pu, plain lines, and one load at each other bus."""
    base_mva, bus, line, load = _read()
    size, kv, closed = len(bus["vn_kv"]), bus["vn_kv"], np.flatnonzero(line["in_service"])
    ends = np.c_[line["from_bus"], line["to_bus"]][closed]
    ohms = (line["r_ohm_per_km"] + 1j * line["x_ohm_per_km"]) * line["length_km"]
    impedance, buses = ohms[closed] * base_mva / kv[0] ** 2, np.arange(size)
    incidence = np.eye(size)[ends[:, 0]] - np.eye(size)[ends[:, 1]]
    admittance = incidence.T / impedance @ incidence
    names, is_transformer = np.char.add("line ", closed.astype(str)), np.zeros(len(ends), bool)
    circuit = Circuit(
        base_mva=base_mva,
        admittance=sparse.csc_matrix(admittance[1:, 1:]),
        source_current=-admittance[1:, 0],
        fixed_injection=np.zeros(size - 1, complex),
        branches=Branches(ends - 1, impedance, names, is_transformer, np.zeros(len(ends), int)),
        bus_index=buses,
        bus_nodes=buses - 1,
        source_voltages=np.ones(size),
        unmodelled=(),
    )
    return Network(
        name="case33bw",
        bus_ids=buses,
        bus_names=bus["name"].astype(str),
        nominal_kv=kv,
        p_mw=np.bincount(load["bus"], -load["p_mw"]).astype(float),
        q_mvar=np.bincount(load["bus"], -load["q_mvar"]).astype(float),
        customers=buses[1:],
        consumers=buses[1:],
        notices=(),
        circuit=circuit,
        origin=_Origin(pickle.dumps(_UnpicklesAsTheNet()), buses),
    )


def _read() -> Any:
    spec: Any = util.find_spec("pandapower")
    net = json.loads((Path(spec.origin).parent / _FILE).read_bytes())["_object"]

    def columns(name: str) -> dict[str, Any]:
        table = json.loads(net[name]["_object"])
        rows = [table["data"][at] for at in np.argsort(table["index"])]
        return dict(zip(table["columns"], map(np.array, zip(*rows, strict=True)), strict=True))

    return float(net["sn_mva"]), *map(columns, ("bus", "line", "load"))


class _Origin(PandapowerOrigin):
    def coordinates(self) -> Floats:
        return np.array([json.loads(place)["coordinates"] for place in _read()[1]["geo"]])


class _UnpicklesAsTheNet:
    def __reduce__(self) -> Any:
        return _net, ()


def _net() -> Any:
    from gridsense_env.feeders.catalogue import find_network

    return find_network("case33bw").origin.to_pandapower()
