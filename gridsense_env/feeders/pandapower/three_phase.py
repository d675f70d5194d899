"""A pandapower network by phase, as `runpp_3ph` sees it: three sequence networks, earth return."""

import pickle
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from gridsense_env.core.arrays import Bools, Complexes, Ints
from gridsense_env.core.errors import FeederError, listing
from gridsense_env.feeders.network import Network
from gridsense_env.feeders.pandapower.conversion import (
    BALANCED_EQUIVALENT,
    BUILD_ERRORS,
    element_injections,
)
from gridsense_env.feeders.pandapower.internals import CUSTOMER_TABLES, Sequences, build_sequences
from gridsense_env.feeders.pandapower.origin import PORTS, PandapowerOrigin, PhasesOrigin
from gridsense_env.feeders.pandapower.zero_sequence import complete, unearthed_buses
from gridsense_env.grid.circuit import SOURCE, Branches, Circuit
from gridsense_env.grid.wiring import GROUND, Legs, Wiring, constant_power

_STIFFNESS = 1e6  # of a source's positive sequence over the others, which leaves 1e-8 pu
_LEAK = 1e-8  # to earth, of a bus's own admittance, where nothing else sets its neutral
_ENDS = np.array([(0, GROUND), (1, GROUND), (2, GROUND), (0, 1), (1, 2), (2, 0)])  # of `PORTS`
_SEQUENCES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))  # each row's phases a, b, c


def by_phase(balanced: Network) -> Network:
    name, buses = balanced.name, balanced.circuit.bus_index
    net = balanced.origin.to_pandapower()
    notices = [notice for notice in balanced.notices if BALANCED_EQUIVALENT not in notice]
    notices += [f"{name} by phase: {notice}" for notice in (*_departures(net), *complete(net))]
    try:
        sequences = build_sequences(net, buses)
    except (*BUILD_ERRORS, NotImplementedError) as error:
        raise FeederError(
            f"pandapower cannot build {name} by phase: {error}. Correct that, or use phases=1."
        ) from error

    # Each bus has six possible ports. Those to earth always exist, the others under a delta load.
    places, power, is_load = _legs(net, buses)
    ports = np.union1d(places, np.add.outer(6 * np.arange(len(buses)), range(3)))
    bus, kind = np.divmod(ports, 6)
    rows = sequences.bus_rows[bus]
    ends = np.where(_ENDS[kind] == GROUND, GROUND, 3 * rows[:, None] + _ENDS[kind])
    scales, at = np.where(kind < 3, 1, np.sqrt(3)), np.searchsorted(ports, places)
    laws = constant_power(len(at))
    laws["rated"] = scales[at]
    floating = sequences.bus_rows[np.isin(buses, unearthed_buses(net))]
    admittance, current, no_load = _phase_equations(sequences, floating)
    wiring = Wiring(
        ends=ends,
        scales=scales,
        at_source=sequences.is_source[rows],
        legs=Legs(at, power / sequences.base_mva, laws, is_load),
        regulators=(),
        node_buses=np.arange(len(current)) // 3,
        operating_point=no_load,
    )
    circuit = Circuit(
        base_mva=sequences.base_mva,
        admittance=admittance,
        source_current=current,
        fixed_injection=np.zeros(len(current), complex),
        branches=_branches(sequences),
        bus_index=buses[bus],
        bus_nodes=ends[:, 0].copy(),
        source_voltages=np.ones(len(ports)),
        unmodelled=sequences.unmodelled,
        wiring=wiring,
    )
    holding = net.gen.bus[net.gen.in_service.astype(bool)]
    names = balanced.bus_names[bus]
    return replace(
        balanced,
        bus_ids=np.char.add(balanced.bus_ids[bus].astype(str), PORTS[kind]),
        bus_names=np.where(names == "", "", np.char.add(names, PORTS[kind])),
        nominal_kv=balanced.nominal_kv[bus],
        p_mw=np.bincount(at, power.real, len(ports)).astype(float),
        q_mvar=np.bincount(at, power.imag, len(ports)).astype(float),
        customers=np.union1d(at, np.flatnonzero(np.isin(buses[bus], holding) & (kind < 3))),
        consumers=np.unique(at[is_load]),
        notices=tuple(notices),
        circuit=circuit,
        origin=PhasesOrigin(PandapowerOrigin(pickle.dumps(net), buses), bus, kind),
    )


