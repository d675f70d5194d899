"""How a pandapower network is earthed, and typical values for the data that it lacks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower.topology import create_nxgraph, unsupplied_buses

from gridsense_env.core.errors import FeederError, listing
from gridsense_env.feeders.pandapower.internals import CUSTOMER_TABLES

ZERO_SEQUENCE_RATIO = 4.0  # z₀ / z₁ of a cable whose neutral is like its phases
_EARTHED, _UNEARTHED = ("dyn", "ynyn", "yzn"), ("yy", "yd", "dy", "dd")  # all that runpp_3ph models
# runpp_3ph divides by each of these. Where all of a group are 0, they stand for "not known".
_NEVER_ZERO = (
    ["r0_ohm_per_km", "x0_ohm_per_km"],
    ["vk0_percent", "vkr0_percent"],
    ["mag0_percent"],
    ["rft0_pu", "xft0_pu"],
    ["rtf0_pu", "xtf0_pu"],
    ["s_sc_max_mva"],
    ["x0x_max"],
)


def complete(net: Any) -> Iterator[str]:
    """Fill in what `runpp_3ph` needs and the network lacks, and say what was assumed."""
    for table in CUSTOMER_TABLES:
        net[table]["type"] = np.where(net[table].get("type", "") == "delta", "delta", "wye")
    yield from _vector_groups(net)
    yield from _typical_values(net)
    yield from _unearthed_customers(net)
    # With all of z₀ on one side, pandapower's star-delta transform would divide by zero.
    net.trafo["si0_hv_partial"] = net.trafo.si0_hv_partial.clip(1e-9, 1 - 1e-9)
    if len(wrong := net.trafo.index[net.trafo.vkr0_percent > net.trafo.vk0_percent.abs()]):
        raise FeederError(f"trafo {listing(wrong)} has vkr0_percent above vk0_percent. Lower it.")


def unearthed_buses(net: Any) -> list[int]:
    """Those that no line joins to a source, or to the earthed neutral of a transformer."""
    trafos = net.trafo[net.trafo.in_service.astype(bool)]
    is_earthed = trafos.vector_group.str.lower().isin(_EARTHED)
    if is_earthed.all():
        return []
    earths = {*trafos.lv_bus[is_earthed], *net.ext_grid.bus[net.ext_grid.in_service.astype(bool)]}
    return sorted(unsupplied_buses(net, create_nxgraph(net, include_trafos=False), earths))


def _vector_groups(net: Any) -> Iterator[str]:
    """A group that runpp_3ph lacks becomes one that earths the low-voltage side as it does."""
    groups = net.trafo.get("vector_group", pd.Series(index=net.trafo.index)).astype(object)
    groups = groups.fillna("").astype(str).str.replace(r"[\d\s]", "", regex=True)
    is_known = groups.str.lower().isin(_EARTHED + _UNEARTHED)
    has_no_neutral = groups.str.lower().str.fullmatch("(yn?|zn?|d)[ydz]").astype(bool)
    net.trafo["vector_group"] = groups.where(is_known, np.where(has_no_neutral, "Yd", "Dyn"))
    for taken, trafos in net.trafo[~is_known].groupby("vector_group"):
        yield (
            f"trafo {listing(trafos.index, 3)} is taken to be {taken}, since its vector_group is "
            "none of Dyn, YNyn, Yzn, Yy, Yd, Dy and Dd."
        )
    if (groups.str.lower() == "yzn").any() and net.sn_mva != 1:
        net.sn_mva = 1.0
        yield "sn_mva is taken to be 1, since runpp_3ph scales a Yzn transformer's z₀ by it."


def _unearthed_customers(net: Any) -> Iterator[str]:
    """With no earth, constant power in wye has a stable solution only while it is small."""
    buses = unearthed_buses(net)
    live = {table: net[table][net[table].in_service.astype(bool)] for table in CUSTOMER_TABLES}
    in_wye = {
        table: rows.index[rows.bus.isin(buses) & (rows["type"] == "wye")]
        for table, rows in live.items()
    }
    names = [f"{table} {index}" for table, rows in in_wye.items() for index in rows]
    if any(name.startswith("asymmetric") for name in names):
        yield (
            f"{listing(names, 3)} is in wye where no transformer earths the grid, so the neutral "
            'shifts, and there may be no solution. Give it type="delta", or give the transformer '
            "an earthed vector_group, such as Dyn."
        )
    elif names:
        for table, rows in in_wye.items():
            net[table].loc[rows, "type"] = "delta"
        yield f"{listing(names, 3)} counts as delta, since no transformer earths its grid."


def _typical_values(net: Any) -> Iterator[str]:
    line, trafo, impedance = net.line, net.trafo, net.impedance
    typical = {
        "line": (
            f"z₀ = {ZERO_SEQUENCE_RATIO:g} z₁",
            {
                "r0_ohm_per_km": ZERO_SEQUENCE_RATIO * line.r_ohm_per_km,
                "x0_ohm_per_km": ZERO_SEQUENCE_RATIO * line.x_ohm_per_km,
                "c0_nf_per_km": line.c_nf_per_km,
            },
        ),
        "trafo": (
            "z₀ = z₁",
            {"vk0_percent": trafo.vk_percent, "vkr0_percent": trafo.vkr_percent}
            | {"mag0_percent": 100.0, "mag0_rx": 0.0, "si0_hv_partial": 0.9},
        ),
        "impedance": (
            "z₀ = z₁",
            {
                f"{part}0_pu": impedance.get(f"{part}_pu", 0.0)
                for part in ("rft", "xft", "rtf", "xtf", "gf", "bf", "gt", "bt")
            },
        ),
        "ext_grid": (
            "a short-circuit power of 1,000 MVA",
            {"s_sc_max_mva": 1000.0, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1},
        ),
    }
    assumed = []
    for table, (words, values) in typical.items():
        given = net[table].reindex(columns=list(values)).apply(pd.to_numeric, errors="coerce")
        given = given.astype(float).replace(np.inf, np.nan)
        for group in (group for group in _NEVER_ZERO if group[0] in values):
            given.loc[(given[group].fillna(0) == 0).all(axis=1), group] = np.nan
        for column, value in values.items():
            net[table][column] = given[column].fillna(value)
        if len(lacking := given.index[given.isna().any(axis=1)]):
            columns = listing(given.columns[given.isna().any()])
            where = f"{columns} of {table} {listing(lacking, 3)}"
            assumed.append(f"{words} for {len(lacking):,} of its {table}s ({where})")
    if assumed:
        yield f"it lacks zero-sequence data, so typical values are assumed: {'; '.join(assumed)}."
