"""Settles what each series is: a voltage, consumption or generation. A doubt becomes a question."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import listing
from gridsense_env.recordings.export import Export
from gridsense_env.recordings.meaning.channels import (
    Channel,
    any_named,
    chosen_values,
    grouped,
    named_by,
)
from gridsense_env.recordings.meaning.labels import read_label
from gridsense_env.recordings.names import meter_key
from gridsense_env.recordings.options import Options
from gridsense_env.tables.faults import Faults

_PHASE_NAMES = (
    "1 2 3",
    "a b c",
    "r s t",
    "u v w",
    "12 23 31",
    "ab bc ca",
    "red yellow blue",
    "3 5 7",  # OBIS 32.7.0, 52.7.0 and 72.7.0
)
_SAY_WHICH = (
    "List each under one of the options consumption, generation or ignore. What is listed is "
    "summed, so ignore totals, and take import with export or else use with production"
)

Settled = dict[int, Channel]  # by position; those that are missing are not used
Values = Callable[[int], Floats]  # of the channel at a position


def voltage_roles(channels: Sequence[Channel], options: Options, faults: Faults) -> Settled:
    nominal = {at: c for at, c in enumerate(channels) if c.label.quantity == "nominal"}
    measured = set(range(len(channels))) - nominal.keys()
    used = chosen_values(options, channels) & measured or measured
    settled = {at: replace(channel, role="nominal") for at, channel in nominal.items()}
    several = []
    for group in grouped(lambda at: meter_key(channels[at].meter), sorted(used)):
        group = [at for at in group if channels[at].label.quantity] or group
        settled |= {at: replace(channels[at], role="voltage") for at in group}
        several += [group] if len(group) > 1 else []
    together = [channels[at] for group in several for at in group]
    phases = _phases(together, bool(options.value_column))
    for at in settled.keys() - nominal.keys():
        settled[at] = replace(settled[at], phase=phases.get(channels[at].title, ""))
    question = "could each be the voltage. Set value_column to one, or to a list of the phases"
    for group in several:
        if len({settled[at].phase for at in group}) < len(group):
            _ask([channels[at] for at in group], question, faults)
    return settled


def load_roles(channels: Sequence[Channel], values: Values, export: Export) -> Settled:
    options, faults = export.options, export.faults
    stated = dict.fromkeys(any_named(options.consumption, channels), "consumption")
    stated |= dict.fromkeys(any_named(options.generation, channels), "generation")
    by_name = _named_as_generation(channels, stated, values, export)
    signed = {  # rows of generation whose sign says so too
        at
        for at, c in enumerate(channels)
        if c.label.direction == "generation" and not read_label(c.header).direction
        if at not in stated and np.nansum(values(at)) < 0
    }
    by_name |= dict.fromkeys(signed, "consumption")
    settled: Settled = {}
    for at, channel in enumerate(channels):
        role = stated.get(at) or by_name.get(at) or channel.label.direction
        settled[at] = replace(channel, role=role or "consumption", is_assumed=not role)
    if chosen := chosen_values(options, channels):
        is_gross = not any(
            settled[at].is_generation or settled[at].label.is_net or (values(at) < 0).any()
            for at in chosen
        )
        for at, c in list(settled.items()):
            is_subtracted = is_gross and (c.is_generation or at in signed)
            if at in chosen:
                settled[at] = replace(c, is_assumed=False)
            elif not (at in stated or c.is_reactive or is_subtracted):
                del settled[at]
    trusted = stated.keys() | chosen
    owners = [(meter_key(channel.meter), channel.is_reactive) for channel in channels]
    for group in grouped(owners.__getitem__, settled):
        for at in _counted_twice({at: settled[at] for at in group}, values, trusted, faults):
            del settled[at]
        flows = (at for at in group if at in settled and at not in signed)
        for side in grouped(lambda at: settled[at].role, flows):
            parts = [settled[at] for at in side]
            if len(side) > 1 and not trusted.issuperset(side) and not _are_parts(parts):
                differ = any(c.label.rest or c.label.part or c.is_reactive for c in parts)
                pick = "" if differ else ". Or pick one with value_column"
                doubt = "belong to one meter, and may overlap or flow either way."
                _ask(parts, f"{doubt} {_SAY_WHICH}{pick}", faults)
    return settled


def check_options(channels: Sequence[Channel], options: Options, faults: Faults) -> None:
    """A mistyped name would leave generation to be read as load."""
    listed = {"consumption": options.consumption, "generation": options.generation}
    listed["cumulative"] = options.cumulative if isinstance(options.cumulative, tuple) else ()
    listed["value_column"] = () if chosen_values(options, channels) else options.value_column
    for option, names in listed.items():
        for name, found in named_by(names, channels).items():
            if not found:
                titles = listing(map(repr, dict.fromkeys(channel.title for channel in channels)))
                faults.add(f"{option} names {name!r}, but the readings are {titles}. Name one.")


def check_sums(channels: Sequence[Channel], buses: dict[str, str], faults: Faults) -> None:
    """Names that differ in a word, and in no number, may be two flows of one customer."""
    active = [channel for channel in channels if not channel.is_reactive]
    sums = []
    for group in grouped(lambda channel: buses[channel.meter], active):
        if len(meters := list(dict.fromkeys(channel.meter for channel in group))) == 1:
            continue
        sums.append(f"{buses[meters[0]]} ({listing(meters, 4)})")
        drawing = [channel for channel in group if not channel.is_generation]
        for alike in grouped(lambda channel: tuple(re.findall(r"\d+", channel.meter)), drawing):
            spellings = {frozenset(re.findall(r"[^\W\d_]{2,}", meter_key(c.meter))) for c in alike}
            doubted = any(c.is_assumed for c in alike) and not _are_parts(alike)
            if len(spellings) > 1 and doubted and _may_be_flows(alike, buses):
                names = listing(map(repr, dict.fromkeys(channel.meter for channel in alike)))
                faults.add(f"{names} share a bus, and may flow either way. {_SAY_WHICH}.", "sum")
    if sums:
        faults.note(f"Meters that share a bus were summed, less generation: {listing(sums, 5)}.")


def _may_be_flows(channels: list[Channel], buses: dict[str, str]) -> bool:
    """A column of meters names meters, but headers may name the flows of a single site."""
    first = channels[0]
    labels = (read_label(c.header if c.is_of_wide_table else c.meter) for c in channels)
    return any(label.direction or label.may_be_either for label in labels) or (
        first.is_of_wide_table
        and bool(re.search(r"\d", first.meter) or len({*buses.values()}) == 1)
    )


def _ask(channels: list[Channel], question: str, faults: Faults) -> None:
    titles = [channel.title for channel in channels]
    if len(set(titles)) < len(titles):
        faults.add(f"{channels[0].header!r} heads more than one column. Keep one.", "shared")
        return
    if channels[0].kind and channels[0].is_of_wide_table:
        question += f". If {channels[0].kind[-1][0]!r} names meters, set meter_column to it"
    faults.add(f"{listing(map(repr, titles))} {question}.", "shared")


def _phases(channels: list[Channel], is_asked: bool) -> dict[str, str]:
    """Titles that differ only in the name of a phase, in whatever language, with its number."""
    by_word = {c.title: c.label.phase for c in channels}
    if len(named := set(by_word.values())) > 1 and named <= {"", "1", "2", "3"}:
        return by_word
    titles = [title.lower() for title in by_word]
    start = _shared_start(titles)
    end = _shared_start([title[start:][::-1] for title in titles])
    cores = [re.sub(r"\W|l(?=\d)", "", title[start : len(title) - end]) for title in titles]
    for names in map(str.split, _PHASE_NAMES):
        if set(cores) <= set(names):
            return {t: str(names.index(core) + 1) for t, core in zip(by_word, cores, strict=True)}
    return {title: str(number) for number, title in enumerate(by_word, 1)} if is_asked else {}


def _shared_start(texts: list[str]) -> int:
    return len(list(takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))))


def _named_as_generation(
    channels: Sequence[Channel], stated: dict[int, str], values: Values, export: Export
) -> dict[int, str]:
    """The roles that meters' own names give: 'PV_17' generates, but 'Solar Street 5' may not."""
    names = {channel.meter: read_label(channel.meter) for channel in channels}
    others = {meter_key(label.rest) for label in names.values() if label.direction != "generation"}
    roles = {}
    for at, channel in enumerate(channels):
        label = names[channel.meter]
        if at in stated or not label.direction or export.is_bus(channel.meter):
            continue
        if channel.label.direction and (channel.kind or not channel.is_of_wide_table):
            continue  # its column or its kind of row says more
        if label.direction == "consumption" or np.nansum(values(at)) < 0:
            roles[at] = "consumption"
        elif meter_key(label.rest) in others or not re.search(r"[^\W\d_]", label.rest):
            roles[at] = "generation"
        else:
            question = "may generate. List it under the option generation, or else consumption."
            export.faults.add(f"By its name, meter {channel.meter!r} {question}", "name")
    return roles


