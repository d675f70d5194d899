"""Workbooks: a network saved by `pandapower.to_excel`, or else a table of lines."""

from pathlib import Path
from typing import Any

import pandas as pd

from gridsense_env.core.errors import FeederError, listing
from gridsense_env.feeders.line_table.read import read_line_table
from gridsense_env.feeders.network_file import NetworkFile, refusal
from gridsense_env.feeders.pandapower.saved_tables import assemble, is_unused
from gridsense_env.tables.files import OpenText, sheet_openers
from gridsense_env.tables.packed import open_file

# Without one of these the network still solves, but to other voltages.
_OPTIONAL_SHEETS = ("load", "sgen", "gen", "storage", "shunt", "switch", "impedance", "ward")


def read_workbook(path: Path, nominal_kv: float | None, encoding: str | None) -> NetworkFile:
    file = open_file(path, FeederError)
    sheets = dict(sheet_openers(file)) if file.is_workbook else {}
    if "bus" not in sheets or sheets.keys().isdisjoint(("parameters", "dtypes", "ext_grid")):
        return read_line_table(path, nominal_kv, encoding)
    fields: dict[str, Any] = {
        name: _sheet(path, name, open_text)
        for name, open_text in sheets.items()
        if not is_unused(name) and not name.endswith("_profiles")
    }
    if "user_pf_options" in fields:
        fields["user_pf_options"] = next(iter(fields["user_pf_options"].to_dict("records")), {})
    network = assemble(path, fields, nominal_kv, [])
    saved = set(fields.get("dtypes", {}).get("element", ()))
    gone = [name for name in _OPTIONAL_SHEETS if name in saved and name not in sheets]
    notices = (
        [f"The sheet {listing(gone)} is hidden or missing, so it is left out."] if gone else []
    )
    return NetworkFile(network.net, (*network.notices, *notices), network.bus_labels)


def _sheet(path: Path, name: str, open_text: OpenText) -> pd.DataFrame:
    try:
        table = pd.read_csv(
            open_text(),
            index_col=0,
            dtype={"name": object},  # keeps leading zeros
            keep_default_na=False,
            na_values=[""],
            float_precision="round_trip",
            low_memory=False,
        )
    except pd.errors.EmptyDataError:
        return pd.DataFrame()
    except pd.errors.ParserError as error:
        fault = f"sheet {name!r} has cells outside its named columns. Name or clear them."
        raise refusal(path, [fault]) from error
    return table.dropna(how="all")
