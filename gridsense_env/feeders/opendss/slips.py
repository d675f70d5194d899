"""Likely mistakes in a .dss file, which OpenDSS accepts without a word."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridsense_env.core.errors import listing
from gridsense_env.feeders.opendss.elements import CUSTOMERS, Element, enabled_elements
from gridsense_env.feeders.opendss.engine import as_complex

# Each follows a list of the places that have it.
NO_SUCH_VARIABLE = "is no variable. Define it with Var, after any Clear."
NO_SUCH_ELEMENT = "names no element, so it does nothing. Correct the name."
OTHER_ELEMENT = "is what OpenDSS edits here, as it does after like=. Use Edit and the name."
_UNREAD = "is not read, since an empty value ends a line. Remove the extra comma or empty quotes."
_SPLIT_NUMBER = "is read as two values. Write a number with a decimal point, and no comma."
_RATING = (
    "does not fit its bus. Give kV, not V: across the element if it has one phase, and otherwise "
    "between lines. Check also phases=, and that Set VoltageBases lists its level."
)
_SIGN = "is negative. Correct its sign."
_POWER_FACTOR = "is no power factor. Give one from -1 to 1."
_FEW_NODES = "names fewer nodes than it has phases, so OpenDSS adds the others. Check phases=."

_NUMBER_WITH_COMMA = re.compile(r"\b\w+ *= *-?[\d.]+,\d[\d.]*")
_NEVER_NEGATIVE = {"line": ("length", "r1"), "capacitor": ("kvar",), "transformer": ("xhl",)}
_TOLERANCE = 0.12  # of a rated voltage


def in_text(line: str, unread: str) -> Iterator[tuple[str, str]]:
    """Each slip of one line, and the text that has it."""
    if unread:
        yield _UNREAD, unread
    if number := _NUMBER_WITH_COMMA.search(re.split("!|//", line)[0]):
        yield _SPLIT_NUMBER, number[0]


def notices(engine: Any, of_text: Mapping[str, list[str]]) -> list[str]:
    """One for each kind of slip, in the text or in the solved circuit."""
    circuit, found = engine.ActiveCircuit, {slip: [*places] for slip, places in of_text.items()}
    for element in enabled_elements(circuit):
        for slip, text in _in_element(circuit, element):
            found.setdefault(slip, []).append(f"{element.name} {text}")
    return [f"{listing(places, 3)} {slip}" for slip, places in found.items()]


def _in_element(circuit: Any, element: Element) -> Iterator[tuple[str, str]]:
    for name in _NEVER_NEGATIVE.get(element.kind, ()):
        if re.match(r"[\[ ]*-\d", element[name]):
            yield _SIGN, f"{name}={element[name]}"
    if element.kind in CUSTOMERS and abs(element.number("pf")) > 1:
        yield _POWER_FACTOR, f"pf={element['pf']}"
    if element.kind in (*CUSTOMERS, "line", "capacitor", "transformer"):
        for bus in element.active.BusNames:
            if 0 < bus.count(".") < element.active.NumPhases:
                yield _FEW_NODES, f"at {bus}"
    if element.kind in (*CUSTOMERS, "capacitor", "transformer"):
        yield from _unfitting_ratings(circuit, element)


def _unfitting_ratings(circuit: Any, element: Element) -> Iterator[tuple[str, str]]:
    """A rating fits if it is near the voltage that it has, or the nominal one nearest to that."""
    active, plural = element.active, "s" * (element.kind == "transformer")
    ratings, connections = (re.findall(r"[^\[\], ]+", element[n + plural]) for n in ("kv", "conn"))
    terminals = as_complex(active.Voltages).reshape(active.NumTerminals, -1) / 1000
    if element.kind == "capacitor":  # its second terminal is its neutral
        terminals = terminals.reshape(1, -1)
    for kv, connection, ends, bus in zip(
        ratings, connections, terminals, active.BusNames, strict=False
    ):
        is_wye = connection == "wye" and active.NumPhases > 1
        rated = float(kv) / (3**0.5 if is_wye else 1)
        across = abs(ends[0] - ends[active.NumPhases if is_wye else 1 % len(ends)])
        circuit.SetActiveBus(bus)
        levels = circuit.ActiveBus.kVBase * np.array([1, 3**0.5, 2])
        nominal = levels[abs(levels - across).argmin()]
        is_live = across > levels[0] / 2 > 0  # a series capacitor is not
        if is_live and min(abs(rated / across - 1), abs(rated / nominal - 1)) > _TOLERANCE:
            yield _RATING, f"kv={kv} (at {across * float(kv) / rated if rated else across:.3g} kV)"