def _counted_twice(group: Settled, values: Values, trusted: set[int], faults: Faults) -> set[int]:
    """A net load holds the generation already, and both flows together hold the net load."""
    net = {at for at, channel in group.items() if channel.label.is_net}
    if len(net) != 1 or any(group[at].is_generation for at in net):
        return set()
    gross = {c.label.direction for at, c in group.items() if at not in net}
    if {"consumption", "generation"} <= gross:
        return net - trusted
    held = {at for at, channel in group.items() if not channel.is_assumed} - net - trusted
    if (values(*net) < 0).any():
        return held
    # With no sign to show it, "net" may only mean the grid, as it does in Dutch.
    flows = [group[at].title for at in held if group[at].is_generation and np.nansum(values(at))]
    if flows:
        faults.add(
            f"{group[min(net)].title!r} may be net of {listing(map(repr, flows))} already, but is "
            "never negative. If it is net, list the latter under ignore, or else under generation."
        )
    return set()


def _are_parts(channels: list[Channel]) -> bool:
    """Whether they are the phases or the tariffs of one flow, so that their sum is that flow."""
    labels = [channel.label for channel in channels]
    forms = {
        (bool(label.phase), bool(label.tariff), label.direction, re.sub(r"\d", "", label.rest))
        for label in labels
    }
    parts = {label.part for label in labels}
    return len(forms) == 1 and len(parts) == len(labels)
