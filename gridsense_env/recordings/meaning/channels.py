"""One series of one meter, and how options name it."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from gridsense_env.recordings.meaning.labels import Label
from gridsense_env.recordings.names import NAMELESS, is_among, meter_key
from gridsense_env.recordings.options import Options
from gridsense_env.recordings.units import Unit, split_unit
from gridsense_env.tables.delimited import plain_name

Kind = tuple[tuple[str, str], ...]  # the header and the cell of each column that sorts the rows
_T = TypeVar("_T")


@dataclass(frozen=True)
class Channel:
    column: int
    header: str
    meter: str  # empty until a long table's rows have been read
    label: Label
    kind: Kind = ()
    role: str = ""  # once it is settled: voltage, nominal, consumption or generation
    is_assumed: bool = False  # whether neither a word nor an option gave that role
    phase: str = ""  # of a voltage, where a meter has several

    def in_rows(self, meter: str, kind: Kind, label: Label) -> "Channel":
        """This column, in the rows of one meter and one kind."""
        return replace(self, meter=self.meter or meter, kind=kind, label=label.over(self.label))

    def relabelled(self, **meanings: Any) -> "Channel":
        return replace(self, label=replace(self.label, **meanings))

    @property
    def unit(self) -> Unit | None:
        return self.label.unit

    @property
    def is_energy(self) -> bool:
        return self.unit is not None and self.unit.is_energy

    @property
    def is_reactive(self) -> bool:
        return self.label.quantity == "reactive"

    @property
    def is_generation(self) -> bool:
        return self.role == "generation"

    @property
    def is_of_wide_table(self) -> bool:
        """Whether its header, and no column of meters, says whose it is."""
        words = meter_key(self.meter).split()
        return self.meter == NAMELESS or all(word in meter_key(self.header) for word in words)

    @property
    def names(self) -> list[str]:
        """What an option may call it, but for its meter."""
        cells = [name for header, cell in self.kind for name in (cell, f"{header}={cell}")]
        return [self.header, split_unit(self.header)[0], *cells, self.title]

    @property
    def title(self) -> str:
        """What messages call it, and what options may call it alone."""
        cells = (cell if re.search(r"[^\d.]", cell) else f"{of}={cell}" for of, cell in self.kind)
        return ": ".join([self.header, *cells])


def grouped(key: Callable[[_T], object], items: Iterable[_T]) -> list[list[_T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def named_by(names: Iterable[str], channels: Sequence[Channel]) -> dict[str, list[int]]:
    """The channels that each name stands for: by header or kind of row, or else by meter."""
    titles, meters = defaultdict(list), defaultdict(list)
    for at, channel in enumerate(channels if names else ()):
        meters[meter_key(channel.meter)].append(at)
        for name in channel.names:
            titles[meter_key(name)].append(at)

    def find(key: str, index: dict[str, list[int]]) -> list[int]:
        if "*" in key:
            return [at for name in index if is_among(name, [key]) for at in index[name]]
        return index.get(key, [])

    return {name: find(meter_key(name), titles) or find(meter_key(name), meters) for name in names}


def any_named(names: Iterable[str], channels: Sequence[Channel]) -> set[int]:
    return {at for found in named_by(names, channels).values() for at in found}


def chosen_values(options: Options, channels: Sequence[Channel]) -> set[int]:
    """What `value_column` names. Its punctuation need not match."""
    wanted = set(map(plain_name, options.value_column))
    spelled = (at for at, c in enumerate(channels) if wanted and plain_name(c.header) in wanted)
    return any_named(options.value_column, channels) or set(spelled)
