"""NEM12, the Australian market's file of interval readings.

A 200 record opens a channel, a 300 record holds one day of it, and a 400 record gives the quality
of a part of that day.
"""

import csv
import datetime
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from gridsense_env.core.errors import DataError, TooLargeError
from gridsense_env.tables.numbers import NumberStyle
from gridsense_env.tables.packed import File
from gridsense_env.tables.rows import AnyTable, frame_table

MAX_BYTES = 64 * 2**20
MARKET_TIME = "+10:00"  # all year, in every state
# By the first letter of a channel's suffix. Others, such as check meters, are asked about.
_FLOWS = {"E": "import", "B": "export", "Q": "import", "K": "export", "V": "voltage"}
_COLUMNS = ["line", "nmi", "channel", "unit", "length", "time", "value", "quality"]


def read_nem12(file: File) -> AnyTable:
    if file.size > MAX_BYTES:
        raise TooLargeError(f"{file} is over {MAX_BYTES >> 20} MB of NEM12. Export a part of it.")
    if "NEM13" in file.text_start[:20]:
        raise DataError(f"{file} is NEM13, which holds no intervals. Ask for NEM12.")
    days: list[list[Any]] = []
    channel, is_open = list[str](), False
    with file.open_text() as text:
        records = csv.reader(text, delimiter=re.findall(r"[,;\t]", file.text_start + ",")[0])
        try:
            for cells in ([cell.strip(" \t\x1a") for cell in row] for row in records):
                if cells[:1] in (["100"], ["900"]):
                    is_open = cells[0] == "100"
                elif cells[:1] == ["200"]:
                    channel = cells
                elif cells[:1] == ["300"]:
                    days.append([records.line_num, *_day(channel, cells)])
                elif cells[:1] == ["400"] and cells[3].startswith("N"):
                    for at in range(int(cells[1]) - 1, int(cells[2])):
                        days[-1][-1][at] = "missing"
                elif any(cells) and cells[0] not in ("400", "500"):
                    raise ValueError(f"{cells[0][:40]!r} is no kind of record")
            if is_open or not days:
                raise ValueError("the file ends early, with no 900 record or no readings")
        except (ValueError, IndexError, ZeroDivisionError, csv.Error) as cause:
            reason = cause if isinstance(cause, ValueError) else "the record is out of place or cut"
            raise DataError(
                f"{file} is damaged NEM12: at line {records.line_num}, {reason}. Export it again."
            ) from None
    frame = pd.DataFrame(days, columns=_COLUMNS).explode(_COLUMNS[-3:]).astype({"value": float})
    table = frame_table(frame[_COLUMNS[1:]], str(file), lines=frame["line"])
    return replace(table, row_word="line")


def _day(channel: list[str], cells: list[str]) -> list[Any]:
    nmi, suffix, unit, minutes = channel[1], channel[4], channel[7], int(channel[8])
    end = next((at for at, c in enumerate(cells) if re.fullmatch(r"[A-Z]\d{0,2}", c)), len(cells))
    if (end - 2) * minutes != 24 * 60:
        raise ValueError(
            f"the day has {end - 2} values, but its 200 record states intervals of {minutes} "
            f"minutes, which make {24 * 60 // minutes}"
        )
    date = datetime.datetime.strptime(cells[1][:8], "%Y%m%d").date()
    return [
        nmi,
        f"{_FLOWS[suffix[0]]} {suffix[1:]}" if suffix[:1] in _FLOWS else suffix,
        unit,
        f"PT{minutes}M",
        [f"{date} {m // 60:02}:{m % 60:02}{MARKET_TIME}" for m in range(0, 24 * 60, minutes)],
        [NumberStyle("," if "," in cell else ".").parse(cell) for cell in cells[2:end]],
        ["missing" if cells[end].startswith("N") else ""] * (end - 2),
    ]
