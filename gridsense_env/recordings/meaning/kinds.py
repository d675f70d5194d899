"""Sorts rows by their tags: into kinds, such as import and export, and into valid or not."""

import re
from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd

from gridsense_env.core.arrays import Bools, Ints
from gridsense_env.core.errors import listing
from gridsense_env.recordings.export import Export
from gridsense_env.recordings.meaning import words
from gridsense_env.recordings.meaning.channels import Channel, Kind
from gridsense_env.recordings.meaning.labels import Label, read_label
from gridsense_env.recordings.meaning.layouts import MOST_KINDS, header_words
from gridsense_env.recordings.names import as_spelled_first, is_among
from gridsense_env.recordings.units import Quantity, unit_named
from gridsense_env.tables.rows import Codes, Rows, TextColumn, pair_codes

SAMPLE_ROWS = 2**19
RARE = 0.1  # of the rows; only so rare a mark is given as an example of an invalid one
# Ausgrid's and the Australian market's codes, believed only in a column of kinds of row.
_CODES = {
    "gc": "general consumption",
    "cl": "controlled load",
    "gg": "generation",
    r"e(\d)": r"import \1",
    r"b(\d)": r"export \1",
}
_YES = ("1", "1.0", "true", "yes", "y", "ja", "oui", "si")
_NO = ("0", "0.0", "false", "no", "n", "nein", "nee", "nej", "nei", "non")


