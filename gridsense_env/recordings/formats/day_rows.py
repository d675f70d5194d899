"""A day a row: a column for each time of day."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gridsense_env.core.units import DAY
from gridsense_env.recordings.formats.header import one_table_only
from gridsense_env.recordings.meaning.layouts import meter_rank
from gridsense_env.recordings.times.stamps import seconds_of_day
from gridsense_env.recordings.units import split_unit
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.rows import AnyTable, frame_table

_INTERVALS_A_DAY = (24, 48, 96, 144, 288)
_NUMBERED = re.compile(r"(\D*)(\d{1,3}(?:\.\d+)?)")
_OF_TIME = re.compile(r"(h|hh|he|hr|hour|interval|int|period|qh|slot|stunde|heure|hora)\W*", re.I)


def as_long_table(table: AnyTable, is_one_meter: bool) -> AnyTable:
    """Any other table comes back as it is."""
    starts = _by_clock(table) or _by_number(table, is_one_meter)
    if not starts or not table.sample:
        return table
    others = [at for at in range(len(table.names)) if at not in starts]
    faults = Faults(table.source)
    with one_table_only(table, faults):
        rows = table.read(faults, texts=others, numbers=list(starts))
    faults.raise_if_any()
    if np.isnan(rows.numbers).all():
        return table
    row, slot = np.nonzero(~np.isnan(rows.numbers))  # an hour that the clocks skipped is blank
    clocks = [f"{start // 3600}:{start // 60 % 60:02}:{start % 60:02}" for start in starts.values()]
    slots, clocks = pd.factorize(np.array(clocks))
    columns = [
        pd.Categorical.from_codes(slots[slot], clocks),
        *(pd.Categorical.from_codes(c.codes[row], c.distinct) for c in rows.texts.values()),
        rows.numbers[row, slot],
    ]
    frame = pd.DataFrame(dict(enumerate(columns)))
    unit = split_unit(table.names[next(iter(starts))])[1]
    value = f"value [{unit.symbol}]" if unit else "value"
    frame.columns = ["time", *(table.names[at] for at in others), value]
    long = frame_table(frame, table.source, rows.lines[row])
    return replace(long, readings=len(columns) - 1, row_word=table.row_word, title=table.title)


def _by_clock(table: AnyTable) -> dict[int, int]:
    """Each column's start in seconds. Times that run up to midnight end their intervals."""
    names = (re.sub(r"^[^\W\d]+[\s_]*", "", split_unit(name)[0]) for name in table.names[:2000])
    found = {
        at: time for at, name in enumerate(names) if (time := seconds_of_day(name)) is not None
    }
    times = list(found.values())
    if len(times) < 4:
        return {}
    if times[0] > 0 and times[-1] % DAY == 0:
        return {at: int((time - times[0]) % DAY) for at, time in found.items()}
    return found


def _by_number(table: AnyTable, is_one_meter: bool) -> dict[int, int]:
    """Columns such as hh_0 to hh_47, or hours such as 0.5. Whole numbers alone could be meters."""
    names = (split_unit(name)[0].replace(",", ".") for name in table.names[:2000])
    found = {at: m for at, name in enumerate(names) if (m := _NUMBERED.fullmatch(name))}
    numbers = [float(match[2]) for match in found.values()]
    if len(found) not in _INTERVALS_A_DAY or numbers[0] > 1:
        return {}
    are_hours = any("." in m[2] for m in found.values()) and np.allclose(
        np.diff(numbers), 24 / len(found), atol=0.01
    )
    if not are_hours and set(np.diff(numbers)) != {1}:
        return {}
    has_meter = any(meter_rank(name) is not None for name in table.names)
    is_of_time = _OF_TIME.fullmatch(next(iter(found.values()))[1].replace("_", " "))
    has_times = any(
        re.search(r"[1-9]\d?:\d\d|:[1-5]\d", cell) for row in table.sample[:3] for cell in row
    )
    if has_times or not (are_hours or is_one_meter or has_meter or is_of_time):
        return {}
    return {at: k * int(DAY) // len(found) for k, at in enumerate(found)}
