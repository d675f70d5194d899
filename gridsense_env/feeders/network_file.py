"""What the readers of feeder files share: their result, their refusal and jumpers."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

from gridsense_env.core.errors import FeederError, GridSenseError, listing
from gridsense_env.core.text import decoded
from gridsense_env.tables.faults import Faults

MAX_BUS_NUMBER = 10_000_000  # pandapower allocates an array as long as the largest bus id
# Below this, rounding in the admittance matrix keeps Newton's method from converging.
NEGLIGIBLE_IMPEDANCE_PU = 1e-8
UNUSED_NOMINAL_KV = "The file states its own voltage levels, so nominal_kv is not used."


@dataclass(frozen=True)
class NetworkFile:
    """A feeder as its file gives it.

    `net` is a pandapower network whose bus index is the user's bus id, if the ids are whole
    numbers. If they are text, `bus_labels` maps each bus index to the user's id.
    """

    net: Any
    notices: tuple[str, ...] = ()
    bus_labels: dict[int, str] | None = None


def refusal(path: Path, faults: Iterable[str]) -> GridSenseError:
    """One error that holds every fault of the file."""
    found = Faults(str(path), FeederError)
    for fault in faults:
        found.add(fault)
    return found.error()


def read_text(path: Path, encoding: str | None) -> str:
    """A binary file is refused."""
    text = decoded(content := path.read_bytes(), path, encoding)
    if "\0" in text or (b"\0" in content and "\ufffd" in text):  # only sound UTF-16 has zeros
        fault = f"it is a binary file, but a {path.suffix} file is text. Check its name."
        raise refusal(path, [fault])
    return text.rstrip("\x1a")


def close_negligible_lines(net: Any) -> list[str]:
    """Replace by switches the lines whose tiny impedance stands for a jumper. Returns notices."""
    base_ohms = net.bus.vn_kv[net.line.from_bus].to_numpy() ** 2 / net.sn_mva
    ohms = np.hypot(net.line.r_ohm_per_km, net.line.x_ohm_per_km) * net.line.length_km
    negligible = (ohms < NEGLIGIBLE_IMPEDANCE_PU * base_ohms) & (net.line.c_nf_per_km == 0)
    jumpers = net.line[negligible & net.line.in_service]
    if jumpers.empty:
        return []
    pp.create_switches(net, jumpers.from_bus.to_numpy(), jumpers.to_bus.to_numpy(), "b")
    net.line = net.line.drop(jumpers.index)
    return [
        f"Branch {listing(jumpers.name)} has an impedance below {NEGLIGIBLE_IMPEDANCE_PU:g} pu, "
        "so it is treated as a closed switch."
    ]
