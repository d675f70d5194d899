"""Customers that `Open` or a switch has cut off.

OpenDSS goes on injecting the last currents of an opened load, so each is disabled instead.
"""

from collections.abc import Iterator

import numpy as np

from gridsense_env.feeders.opendss.elements import CUSTOMERS, NO_GROWTH, Element, enabled_elements
from gridsense_env.feeders.opendss.engine import update_admittances
from gridsense_env.feeders.opendss.script import Script
from gridsense_env.feeders.opendss.syntax import Parameter


def disconnect(script: Script) -> Iterator[str]:
    """Adds the commands for that to the script, and gives notices."""
    circuit, commands = script.engine.ActiveCircuit, list[str]()
    customers = enabled_elements(circuit, CUSTOMERS)
    for name in [one.name for one in customers if one.active.IsOpen(1, 0)]:
        if name.startswith("generator."):
            yield f"{name} is open, but feeds in all the same, as in OpenDSS. Disable it instead."
            continue
        if not commands:
            update_admittances(script.engine)
        left = list(_impedances_left(Element(circuit, name)))
        commands += [f"disable {Parameter('', name)}", *left]
        if left:
            yield f"{name} is partly open. The rest of it is a constant impedance, as in OpenDSS."
    if commands:
        script.add(*commands, "init")


def _impedances_left(element: Element) -> Iterator[str]:
    """A load for each pair of conductors that is still joined."""
    bus, nodes = element.active.BusNames[0].partition(".")[0], element.active.NodeOrder
    admittance = element.admittance
    for one, other in np.argwhere(np.triu(abs(admittance) > 1e-10, 1)):
        ends = f"{nodes[one]}.{nodes[other]}"
        kv = element.rated_volts / 1000
        kv *= 1 if element.is_delta or other == len(nodes) - 1 else 3**0.5
        kva = complex(-1000 * admittance[one, other].conj() * kv**2)
        name = Parameter("", f"load.{element.name}.{ends}".replace(".", "_").replace("_", ".", 1))
        yield (
            f"new {name} phases=1 {Parameter('bus1', f'{bus}.{ends}')} kv={kv!r} model=2 "
            f"kw={kva.real!r} kvar={kva.imag!r} status=fixed growth={NO_GROWTH}"
        )
