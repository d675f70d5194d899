"""From a pandapower network to a `Network`."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.errors import FeederError, listing
from gridsense_env.feeders.network import Network
from gridsense_env.feeders.pandapower.internals import (
    CUSTOMER_TABLES,
    build_circuit,
    limited_sgens,
    without_results,
)
from gridsense_env.feeders.pandapower.origin import PandapowerOrigin
from gridsense_env.feeders.pandapower.validation import network_faults

BALANCED_EQUIVALENT = "Their balanced equivalent is used, unless phases=3."
# What pandapower raises at bad data.
BUILD_ERRORS = (ValueError, LookupError, AttributeError, TypeError, FloatingPointError)


def from_pandapower(
    original: Any,
    name: str,
    *,
    notices: Sequence[str] = (),
    labels: Mapping[int, str] | None = None,
) -> Network:
    """`labels` maps pandapower's bus index to the user's id, where the two differ."""
    net = without_results(original)
    if faults := network_faults(net):
        raise FeederError("\n  ".join([f"{name} cannot be used:", *faults]))
    if len(original.controller):
        notices = (*notices, f"{name}: its controllers are left out, as they are by runpp.")
    try:
        pickled_net = pickle.dumps(net)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise FeederError(f"{name} holds what is not data ({error}). Remove it.") from error
    try:
        circuit = build_circuit(net)
        buses = circuit.bus_index
        injections = np.zeros((len(buses), 2))
        for table in CUSTOMER_TABLES:
            _, positions, powers = element_injections(net, table, buses)
            np.add.at(injections, positions, powers)
    except (*BUILD_ERRORS, UserWarning) as error:
        raise FeederError(
            f"pandapower cannot build {name}: {error}. pandapower.diagnostic may find the element."
        ) from error
    if circuit.n_nodes == 0:
        raise FeederError(f"The source of {name} feeds no bus. Put its lines in service.")
    return Network(
        name=name,
        bus_ids=buses if labels is None else np.array([labels[bus] for bus in buses]),
        bus_names=net.bus.name[buses].astype(object).map(_text).to_numpy(dtype=str),
        nominal_kv=net.bus.vn_kv[buses].to_numpy(np.float64),
        p_mw=injections[:, 0].copy(),
        q_mvar=injections[:, 1].copy(),
        customers=_buses_with(net, (*CUSTOMER_TABLES, "gen"), buses),
        consumers=_buses_with(net, ("load", "asymmetric_load"), buses),
        notices=(*notices, *_notices(net, name, buses, labels or {})),
        circuit=circuit,
        origin=PandapowerOrigin(pickled_net, buses),
        profiles=dict(original.get("profiles", {})),
    )


def element_injections(net: Any, table: str, buses: Ints) -> tuple[Any, Ints, Floats]:
    """A table's live elements, their positions among `buses`, and their injections (MW, Mvar)."""
    elements = _live(net, table, buses)
    if table == "sgen":
        elements = limited_sgens(net).loc[elements.index]
    elif table == "gen":  # it holds a voltage, so its q is a result
        elements = elements.assign(q_mvar=0.0)
    phases = ("_a", "_b", "_c") if table.startswith("asymmetric") else ("",)
    p = elements[[f"p{phase}_mw" for phase in phases]].to_numpy(np.float64).sum(axis=1)
    q = elements[[f"q{phase}_mvar" for phase in phases]].to_numpy(np.float64).sum(axis=1)
    factor = elements.scaling.to_numpy(np.float64) * (1 if table.endswith("gen") else -1)
    return elements, np.searchsorted(buses, elements.bus), np.column_stack([p * factor, q * factor])


def _live(net: Any, table: str, buses: Ints) -> Any:
    return net[table][net[table].in_service.astype(bool) & net[table].bus.isin(buses)]


def _buses_with(net: Any, tables: Sequence[str], buses: Ints) -> Ints:
    used = np.concatenate([_live(net, table, buses).bus.to_numpy(np.int64) for table in tables])
    return np.flatnonzero(np.isin(buses, used))


def _text(name: object) -> str:
    return "" if pd.isna(name) else str(name)


def _notices(net: Any, name: str, buses: Ints, labels: Mapping[int, str]) -> Iterator[str]:
    if isolated := [labels.get(bus, bus) for bus in net.bus.index.difference(buses)]:
        yield f"{name}: no source reaches bus {listing(isolated)}. It carries no meter."
    if net.asymmetric_load.in_service.any() or net.asymmetric_sgen.in_service.any():
        yield f"{name} has asymmetric loads or generators. {BALANCED_EQUIVALENT}"
    for table in ("trafo", "trafo3w"):
        if len(idle := _idle_taps(net[table])):
            yield (
                f"{name}: {table} {listing(idle)} has its tap off neutral but no tap_changer_type, "
                "so the tap is ignored, as it is by runpp. To apply it, set that column to 'Ratio'."
            )


def _idle_taps(trafos: Any) -> Any:
    if "tap_changer_type" not in trafos:  # pandapower 2 had none, and applied every tap
        return ()
    taps = trafos.reindex(columns=["tap_pos", "tap_neutral", "tap_step_percent"])
    position, neutral, step = (pd.to_numeric(taps[column], errors="coerce") for column in taps)
    is_applied = trafos.tap_changer_type.isin(["Ratio", "Symmetrical", "Ideal", "Tabular"])
    is_moved = ((position - neutral) * step).abs() > 0
    return trafos.index[is_moved & ~is_applied & trafos.in_service.astype(bool)]
