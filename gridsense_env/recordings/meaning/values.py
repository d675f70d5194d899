"""Which columns of numbers to read, and in a wide table, whose they are."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

from gridsense_env.core.errors import listing
from gridsense_env.recordings.export import Export
from gridsense_env.recordings.meaning.channels import Channel, any_named, chosen_values
from gridsense_env.recordings.meaning.labels import Label, read_label
from gridsense_env.recordings.meaning.layouts import ColumnRoles
from gridsense_env.recordings.meaning.words import UNIT_COLUMN, folded
from gridsense_env.recordings.names import NAMELESS, meter_key
from gridsense_env.recordings.units import Quantity, split_unit, unit_named
from gridsense_env.tables.delimited import plain_name
from gridsense_env.tables.rows import AnyTable

WANTED = {"voltage": ("voltage", "nominal"), "active": ("active", "reactive")}

_VOLTAGE_OF = re.compile(r"(.+?)[\s_:-]+(?:voltage|vm|value|reading)", re.IGNORECASE)
_LIKE_INITIALS = ("V", "W", "MW", "kV", "pu", "var")


def find_channels(export: Export, layout: ColumnRoles) -> list[Channel]:
    table, options, quantity = export.table, export.options, export.quantity
    found = [Channel(at, table.names[at], "", read_label(table.names[at])) for at in layout.values]
    is_wide = layout.meter is None
    if is_wide:
        for number in (channel.column + 1 for channel in found if not channel.header):
            fault = f"Column {number} has values but no name. Name its meter in the header."
            export.faults.add(fault, "unnamed")
        found = [channel for channel in found if channel.header]
        if only := _only_meter(found, export):
            found, is_wide = [replace(channel, meter=only) for channel in found], False
        else:
            found = _as_wide(found, export)
    chosen = chosen_values(options, found)
    loads = chosen | any_named(options.consumption, found)
    made = any_named(options.generation, found)
    for at in loads | made:
        if (c := found[at]).label.quantity in ("other", "nominal"):
            found[at] = c.relabelled(quantity=c.unit.quantity if c.unit else "")
    if is_wide and not chosen:
        kept = _of_meters(found, quantity)
    else:
        kept = _of_quantities(found, quantity, loads, made, layout.steady)
    if all(channel.label.quantity == "nominal" for channel in kept):  # such as service_voltage
        kept = [c.relabelled(quantity="voltage") for c in kept]
    if not kept:
        raise export.faults.error(nothing_holds(quantity, table.names))
    in_title = _stated_in_title(table, quantity)
    return [replace(channel, label=channel.label.over(in_title)) for channel in kept]


def _stated_in_title(table: AnyTable, quantity: Quantity) -> Label:
    """A unit, and the flow that stands in the same row."""
    for text, record in _unit_places(table):
        if (unit := unit_named(text)) and unit.quantity == quantity:
            flows = (label.direction for label in map(read_label, record) if not label.rest)
            return Label(unit, direction=next(filter(None, flows), ""))
    return Label()


def _unit_places(table: AnyTable) -> Iterator[tuple[str, Sequence[str]]]:
    """The title's texts after or below a word such as "Unit". One below comes with its row."""
    for row, below in zip_longest(table.title, table.title[1:], fillvalue=()):
        for at, cell in enumerate(row):
            words = folded(plain_name(cell)).split()
            for last in (k for k, word in enumerate(words) if UNIT_COLUMN.fullmatch(word)):
                yield " ".join(words[last + 1 :]), ()
                yield " ".join(row[at + 1 : at + 2]), ()
                yield " ".join(below[at : at + 1]), below


def nothing_holds(quantity: Quantity, names: Iterable[str]) -> str:
    kind = "voltages (pu, V or kV)" if quantity == "voltage" else "loads (W, kW, MW or kWh)"
    return (
        f"No column holds {kind}: it has {listing(names)}. "
        "Check that loads and voltages are not swapped, and name the unit in the header."
    )


def _of_meters(channels: list[Channel], quantity: Quantity) -> list[Channel]:
    """A word such as "Power" may be part of a meter's name, unless others name the quantity."""
    is_labelled = any(channel.label.quantity == quantity for channel in channels)

    def is_foreign(label: Label) -> bool:
        is_clear = label.unit or not label.rest or is_labelled
        return bool(is_clear) and label.quantity not in ("", *WANTED[quantity])

    return [
        c if c.label.quantity in WANTED[quantity] else c.relabelled(quantity="")
        for c in channels
        if not is_foreign(c.label)
    ]