def _legs(net: Any, buses: Ints) -> tuple[Ints, Complexes, Bools]:
    """Each leg's place among the six ports of each bus, its MVA, and whether it is a load."""
    parts = []
    for table in CUSTOMER_TABLES:
        elements, positions, totals = element_injections(net, table, buses)
        power = np.repeat(totals @ [[1], [1j]], 3, axis=1) / 3
        if table.startswith("asymmetric"):
            p = elements[[f"p_{phase}_mw" for phase in "abc"]].to_numpy(float)
            q = elements[[f"q_{phase}_mvar" for phase in "abc"]].to_numpy(float)
            sign = 1 if table.endswith("sgen") else -1
            power = sign * (p + 1j * q) * elements[["scaling"]].to_numpy(float)
        first = 6 * positions + 3 * (elements["type"] == "delta").to_numpy(bool)
        connected = (power != 0) | ~power.any(axis=1, keepdims=True)
        places = np.add.outer(first, np.arange(3))[connected]
        parts.append((places, power[connected], np.full(len(places), table.endswith("load"))))
    places, power, is_load = (np.concatenate(part) for part in zip(*parts, strict=True))
    return places, power.astype(complex), is_load


def _phase_equations(sequences: Sequences, floating: Ints) -> tuple[Any, Complexes, Complexes]:
    """Y = Σ Y_s ⊗ a_s a_sᴴ / 3, the source current, and the voltages with no load.

    A source holds only its positive sequence. That row is parted from the others, and kept at the
    set point by a large admittance. Only their capacitance earths the `floating` rows.
    """
    zero, positive, negative = sequences.admittances
    leak = np.zeros(zero.shape[0], complex)
    leak[floating] = _LEAK * positive.diagonal()[floating]
    zero = zero + sparse.diags_array(leak * (abs(zero @ np.ones(len(leak))) < abs(leak)))
    held, free = sequences.is_source, sparse.diags_array(1.0 * ~sequences.is_source)
    stiff = held * _STIFFNESS * np.maximum(abs(zero.diagonal()), abs(negative.diagonal()))
    current = np.where(held, stiff * sequences.set_points, -(positive @ sequences.set_points))
    positive = free @ positive @ free + sparse.diags_array(stiff)
    admittance = sum(
        sparse.kron(matrix, np.outer(phases, phases.conj()) / 3, "csc")
        for matrix, phases in zip((zero, positive, negative), _SEQUENCES, strict=True)
    )
    no_load = sparse.linalg.spsolve(sparse.csc_array(positive), current)
    return admittance, np.kron(current, _SEQUENCES[1]), np.kron(no_load, _SEQUENCES[1])


def _branches(sequences: Sequences) -> Branches:
    """Each branch once for each phase, and a branch of no resistance to each phase of a source."""
    own, sources = sequences.branches, np.flatnonzero(sequences.is_source)
    ends = np.r_[3 * own.ends, np.c_[3 * sources, np.full(len(sources), SOURCE)]]
    ends = np.where(ends[:, None] == SOURCE, SOURCE, ends[:, None] + np.arange(3)[:, None])
    names = np.r_[own.names, [f"source {number}" for number in range(len(sources))]]
    return Branches(
        ends=ends.reshape(-1, 2),
        impedance=np.repeat(np.r_[own.impedance, np.full(len(sources), 1e-12j)], 3),
        names=np.char.add(names[:, None], [" phase 1", " phase 2", " phase 3"]).ravel(),
        is_transformer=np.repeat(np.r_[own.is_transformer, np.zeros(len(sources), bool)], 3),
        sources=np.arange(3 * len(names)),
    )


def _departures(net: Any) -> Iterator[str]:
    if left_out := [table for table in ("motor", "ward") if net[table].in_service.any()]:
        yield f"the constant power of each {listing(left_out)} is left out, as by runpp_3ph."
    if net.load.filter(like="const_").to_numpy().any():
        yield "every load draws constant power, as in runpp_3ph."
    for table in CUSTOMER_TABLES:
        elements = net[table][net[table].in_service.astype(bool)].reindex(columns=["type"])
        if table == "storage" and len(elements):
            yield "storage counts, on all three phases, although runpp_3ph leaves it out."
        elif len(untyped := elements.index[~elements["type"].isin(["wye", "delta"])]):
            yield (
                f"{table} {listing(untyped, 3)} counts as wye, although runpp_3ph leaves out any "
                'whose type is neither "wye" nor "delta".'
            )
