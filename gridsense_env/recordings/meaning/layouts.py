"""What each column of a recording holds: times, the meter, values, or a tag on the row."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from gridsense_env.core.errors import listing
from gridsense_env.recordings.meaning import words
from gridsense_env.recordings.meaning.labels import read_label
from gridsense_env.recordings.names import NAMELESS, is_among, meter_key
from gridsense_env.recordings.options import Options
from gridsense_env.recordings.times.stamps import (
    has_time_of_day,
    in_format,
    is_clock,
    is_duration,
    is_stamp,
)
from gridsense_env.recordings.times.timeline import TimeColumns
from gridsense_env.recordings.units import split_unit
from gridsense_env.tables.delimited import plain_name
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.frames import AnyTable, FrameTable
from gridsense_env.tables.numbers import NumberStyle
from gridsense_env.tables.rows import NO_ROWS

MOST_KINDS = 50  # a column with this many texts holds names or notes

_NUMBERED = r"(?:smart ?)?(?:{})(?: ?(?:id|no|nr|code|number|nummer|name|index))?"
_METER = [re.compile(_NUMBERED.format(names)) for names in words.METER]
_ROW_NUMBERS = ("", "unnamed 0", "index")

IsMeter = Callable[[str], bool]


@dataclass(frozen=True)
class ColumnRoles:
    times: TimeColumns
    meter: int | None  # None in a wide table
    values: tuple[int, ...]  # numbers that may be readings
    tags: tuple[int, ...]  # text and codes, which may say what kind of row this is
    spare: tuple[int, ...]  # further times, notes, and what the options leave out


def find_layout(
    table: AnyTable, options: Options, is_meter: IsMeter, faults: Faults
) -> ColumnRoles:
    if not table.sample:
        raise faults.error(NO_ROWS)
    ignored = {at for at, name in enumerate(table.names) if is_among(name, options.ignore)}
    columns = [at for at in range(len(table.names)) if at not in ignored]
    readings = table.readings if isinstance(table, FrameTable) else None
    timelike, times = _time_columns(
        table, [at for at in columns if at != readings], options, faults
    )
    rest = [at for at in columns if at not in timelike and not _is_filler(table, at)]
    meter = _meter_column(table, rest, options, is_meter, faults)
    rest = [at for at in rest if at != meter]
    if readings is not None:
        tags = {at for at in rest if at != readings}
    else:
        tags = {at for at in rest if _is_tag(table, at, meter is not None, is_meter)}
    values = tuple(at for at in rest if at not in tags)
    notes = {at for at in tags if len({row[at] for row in table.sample}) >= MOST_KINDS}
    spare = sorted({*ignored, *timelike, *notes} - {*times.stamp, times.until})
    return ColumnRoles(times, meter, values, tuple(sorted(tags - notes)), tuple(spare))


def header_words(table: AnyTable, column: int) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", table.names[column])  # EndTime
    return words.folded(plain_name(spaced))


def never_changes(table: AnyTable, column: int) -> bool:
    return len({row[column] for row in table.sample}) == 1


def _column_named(table: AnyTable, option: str, name: object, faults: Faults) -> int:
    names = [plain_name(header) for header in table.names]
    if plain_name(str(name)) not in names:
        raise faults.error(f"{option} is {name!r}. Name one of: {listing(table.names)}.")
    return names.index(plain_name(str(name)))


def _is_end(table: AnyTable, column: int) -> bool:
    return bool(words.END.search(header_words(table, column)))


def _ends_another(table: AnyTable, column: int, times: list[int]) -> bool:
    """Whether it is called an end, and one of `times` stands on its left or repeats its cells."""
    if not _is_end(table, column):
        return False
    ends = {row[column] for row in table.sample}
    starts = (at for at in times if at != column and not never_changes(table, at))
    return any(at == column - 1 or _mostly(table, at, ends.__contains__) for at in starts)


def _holds_ids(table: AnyTable, column: int, is_meter: IsMeter) -> bool:
    """Numbers that are meters or too long for readings, and repeat as no running total does."""
    cells = [row[column] for row in table.sample[:200]]
    is_long = all(c.isdigit() and len(c) >= (3 if is_meter(c) else 10) for c in cells)
    return (
        is_long and 2 * len(set(cells)) <= len(cells) and not read_label(table.names[column]).unit
    )


def _holds_text(table: AnyTable, column: int) -> bool:
    def is_text(cell: str) -> bool:
        try:
            NumberStyle(settled=True).parse(cell)
        except ValueError:
            return True
        return False

    return _mostly(table, column, is_text)


def _says_what_rows_are(table: AnyTable, column: int) -> bool:
    header = header_words(table, column)
    kinds = (words.PHASE_COLUMN, words.KIND_COLUMN, words.UNIT_COLUMN)
    if words.QUALITY_COLUMN.search(header):
        return read_label(header).unit is None
    return any(
        kind.fullmatch(re.sub(r" (id|no|code|type)$|^(flow|energy) ", "", header)) for kind in kinds
    )


def _is_tag(table: AnyTable, column: int, is_long: bool, is_meter: IsMeter) -> bool:
    if not is_long and is_meter(table.names[column]):
        return False
    if _says_what_rows_are(table, column) or _holds_ids(table, column, is_meter):
        return True
    if is_long and meter_rank(table, column) is not None:
        return True
    # A column of '230 V' is a column of faulty readings, and is refused as such.
    is_faulty = any(re.match(r"\W*\d+(?!\d|[.-]\d+[.:])", row[column]) for row in table.sample)
    label = read_label(table.names[column])
    may_be_readings = not is_long or label.quantity or label.names_a_value
    return _holds_text(table, column) and not (is_faulty and may_be_readings)


def _mostly(table: AnyTable, column: int, test: Callable[[str], bool]) -> bool:
    cells = [row[column] for row in table.sample[:10] if row[column]]
    return bool(cells) and 2 * sum(map(test, cells)) >= len(cells)


def _is_filler(table: AnyTable, column: int) -> bool:
    name = table.names[column]
    if column == 0 and plain_name(name) in _ROW_NUMBERS:
        return not _holds_text(table, column)
    return not name and not any(row[column] for row in table.sample)


def _time_columns(
    table: AnyTable, columns: list[int], options: Options, faults: Faults
) -> tuple[set[int], TimeColumns]:
    """Every column that holds times, and those to use."""

    def holding(test: Callable[[str], bool], among: list[int] = columns) -> list[int]:
        found = [at for at in among if _mostly(table, at, test)]
        return sorted(found, key=lambda at: (_ends_another(table, at, found), at not in named))

    named = [at for at in columns if words.TIME.search(header_words(table, at))]
    numeric = holding(partial(is_stamp, numeric=True))
    # A number is a stamp by its header or, with no other in sight, by being long and changing.
    dated = [*holding(is_stamp), *(at for at in numeric if at in named)] or [
        at for at in numeric if len(table.sample[0][at]) >= 8 and not never_changes(table, at)
    ][:1]
    if any(is_stamp(name, numeric=at in dated) for at, name in enumerate(table.names)):
        raise faults.error(
            f"It has no header: its first row is {listing(table.names, 4)}. Add a row that names "
            "the columns, or set header_row if it has one, and give each time a row, not a column."
        )
    if time_format := options.time_format:
        dated = holding(lambda cell: bool(in_format(cell, time_format))) or dated
    clocks, durations = holding(is_clock), holding(is_duration)
    timed = [at for at in dated if any(has_time_of_day(row[at]) for row in table.sample)]
    if not clocks and not timed:
        hours = [at for at in columns if words.HOUR_COLUMN.fullmatch(header_words(table, at))]
        clocks = holding(str.isdigit, hours)
    times = tuple(_column_named(table, "time_column", name, faults) for name in options.time_column)
    times = times or tuple([*dated[:1], *clocks[:1]] if dated and not timed else timed[:1])
    if not times:
        raise faults.error(
            f"No column holds dates: the header is {listing(table.names, 4)!r}, and the first row "
            f"{listing(table.sample[0], 4)!r}. Name the column of stamps with time_column, and "
            "their form with time_format. If that is not the header, set header_row."
        )
    others = clocks if times[1:] else timed or dated
    until = next((at for at in (*durations, *others) if at not in times), None)
    is_numbered = times[1:] and _mostly(table, times[1], str.isdigit)  # and so read as its start
    ends = _is_end(table, times[-1]) and not is_numbered
    return {*dated, *clocks, *durations, *times}, TimeColumns(times, until, ends)


def meter_rank(table: AnyTable, column: int) -> int | None:
    header = header_words(table, column)
    return next((rank for rank, names in enumerate(_METER) if names.fullmatch(header)), None)


def _meter_column(
    table: AnyTable, rest: list[int], options: Options, is_meter: IsMeter, faults: Faults
) -> int | None:
    if options.meter_column is not None:
        return _column_named(table, "meter_column", options.meter_column, faults)
    # A wide table may have a meter called 'home'. But 'meter' in a map is any file's only one.
    wide = [
        at for at in rest if is_meter(table.names[at]) and meter_key(table.names[at]) != NAMELESS
    ]
    named = (at for at in rest if at not in wide or _holds_text(table, at))
    ranks = {at: rank for at in named if (rank := meter_rank(table, at)) is not None}
    if ranks and len(rest) > 1:
        # Of two numbers for one meter, the one that the feeder or the map knows.
        own = [at for at in ranks if ranks[at] < words.METER.index(words.PLACES)]
        known = [at for at in own if is_meter(table.sample[0][at])]
        return min(known or ranks, key=ranks.__getitem__)
    headers = (name for at in rest for name in (table.names[at], split_unit(table.names[at])[0]))
    ids = [at for at in rest if _holds_ids(table, at, is_meter)]
    if ids and not any(map(is_meter, headers)):
        first = table.sample[0]
        return max(ids, key=lambda at: (is_meter(first[at]), not never_changes(table, at)))
    texts = [at for at in rest if _holds_text(table, at) and not _says_what_rows_are(table, at)]
    if len(texts) != 1 or (len(rest) > 3 and not is_meter(table.sample[0][texts[0]])):
        return None
    cells = {row[texts[0]] for row in table.sample}
    are_zones = all(is_clock(f"0:00 {cell}") for cell in cells)  # such as EST and EDT
    are_kinds = (are_zones or all(not read_label(cell).rest for cell in cells)) and not any(
        map(is_meter, cells)
    )
    is_only_meter = len(rest) == 2 and is_meter(table.sample[0][texts[0]])
    return texts[0] if (len(cells) > 1 or is_only_meter) and not are_kinds else None
