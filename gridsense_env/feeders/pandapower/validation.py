"""Faults of a pandapower network that would otherwise surface as NaN or a failed solve."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridsense_env.core.errors import listing

_PHASE_COLUMNS = tuple(
    f"{kind}_{phase}_{unit}" for kind, unit in (("p", "mw"), ("q", "mvar")) for phase in "abc"
)
_ZIP_COLUMNS = tuple(f"const_{kind}_{power}_percent" for kind in "zi" for power in "pq")
_WARD_COLUMNS = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
_NUMBERS = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu", "va_degree"),
    "load": ("p_mw", "q_mvar", "scaling", *_ZIP_COLUMNS),
    "motor": ("pn_mech_mw", "cos_phi", "efficiency_percent", "loading_percent", "scaling"),
    "ward": _WARD_COLUMNS,
    "xward": (*_WARD_COLUMNS, "r_ohm", "x_ohm", "vm_pu"),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "asymmetric_load": (*_PHASE_COLUMNS, "scaling"),
    "asymmetric_sgen": (*_PHASE_COLUMNS, "scaling"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "impedance": ("rft_pu", "xft_pu"),
}
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")


def network_faults(net: Any) -> list[str]:
    """Every fault found, each as a sentence with the element and the fix."""
    faults = [fault for table in _NUMBERS for fault in _missing_values(net, table)]
    faults += _impossible_values(net)
    if not (net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any()):
        faults.append("The network has no source. Add an ext_grid in service at the substation.")
    return faults


def _in_service(net: Any, table: str) -> Any:
    return net[table][net[table].in_service.astype(bool)]


def _numbers(elements: Any, column: str) -> Any:
    return pd.to_numeric(elements[column], errors="coerce").astype(float)


def fault_of(table: str, faulty: Any, what: str) -> Iterator[str]:
    if faulty.any():
        yield f"{table} {listing(faulty.index[faulty])}: {what}"


def _missing_values(net: Any, table: str) -> Iterator[str]:
    elements = _in_service(net, table)
    for column in _NUMBERS[table]:
        if column not in elements:
            yield f"The table {table} has no column {column}. Add it."
        else:
            unset = ~np.isfinite(_numbers(elements, column))
            yield from fault_of(table, unset, f"{column} is NaN or not a number. Give it a value.")
    for column in _BUS_COLUMNS:
        if column in net[table]:
            unknown = ~net[table][column].isin(net.bus.index)
            yield from fault_of(
                table, unknown, f"{column} is not a bus of the network. Correct it."
            )


def _impossible_values(net: Any) -> Iterator[str]:
    if any(column not in net[table] for table in _NUMBERS for column in _NUMBERS[table]):
        return
    lines, trafos = _in_service(net, "line"), _in_service(net, "trafo")
    length, r, x = (_numbers(lines, column) for column in _NUMBERS["line"][:3])
    yield from fault_of(
        "line",
        (length == 0) | ((r == 0) & (x == 0)),
        "zero impedance. Give it a length and an impedance, or use a bus-bus switch.",
    )
    yield from fault_of("line", (r < 0) | (length < 0), "negative resistance. Correct its sign.")
    yield from fault_of(
        "line", _numbers(lines, "parallel") < 1, "parallel is below 1. Set it to 1."
    )
    set_points = _numbers(_in_service(net, "ext_grid"), "vm_pu")
    yield from fault_of(
        "ext_grid", set_points <= 0, "vm_pu is not positive. Give its voltage in pu."
    )
    vk, vkr = _numbers(trafos, "vk_percent"), _numbers(trafos, "vkr_percent")
    yield from fault_of("trafo", vk == 0, "zero impedance. Give it a vk_percent.")
    yield from fault_of("trafo", vkr.abs() > vk.abs(), "vkr_percent exceeds vk_percent. Lower it.")
    levels = _numbers(_in_service(net, "bus"), "vn_kv")
    yield from fault_of("bus", levels <= 0, "vn_kv is not positive. Give its voltage level.")