class Tags:
    """The columns of text beside the readings. `used` grows as they turn out to mean something."""

    def __init__(self, export: Export, rows: Rows, columns: list[int]) -> None:
        self.names, self.options, self.faults = export.table.names, export.options, export.faults
        texts = {at: as_spelled_first(rows.texts[at]) for at in columns}
        rows.texts.update(texts)
        self.columns = {at: one for at, one in texts.items() if len(one.distinct) < MOST_KINDS}
        self.numbers, self.used = rows.numbers, set[int]()
        self.flags: list[str] = []  # the headers of those that mark quality

    def blank_invalid(self, channels: list[Channel]) -> None:
        """Blanks the readings that a flag calls invalid, or whose tag is under `ignore`."""
        for at, column in self.columns.items():
            if not (is_bad := self._verdicts(at)).any():
                continue
            marked = np.flatnonzero(is_bad[column.codes])
            self.numbers[marked[:, None], self._flagged(at, channels)] = np.nan
            cells = listing(map(repr, np.array(column.distinct)[is_bad].tolist()))
            self.faults.note(
                f"Rows whose {self.names[at]!r} is {cells} count as missing: {len(marked)}."
            )

    def sort(
        self, meters: Codes, stamps: Codes, is_sure: Bools, quantity: Quantity
    ) -> tuple[Codes | None, list[tuple[Kind, Label]]]:
        """Each row's kind, and the kinds. `is_sure` marks stamps that cannot be doubled."""
        few = [at for at in self.columns if at not in self.used]
        sorting = [at for at in few if self._speaks(at, quantity)]
        varied = [at for at in few if at not in sorting and len(self.columns[at].distinct) > 1]
        splitting = self._splitting(sorting, varied, meters, stamps, is_sure) if varied else []
        sorting = sorted([*sorting, *splitting])
        self.used.update(sorting)
        kinds: list[tuple[Kind, Label]] = [((), Label())]
        if not sorting:
            return None, kinds
        codes: Codes = np.zeros(len(meters), np.int32)
        for at in sorting:
            column, labels = self.columns[at], self._labels(at, at in splitting)
            codes, pairs = pair_codes(codes, column.codes)
            cells = [((self.names[at], cell),) if cell else () for cell in column.distinct]
            kinds = [(kinds[k][0] + cells[c], labels[c].over(kinds[k][1])) for k, c in pairs]
        return codes, kinds

    def _is_named(self, at: int, names: Sequence[str]) -> Bools:
        """A bare number would be a meter's name."""
        header, cells = self.names[at], self.columns[at].distinct
        qualified = [name for name in names if "=" in name]
        by_header = np.array([is_among(f"{header}={cell}", qualified) for cell in cells])
        by_cell = np.array([not cell.isdigit() and is_among(cell, names) for cell in cells])
        return np.asarray(by_header | by_cell)

    def _verdicts(self, at: int) -> Bools:
        """Which of a column's texts mark a row as invalid."""
        header, column = header_words(self.names[at]), self.columns[at]
        cells = [words.folded(cell) for cell in column.distinct]
        ignored = self._is_named(at, self.options.ignore)
        is_bad = np.array([bool(words.BAD.fullmatch(cell)) for cell in cells])
        is_good = np.array([not cell or bool(words.GOOD.fullmatch(cell)) for cell in cells])
        flag = words.QUALITY_COLUMN.search(header)
        if _names_flows(column) or not (flag or (is_bad.any() and is_good.any())):
            return ignored
        if flag and set(cells) <= {"", *_YES, *_NO}:  # a column such as is_valid, or error
            for meaning, marks in ((words.BAD, _YES), (words.GOOD, _NO)):
                if meaning.fullmatch(flag[0]):
                    is_bad, is_good = np.isin(cells, marks), ~np.isin(cells, marks)
                    break
        self.used.add(at)
        self.flags.append(self.names[at])
        unknown = np.flatnonzero(~is_good & ~is_bad)
        if len(unknown) and np.count_nonzero(~is_bad) > 1 and not ignored.any():
            names = [f"{self.names[at]}={cell}" for cell in column.distinct]
            counts, odd = np.bincount(column.codes), self._standing_out(column, is_good, is_bad)
            found = listing(f"{names[k]!r} in {counts[k]} rows" for k in unknown)
            rare = [f", as in {names[k]!r}" for k in odd if counts[k] < RARE * counts.sum()]
            keep = "" if is_bad.any() else " If all are valid, ignore the column."
            (self.faults.add if len(odd) else self.faults.note)(
                f"The column {self.names[at]!r} may mark readings as invalid, with {found}. "
                f"List any mark that means so under the option ignore{''.join(rare[:1])}.{keep}"
            )
        return np.asarray(is_bad | ignored)

    def _standing_out(self, column: TextColumn, is_good: Bools, is_bad: Bools) -> Ints:
        """The unknown marks whose rows read far outside the usual range. A 0 shows nothing."""
        numbers = np.where(self.numbers == 0, np.nan, self.numbers)
        counts = np.bincount(column.codes, ~np.isnan(numbers).all(axis=1), len(is_good))
        usual = is_good.copy()
        usual[np.argmax(counts * ~is_bad)] = True
        low, high = (f.reduce(numbers[usual[column.codes]]) for f in (np.fmin, np.fmax))
        margin = (high - low) / 2 + 0.02 * np.abs(high)
        is_far = ((numbers < low - margin) | (numbers > high + margin)).any(axis=1)
        return np.unique(column.codes[is_far & ~is_bad[column.codes]]).astype(np.int64)

    def _flagged(self, at: int, channels: list[Channel]) -> list[int]:
        """A flag such as 'M1 status' or 'L1 quality' is about the columns that share its name."""
        own = set(words.QUALITY_COLUMN.sub("", header_words(self.names[at])).split())
        headers = (header_words(channel.header).split() for channel in channels)
        sharing = [position for position, header in enumerate(headers) if own.issubset(header)]
        return sharing or list(range(len(channels)))

    def _speaks(self, at: int, quantity: Quantity) -> bool:
        """Whether the column says what its rows measure, even where no row repeats another."""
        header, options = header_words(self.names[at]), self.options
        asked = [*options.consumption, *options.generation, *options.value_column]
        if words.UNIT_COLUMN.fullmatch(header) or self._is_named(at, asked).any():
            return True
        cells = [cell for cell in self.columns[at].distinct if cell]
        labels = list(map(read_label, cells))
        if all(label.unit for label in labels) and not any(cell[0].isdigit() for cell in cells):
            return bool(cells) and any(not label.rest or label.direction for label in labels)
        is_kind = len(cells) > 1 or any(label.direction for label in labels)
        return quantity == "active" and (
            bool(is_kind and words.KIND_COLUMN.search(header))
            or _names_flows(self.columns[at])
            or any(map(_is_no_load, cells))
        )

    def _splitting(
        self, sorting: list[int], varied: list[int], meters: Codes, stamps: Codes, is_sure: Bools
    ) -> list[int]:
        """The columns that tell apart the rows of one meter at one time."""
        every = len(stamps) // SAMPLE_ROWS + 1  # of the stamps, so that a time's rows stay together
        is_taken = is_sure if is_sure.any() else ~is_sure
        is_taken = is_taken & (np.cumsum(is_taken) % every == 0)
        taken = np.flatnonzero(is_taken[stamps])
        tags = {at: self.columns[at].codes[taken] for at in (*sorting, *varied)}
        frame = pd.DataFrame(tags).assign(meter=meters[taken], stamp=stamps[taken])
        key: list[object] = ["meter", "stamp", *sorting]
        frame = frame[frame.duplicated(key, keep=False)]
        splitting: list[int] = []
        while True:
            repeats = {at: frame.duplicated([*key, *splitting, at]).sum() for at in varied}
            best = min(varied, key=lambda at: (repeats[at], _unexplained(self.columns[at])))
            if repeats[best] == frame.duplicated([*key, *splitting]).sum():
                return splitting
            splitting.append(best)

    def _labels(self, at: int, splits: bool) -> list[Label]:
        header, cells = header_words(self.names[at]), self.columns[at].distinct
        if words.UNIT_COLUMN.fullmatch(header):
            return [
                read_label(c) if not c or unit_named(c) else Label(quantity="other") for c in cells
            ]
        if words.PHASE_COLUMN.search(header):
            return [Label(phase=read_label(f"phase {cell}").phase or cell) for cell in cells]
        is_kind = splits or words.KIND_COLUMN.search(header)
        if is_kind and all(any(re.fullmatch(code, c.lower()) for code in _CODES) for c in cells):
            cells = [reduce(_spelled_out, _CODES, cell.lower()) for cell in cells]
        return list(map(read_label, cells))

    def ask_about_flows(self, channels: list[Channel]) -> None:
        """'Solar' and 'Gas' may say what a row measures, or only what its customer owns."""
        for at, column in self.columns.items():
            if (name := self.names[at]) in self.flags:
                continue
            may_be_electric = len(column.distinct) == 1 or all(c.unit for c in channels)
            may_be_electric &= not words.UNIT_COLUMN.fullmatch(name.lower())
            for code in np.flatnonzero(~self._is_named(at, self.options.ignore)):
                cell, label = column.distinct[code], read_label(column.distinct[code])
                if may_be_electric and _is_no_load(cell):
                    doubt, mark, option = "no electric load", f"{name}={cell}", "ignore"
                elif at in self.used or label.direction != "generation" or label.rest:
                    continue
                elif (self.numbers[column.codes == code] < 0).any():
                    continue  # a net load
                else:
                    doubt, mark, option = "generation", cell, "generation"
                self.faults.add(
                    f"Rows whose {name!r} is {cell!r} may hold {doubt}. If so, list {mark!r} "
                    f"under the option {option}. If not, ignore the column {name!r}."
                )


def _is_no_load(cell: str) -> bool:
    return bool(words.NOT_ELECTRICITY.search(words.folded(cell))) and not read_label(cell).rest


def _names_flows(column: TextColumn) -> bool:
    """Whether its texts all name flows, and more than one."""
    labels = [read_label(cell) for cell in column.distinct if cell]
    are_flows = all(label.direction or label.may_be_either for label in labels)
    return are_flows and len({label.direction or label.rest for label in labels}) > 1


def _spelled_out(cell: str, code: str) -> str:
    return re.sub(f"^{code}$", _CODES[code], cell)


def _unexplained(column: TextColumn) -> int:
    return sum(bool(read_label(cell).rest) for cell in column.distinct)
