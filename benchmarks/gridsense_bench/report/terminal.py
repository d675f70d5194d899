"""Rankings on the terminal."""

import textwrap
from collections.abc import Iterable, Sequence

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from gridsense_bench.report.across import tables_across
from gridsense_bench.report.overview import Overview
from gridsense_bench.report.rankings import LEVEL, RANGE, how_to_read
from gridsense_bench.report.tables import Cell, Columns, Number, Table, as_number, is_numeric
from gridsense_bench.report.verdict import verdict

WIDTH = 100
_LONGEST_TEXT = 40  # a longer name is folded
_GAP = 2
_ONLY_IN_FILES = (RANGE, "Hindsight", "Pseudo", "Delay", "Is told")
_DROPPED_FIRST = ("Decision", "Regret", "Runs", "Chance", "Exposed", "Capture", "Zones", LEVEL)


def plain_table(header: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> rich.table.Table:
    """Cells are `Text`, so that brackets in a name are not taken for markup."""
    table = rich.table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for head in header:
        table.add_column(Text(head), overflow="fold")
    for row in rows:
        table.add_row(*map(Text.assemble, row))
    return table


def print_rankings(overview: Overview) -> None:
    """What holds across scenarios comes last, where the eye falls, and the verdict after it."""
    console = Console()
    console.width = min(console.width, WIDTH) if console.is_terminal else WIDTH
    if overview.abilities is None:
        shown = []
        for table in overview.rankings:
            columns = table.columns if overview.columns else _fitting(table.columns, console.width)
            _print(console, table, columns, table.notes)
            shown.append(columns)
        _say(console, ["", " ".join(how_to_read(overview.summary, shown))], "dim")
    for table in tables_across(overview):
        is_ranking = "Rank" in table.columns
        columns = _fitting(table.columns, console.width) if is_ranking else table.columns
        _print(console, table, columns, filter(None, [table.key, *table.notes]))
    _say(console, ["", *map(verdict, overview.headlines), ""], "bold")


def _say(console: Console, paragraphs: Iterable[str], style: str = "") -> None:
    for text in paragraphs:
        lines = textwrap.fill(text, console.width, break_on_hyphens=False)
        console.print(Text(lines, style), soft_wrap=True)


def _print(console: Console, table: Table, columns: Columns, notes: Iterable[str]) -> None:
    starts = {0: ""} | table.sections
    for at, part in enumerate(_side_by_side(columns, console.width)):
        _say(console, [""] if at else ["", table.title], "bold")
        rows = list(zip(*map(_texts, part.values()), strict=True))
        for (start, heading), end in zip(starts.items(), [*starts, None][1:], strict=True):
            grid = plain_table(list(part), rows[start:end])
            grid.show_header = start == 0
            for column, (head, cells) in zip(grid.columns, part.items(), strict=True):
                column.width = _column_width(head, cells)
            _say(console, [f"{heading}:"] if heading else [], "italic")
            console.print(grid)
    _say(console, notes)


def _texts(cells: list[Cell]) -> list[Text]:
    if not is_numeric(cells):
        return [Text(str(cell)) for cell in cells]
    numbers = list(map(as_number, cells))
    longest = max(len(one.margin) for one in numbers)  # with margins alike, the values line up
    texts = [str(Number(one.value, one.margin.ljust(longest))) for one in numbers]
    width = max(map(len, texts))
    return [Text(t.rjust(width), "bold" * n.bold) for t, n in zip(texts, numbers, strict=True)]


def _column_width(head: str, cells: list[Cell]) -> int:
    """A heading wraps between its words, into about three lines at most."""
    widths = [len(head) // 3, *map(cell_len, head.split())]
    longest = max(*widths, *(text.cell_len for text in _texts(cells)))
    return min(longest, _LONGEST_TEXT)


def _width(columns: Columns) -> int:
    return sum(_column_width(head, cells) + _GAP for head, cells in columns.items()) - _GAP


def _side_by_side(columns: Columns, width: int) -> list[Columns]:
    """As many tables as it takes to show every column, each with the agents' names."""
    parts: list[Columns] = [{}]
    for head, cells in columns.items():
        if parts[-1].keys() - {"Rank", "Agent"} and _width(parts[-1] | {head: cells}) > width:
            parts.append({"Agent": columns["Agent"]})
        parts[-1][head] = cells
    return parts


def _fitting(columns: Columns, width: int) -> Columns:
    """Without lesser intervals, and then lesser columns. The score and its lead always stay."""
    scores = [head for head in columns if head not in ("Rank", "Agent")][:1]
    main = scores + [head for head in columns if " - " in head]
    kept = {h: cells if h in main else _without_intervals(cells) for h, cells in columns.items()}
    for dropped in (_ONLY_IN_FILES, *_DROPPED_FIRST):
        kept = {h: cells for h, cells in kept.items() if h in main or not h.startswith(dropped)}
        if _width(kept) <= width:
            return kept
    return kept | {head: _without_intervals(kept[head]) for head in scores}


def _without_intervals(cells: list[Cell]) -> list[Cell]:
    return [Number(one.value, bold=one.bold) if isinstance(one, Number) else one for one in cells]
