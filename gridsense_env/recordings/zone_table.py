"""A user's own value for each meter, such as its zone: a mapping, or a file of two columns."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridsense_env.core.arrays import Ids
from gridsense_env.core.errors import ArgumentError, listing, notify
from gridsense_env.recordings.meters import meter_key
from gridsense_env.tables.delimited import Table, open_table, plain_name
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.frames import AnyTable, frame_table


def read_by_meter(given: Any, meter_ids: Ids, what: str) -> Ids:
    """Each meter's `what`, such as "zone", as text. A list is in the order of the meters."""
    if isinstance(given, list | tuple | np.ndarray) and len(given) == len(meter_ids):
        given = dict(zip(meter_ids, given, strict=True))
    known = {_key(str(meter)) for meter in meter_ids}
    table = _open(given, known, what)
    faults = Faults(table.source)
    meter, zone = _columns(table, known, faults, what)
    if isinstance(table, Table) and _key(table.names[meter]) in known:  # there is no header
        table = replace(table, header_line=table.header_line - 1)
    rows = table.read(faults, texts=[meter, zone], ragged=True)
    zone_of: dict[str, str] = {}
    spelling: dict[str, str] = {}  # names that differ only in case or spacing are one zone
    columns = rows.texts[meter].tolist(), rows.texts[zone].tolist(), rows.lines
    for name, given, line in zip(*columns, strict=True):
        given = spelling.setdefault(meter_key(given), given)
        if not name or not given:
            faults.add(f"{table.place(line)} needs both a meter and a {what}. Fill it in.")
        elif zone_of.setdefault(_key(name), given) != given:
            faults.add(
                f"{table.place(line)} gives meter {name} the {what} {given}, but it already has "
                f"the {what} {zone_of[_key(name)]}. Keep one."
            )
    if absent := [one for one in meter_ids if _key(str(one)) not in zone_of]:
        faults.add(
            f"These meters have no {what}: {listing(absent, 20)}. Add them, with the meter first "
            f"and its {what} second, or leave them out with meters=."
        )
    faults.raise_if_any()
    if strangers := [name for name in zone_of if name not in known]:
        notify(
            [f"{table.source} names what is no meter here, and is unused: {listing(strangers)}."]
        )
    return np.array([zone_of[_key(str(one))] for one in meter_ids])


def _columns(table: AnyTable, known: set[str], faults: Faults, what: str) -> tuple[int, int]:
    """The meter's column and the zone's: by their headers, or else by what they hold."""
    cells = {at: {_key(row[at]) for row in table.sample} for at in range(len(table.names))}
    filled = [at for at, name in enumerate(table.names) if name and cells[at] != {""}]
    zones = [at for at in filled if re.search(rf"\b{what}", plain_name(table.names[at]))]
    meters = [at for at in filled if at not in zones] or filled
    meter = max(
        meters,
        key=lambda at: ("meter" in plain_name(table.names[at]).split(), bool(cells[at] & known)),
        default=0,
    )
    zones = [at for at in zones if at != meter] or [at for at in filled if at != meter]
    if len(zones) != 1:
        faults.add(f"The columns are {listing(table.names)}. Name two 'meter' and '{what}'.")
        raise faults.error()
    return meter, zones[0]


def _open(zones: Any, known: set[str], what: str) -> Any:
    if isinstance(zones, Mapping | pd.Series):
        pairs = [
            (str(one), "" if pd.isna(zone) is True else str(zone)) for one, zone in zones.items()
        ]
        zones = pd.DataFrame(pairs, columns=["meter", what])
    if isinstance(zones, pd.DataFrame):
        return frame_table(zones, f"The table of {what}s")
    if isinstance(zones, str | os.PathLike):
        # The header is the row above the first meter, or that meter's own row if there is none.
        return open_table(
            zones,
            is_header=lambda row, below: (
                sum(map(bool, row)) > 1 and any(_key(cell) in known for cell in (*row, *below))
            ),
        )
    raise ArgumentError(
        f"Give each meter's {what} as a mapping from meter id to {what}, a file of those two "
        f"columns, or a list with one for each meter, not {zones!r:.80}."
    )


def _key(name: str) -> str:
    """A spreadsheet may turn the id 17 into 17.0."""
    return meter_key(re.sub(r"^(\d+)[.,]0+$", r"\1", name))