def _of_quantities(
    channels: list[Channel], quantity: Quantity, loads: set[int], made: set[int], steady: set[int]
) -> list[Channel]:
    """The columns that say most clearly that they hold the readings, and what goes with those.

    Options name `loads` and `made`. `steady` columns never change, so they may describe the meter.
    """
    beside: set[int] = set()
    ranks: dict[int, int] = {}
    for at, channel in enumerate(channels):
        label = channel.label
        is_load = quantity == "active" and label.quantity in ("", "active")
        is_flow = label.may_be_either or (label.direction and (label.unit or not label.rest))
        if label.quantity == WANTED[quantity][1]:
            beside.add(at)
        elif is_load and is_flow:
            if label.direction != "consumption":
                beside.add(at)
            if label.direction != "generation" and (label.direction or label.unit):
                ranks[at] = 0 if label.unit else 1
        elif label.quantity in ("", quantity):
            is_named = label.quantity or label.names_a_value or (is_load and label.direction)
            ranks[at] = 0 if label.unit else 1 if is_named else 3 if channel.column in steady else 2
        elif label.unit and label.unit.quantity == quantity:
            ranks[at] = 4  # such as a maximum
    # However clearly generation is named, the load is still to be found.
    generated = made | {at for at in ranks if channels[at].label.direction == "generation"}
    best = min([ranks[at] for at in ranks.keys() - generated] or ranks.values(), default=0)
    main = {at for at, rank in ranks.items() if rank <= best and not (rank == 4 and beside)}
    if any(not channels[at].is_reactive for at in loads):
        main = {at for at in main if ranks[at] == 0 and channels[at].meter in ("", NAMELESS)}
    return [
        c.relabelled(quantity=quantity) if ranks.get(at) == 4 else c
        for at, c in enumerate(channels)
        if at in main | beside | loads | made
    ]


def _only_meter(channels: list[Channel], export: Export) -> str:
    """The meter's name, if the headers name quantities and no meters. Otherwise empty."""
    knows, quantity = export.is_meter, export.quantity
    plain = [channel.label for channel in channels if not channel.label.rest]
    others = [channel for channel in channels if channel.label.rest]
    known = [name for c in channels for name in (c.header, split_unit(c.header)[0]) if knows(name)]
    if knows(NAMELESS) and not known and not any(knows(c.label.rest) for c in others):
        return NAMELESS
    if not any(one.quantity == quantity or one.direction or one.names_a_value for one in plain):
        return ""
    if export.finder is None:  # a voltage's header is then its meter's name
        return "" if others or quantity == "voltage" else NAMELESS
    if len(set(known)) > 1 or any(map(export.is_bus, known)):
        return ""
    if any(
        knows(c.header) or knows(c.label.rest) or (c.unit and re.search(r"\d", c.label.rest))
        for c in others
    ):
        return ""
    return known[0] if known else NAMELESS


def _as_wide(channels: list[Channel], export: Export) -> list[Channel]:
    """A header is its meter's name, perhaps with a unit and with words for what is measured."""
    knows, quantity = export.is_meter, export.quantity
    split = [(c.header, None) if knows(c.header) else split_unit(c.header) for c in channels]
    all_have_units = all(unit for _, unit in split)
    rests = Counter(meter_key(channel.label.rest) for channel in channels)
    named = []
    for channel, (name, unit) in zip(channels, split, strict=True):
        label, rest = channel.label, channel.label.rest
        is_shared = rests[meter_key(rest)] > 1
        is_own = knows(name) or (rest and not is_shared and (unit or label.quantity == "nominal"))
        if export.is_bus(name) or (is_own and label.quantity in ("other", "nominal")):
            label = Label(unit, unit.quantity if unit else "", rest=name)  # such as 'Water Lane'
        elif _unit_may_be_a_name(channel) and not (unit and (all_have_units or knows(name))):
            name, label = channel.header, Label(rest=channel.header)
        elif knows(name):
            pass
        elif label.quantity == "nominal":
            name = rest or NAMELESS
        elif quantity == "voltage" and not knows(rest):
            name = found[1] if unit and (found := _VOLTAGE_OF.fullmatch(name)) else name
        elif rest and (name.startswith(rest) or is_shared or not rest.isdigit()):
            name = rest  # but 'load_1' need not be at bus 1
        named.append(replace(channel, meter=name, label=label))
    return named


def _unit_may_be_a_name(channel: Channel) -> bool:
    """As in house_u, house_v and house_w, or in MW_12."""
    label = channel.label
    says_more = label.direction or label.phase or label.quantity == "nominal"
    if says_more or not (label.unit and label.rest):
        return False
    if split_unit(channel.header)[1]:
        return bool(re.search(r"(?<!voltage)(?<!power)[\W_][vw]$", channel.header, re.IGNORECASE))
    return label.unit.symbol in _LIKE_INITIALS
