"""Which of OpenDSS's commands, options and properties may reach the engine."""

import re
from contextlib import suppress
from functools import cache
from typing import Any

from gridsense_env.core.errors import FeederError
from gridsense_env.feeders.opendss.engine import EngineError, new_engine, run
from gridsense_env.feeders.opendss.syntax import Parameter, in_full, parameters

BUILDING_COMMANDS = (
    *("calcvoltagebases", "setkvbase", "buildy", "allocateloads", "makebuslist", "reprocessbuses"),
    *("setloadandgenkv", "makeposseq", "reduce", "reconductor", "reset", "init", "_initsnap"),
    *("_solvenocontrol", "_solvedirect", "_solvepflow", "_samplecontrols", "_docontrolactions"),
)
ELEMENT_COMMANDS = ("select", "enable", "disable", "open", "close", "remove")
BUILDING_OPTIONS = (
    *("frequency", "basefrequency", "defaultbasefrequency", "voltagebases", "cktmodel", "year"),
    *("%growth", "loadmult", "genmult", "allocationfactors", "cfactors", "numallociterations"),
    *("earthmodel", "longlinecorrection", "allowduplicates", "keeplist", "keepload", "zmag"),
    *("reduceoption", "zonelock", "element", "object", "class", "type"),
)
SEARCH_OPTIONS = ("tolerance", "maxiterations", "miniterations", "maxcontroliter", "algorithm")
LIBRARIES = ("usermodel", "shaftmodel", "dynadll")
DATA_FILES = ("csvfile", "sngfile", "dblfile", "pqcsvfile")
# First letters of each `action` that saves no file. A switch's only open and close it.
ACTIONS = {"loadshape": "n", "energymeter": "ar", "monitor": "", "tshape": ""}


def file_reference(one: Parameter) -> list[Parameter] | None:
    """The parts of an array such as (file=a.csv, column=2)."""
    inner = parameters(one.value)[0] if "=" in one.value else []
    is_file = inner and inner[0].name and in_full(inner[0].name, ("file", "sngfile", "dblfile"))
    return inner if is_file else None


def plain(one: Parameter) -> Parameter:
    if "file" in one.name or file_reference(one) or not re.fullmatch(r"[\w%]*", one.name):
        raise FeederError(f"{one.name}={one.value[:60]} cannot be followed. Give values in place.")
    return one


@cache
def properties(kind: str) -> list[str]:
    """In the order of their positions. An empty object is a fault to some classes, but exists."""
    probe: Any = new_engine()
    run(probe, "new circuit.probe")
    with suppress(EngineError):
        run(probe, f"new {kind}.probe")
    element = probe.ActiveCircuit.ActiveDSSElement
    if element.Name.lower() != f"{kind}.probe":
        raise FeederError(f"{kind} is not part of a feeder's power flow. Remove it.")
    return [name.lower() for name in element.AllPropertyNames]
