"""What each column of a recording holds: times, the meter, values, or a tag on the row."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import zip_longest

from gridsense_env.core.errors import listing
from gridsense_env.recordings.export import Export
from gridsense_env.recordings.meaning import words
from gridsense_env.recordings.meaning.labels import read_label
from gridsense_env.recordings.names import NAMELESS, is_among, meter_key
from gridsense_env.recordings.times import stamps
from gridsense_env.recordings.times.timeline import TimeColumns
from gridsense_env.recordings.units import split_unit
from gridsense_env.tables.delimited import plain_name
from gridsense_env.tables.numbers import NumberStyle
from gridsense_env.tables.rows import NO_ROWS

MOST_KINDS = 50  # a column with this many texts holds names or notes

_NUMBERED = r"(?:smart ?)?(?:{})(?: ?(?:id|no|nr|code|number|nummer|name|index))?"
_METER = [re.compile(_NUMBERED.format(names)) for names in words.METER]
_ROW_NUMBERS = ("", "unnamed 0", "index")
_KINDS = (words.PHASE_COLUMN, words.KIND_COLUMN, words.UNIT_COLUMN)


@dataclass(frozen=True)
class ColumnRoles:
    times: TimeColumns
    meter: int | None  # None in a wide table
    values: list[int]  # numbers that may be readings
    steady: set[int]  # those of them that never change, and so may describe the meter
    tags: list[int]  # text and codes, which may say what kind of row this is
    spare: set[int]  # further times, notes, and what the options leave out


def header_words(header: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)  # EndTime
    return words.folded(plain_name(spaced))


def meter_rank(header: str) -> int | None:
    name = header_words(header)
    return next((rank for rank, names in enumerate(_METER) if names.fullmatch(name)), None)


@dataclass(eq=False)
class _Sample:
    """A column's header and first cells."""

    at: int
    name: str
    cells: Sequence[str]

    @cached_property
    def words(self) -> str:
        return header_words(self.name)

    @property
    def changes(self) -> bool:
        return len(set(self.cells)) > 1

    def mostly(self, test: Callable[[str], bool]) -> bool:
        cells = [cell for cell in self.cells[:10] if cell]
        return bool(cells) and 2 * sum(map(test, cells)) >= len(cells)

    def holds_text(self) -> bool:
        return self.mostly(lambda cell: NumberStyle(settled=True).number(cell) is None)

    def holds_ids(self, export: Export) -> bool:
        """Numbers that are meters or too long for readings, and repeat as no running total does."""
        cells = self.cells[:200]
        is_long = all(c.isdigit() and len(c) >= (3 if export.is_meter(c) else 10) for c in cells)
        return is_long and 2 * len(set(cells)) <= len(cells) and not read_label(self.name).unit

    def says_what_rows_are(self) -> bool:
        if words.QUALITY_COLUMN.search(self.words):
            return read_label(self.words).unit is None
        core = re.sub(r" (id|no|code|type)$|^(flow|energy) ", "", self.words)
        return any(kind.fullmatch(core) for kind in _KINDS)

    def is_filler(self) -> bool:
        if self.at == 0 and plain_name(self.name) in _ROW_NUMBERS:
            return not self.holds_text()
        return not self.name and not any(self.cells)

    def is_tag(self, export: Export, is_long: bool) -> bool:
        if not is_long and export.is_meter(self.name):
            return False
        is_of_meter = is_long and meter_rank(self.name) is not None
        if is_of_meter or self.says_what_rows_are() or self.holds_ids(export):
            return True
        # A column of '230 V' is a column of faulty readings, and is refused as such.
        is_faulty = any(re.match(r"\W*\d+(?!\d|[.-]\d+[.:])", cell) for cell in self.cells)
        label = read_label(self.name)
        may_be_readings = not is_long or label.quantity or label.names_a_value
        return self.holds_text() and not (is_faulty and may_be_readings)

    def ends_one_of(self, times: list["_Sample"]) -> bool:
        """Whether it is called an end, and one of `times` is on its left or repeats its cells."""
        if not words.END.search(self.words):
            return False
        starts, ends = (c for c in times if c is not self and c.changes), set(self.cells)
        return any(c.at == self.at - 1 or c.mostly(ends.__contains__) for c in starts)


def find_layout(export: Export) -> ColumnRoles:
    table = export.table
    if not table.sample:
        raise export.faults.error(NO_ROWS)
    samples = zip(table.names, zip_longest(*table.sample, fillvalue=""), strict=False)
    every = [_Sample(at, name, cells) for at, (name, cells) in enumerate(samples)]
    columns = [c for c in every if not is_among(c.name, export.options.ignore)]
    readings = table.readings
    timelike, times = _time_columns(export, every, [c for c in columns if c.at != readings])
    rest = [c for c in columns if c not in timelike and not c.is_filler()]
    meter = _meter_column(export, every, rest)
    values, tags, spare = [], [], [*timelike, *set(every).difference(columns)]
    for c in (c for c in rest if c is not meter):
        if c.at == readings or (readings is None and not c.is_tag(export, meter is not None)):
            values.append(c.at)
        elif len(set(c.cells)) < MOST_KINDS:
            tags.append(c.at)
        else:
            spare.append(c)
    steady = {at for at in values if not every[at].changes}
    unused = {c.at for c in spare} - {*times.stamp, times.until}
    return ColumnRoles(times, meter.at if meter else None, values, steady, tags, unused)


def _named(export: Export, every: list[_Sample], option: str, name: object) -> _Sample:
    for column in every:
        if plain_name(column.name) == plain_name(str(name)):
            return column
    raise export.faults.error(f"{option} is {name!r}. Name one of: {listing(export.table.names)}.")


def _time_columns(
    export: Export, every: list[_Sample], columns: list[_Sample]
) -> tuple[set[_Sample], TimeColumns]:
    """Every column that holds times, and those to use."""

    def holding(test: Callable[[str], bool], among: list[_Sample] = columns) -> list[_Sample]:
        found = [c for c in among if c.mostly(test)]
        return sorted(found, key=lambda c: (c.ends_one_of(found), not words.TIME.search(c.words)))

    table, options = export.table, export.options
    # A number is a stamp by its header or, with no other in sight, by being long and changing.
    numeric = holding(partial(stamps.is_stamp, numeric=True))
    dated = holding(stamps.is_stamp) + [c for c in numeric if words.TIME.search(c.words)]
    dated = dated or [c for c in numeric if len(c.cells[0]) >= 8 and c.changes][:1]
    if any(stamps.is_stamp(c.name, numeric=c in dated) for c in every):
        raise export.faults.error(
            f"It has no header: its first row is {listing(table.names, 4)}. Add a row that names "
            "the columns, or set header_row if it has one, and give each time a row, not a column."
        )
    if time_format := options.time_format:
        dated = holding(lambda cell: bool(stamps.in_format(cell, time_format))) or dated
    clocks, durations = holding(stamps.is_clock), holding(stamps.is_duration)
    timed = [c for c in dated if any(map(stamps.has_time_of_day, c.cells))]
    if not clocks and not timed:
        clocks = holding(str.isdigit, [c for c in columns if words.HOUR_COLUMN.fullmatch(c.words)])
    times = [_named(export, every, "time_column", name) for name in options.time_column]
    times = times or (dated[:1] + clocks[:1] if dated and not timed else timed[:1])
    if not times:
        raise export.faults.error(
            f"No column holds dates: the header is {listing(table.names, 4)!r}, and the first row "
            f"{listing(table.sample[0], 4)!r}. Name the column of stamps with time_column, and "
            "their form with time_format. If that is not the header, set header_row."
        )
    others = clocks if times[1:] else timed or dated
    until = next((c.at for c in durations + others if c not in times), None)
    is_numbered = times[1:] and times[1].mostly(str.isdigit)  # and so read as its start
    ends = bool(words.END.search(times[-1].words)) and not is_numbered
    return {*dated, *clocks, *durations, *times}, TimeColumns([c.at for c in times], until, ends)


def _meter_column(export: Export, every: list[_Sample], rest: list[_Sample]) -> _Sample | None:
    if export.options.meter_column is not None:
        return _named(export, every, "meter_column", export.options.meter_column)
    is_meter = export.is_meter
    # A wide table may have a meter called 'home'. But 'meter' in a map is any file's only one.
    wide = {c for c in rest if is_meter(c.name) and meter_key(c.name) != NAMELESS}
    named = (c for c in rest if c not in wide or c.holds_text())
    ranks = {c: rank for c in named if (rank := meter_rank(c.name)) is not None}
    if ranks and len(rest) > 1:
        # Of two numbers for one meter, the one that the feeder or the map knows.
        own = [c for c in ranks if ranks[c] < words.METER.index(words.PLACES)]
        return min([c for c in own if is_meter(c.cells[0])] or ranks, key=ranks.__getitem__)
    ids = [c for c in rest if c.holds_ids(export)]
    if ids and not any(is_meter(c.name) or is_meter(split_unit(c.name)[0]) for c in rest):
        return max(ids, key=lambda c: (is_meter(c.cells[0]), c.changes))
    texts = [c for c in rest if c.holds_text() and not c.says_what_rows_are()]
    if len(texts) != 1:
        return None
    cells, is_known = set(texts[0].cells), is_meter(texts[0].cells[0])
    are_zones = all(stamps.is_clock(f"0:00 {cell}") for cell in cells)  # such as EST and EDT
    are_kinds = are_zones or not any(read_label(cell).rest for cell in cells)
    if (len(rest) > 3 and not is_known) or (are_kinds and not any(map(is_meter, cells))):
        return None
    return texts[0] if len(cells) > 1 or (len(rest) == 2 and is_known) else None
