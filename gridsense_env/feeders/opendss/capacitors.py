"""A `CapControl` and its bank, in the fast solver's terms."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Complexes
from gridsense_env.feeders.opendss.elements import Element
from gridsense_env.feeders.opendss.engine import as_complex, run, update_admittances
from gridsense_env.feeders.opendss.nodes import WATTS, Nodes
from gridsense_env.feeders.opendss.syntax import Parameter
from gridsense_env.grid.capacitors import KINDS, Capacitor, Control, Sensor

_STATISTICS = {"avg": "mean", "max": "max", "min": "min"}
_USUAL_POWER_FACTORS = (0.95, 1.05)  # to close and to open, where the settings are none


def capacitors_of(
    engine: Any, names: list[str], nodes: Nodes, regulated: Iterable[str]
) -> Iterator[Capacitor | None]:
    """For each named control, on the engine's nodes; None if it cannot be followed.

    It closes the engine's banks to see their steps, so read the snapshot first.
    """
    circuit = engine.ActiveCircuit
    banks = [f"capacitor.{Element(circuit, name)['capacitor']}" for name in names]
    changing = {*banks, *(f"transformer.{name}" for name in regulated)}
    controls = [_control(circuit, name, nodes, changing) for name in names]
    held = [Element(circuit, bank).admittance for bank in banks]
    for bank, control, own, steps in zip(banks, controls, held, _steps(engine, banks), strict=True):
        plus, minus = np.nonzero(np.triu(abs(steps[-1]) > 1e-10, 1))
        ends = Element(circuit, bank).nodes.ravel()[np.c_[plus, minus]]
        changes = (own - steps)[:, plus, minus] * nodes.base[ends[:, 0]] ** 2 / WATTS
        closed = np.flatnonzero(np.isclose(changes, 0).all(axis=1))
        is_shunt = np.isin(nodes.buses[ends[:, 1]], [-1, *nodes.buses[ends[:1, 0]]]).all()
        if control and len(closed) and is_shunt and banks.count(bank) == 1:
            yield Capacitor(ends, changes, int(closed[0]), control)
        else:
            yield None


def _steps(engine: Any, banks: list[str]) -> list[Complexes]:
    """Each bank's admittance matrix with 0, 1, ... of its steps closed."""
    circuit = engine.ActiveCircuit
    counts = [int(Element(circuit, bank)["numsteps"]) for bank in banks]
    found = [[0 * Element(circuit, bank).admittance] for bank in banks]
    for closed in range(1, max(counts, default=0) + 1):
        for bank, count in zip(banks, counts, strict=True):
            states = (np.arange(count) < closed).astype(int).tolist()
            run(engine, f"edit {Parameter('', bank)} states={states}")
            run(engine, f"close {Parameter('', bank)} 1")
        update_admittances(engine)
        for bank, steps in zip(banks, found, strict=True):
            steps.append(Element(circuit, bank).admittance)
    return [np.array(steps[: count + 1]) for steps, count in zip(found, counts, strict=True)]


def _control(circuit: Any, name: str, nodes: Nodes, changing: set[str]) -> Control | None:
    control = Element(circuit, name)
    kind, terminal = control["type"], int(control["terminal"]) - 1
    overrides = control.is_on("voltoverride") and kind != "voltage"
    if kind not in KINDS or (overrides and control["vbus"]):
        return None
    element = Element(circuit, control["element"])
    watched, line_phases = element.nodes, element.active.NumPhases
    # From the watched nodes' voltages in pu, for each conductor of each terminal.
    volts, pu = np.diag(nodes.base[watched.ravel()]), nodes.pu[watched.ravel()]
    amperes, kva = element.admittance @ volts, as_complex(element.active.Powers)
    is_linear = np.allclose(volts @ pu * (amperes @ pu).conj() / 1000, kva, 1e-4, 0.01)
    if kind not in ("voltage", "time") and (element.name in changing or not is_linear):
        return None
    volts, amperes = (one.reshape(*watched.shape, -1) for one in (volts, amperes))
    own_volts = volts[terminal]

    circuit.Capacitors.Name = Element(circuit, name)["capacitor"]
    bank, phases = circuit.Capacitors, circuit.ActiveCktElement.NumPhases
    next_phase = (np.arange(len(own_volts)) + 1) % min(phases, len(own_volts))
    across = own_volts - own_volts[next_phase] * bank.IsDelta
    kvar, n_steps, control = bank.kvar, bank.NumSteps, Element(circuit, name)
    number = control.number
    on, off = number("onsetting"), number("offsetting")
    if kind == "powerfactor":
        pairs = zip((on, off), _USUAL_POWER_FACTORS, strict=True)
        on, off = (given % 2 if abs(given) <= 1 else usual for given, usual in pairs)
    return Control(
        kind=kind,
        on=on,
        off=off,
        watched=watched.ravel(),
        volts=_sensor(control, "pt", across, own_volts[:line_phases]),
        amperes=_sensor(control, "ct", amperes[0], amperes[terminal, :phases]),
        kva=own_volts.T @ amperes[terminal].conj() / 1000,
        override=(number("vmin"), number("vmax")) if overrides else None,
        least_kvar=(kvar * number("pctminkvar") / 100, kvar / n_steps / 2),
        delays=(number("delay"), number("delayoff"), number("delay") + number("deadtime")),
    )


def _sensor(control: Element, kind: str, if_one: Complexes, if_all: Complexes) -> Sensor:
    """OpenDSS reads one phase from other conductors than it reads a statistic of all."""
    phase, ratio = control[f"{kind}phase"], control.number(f"{kind}ratio")
    if phase in _STATISTICS:
        return Sensor(if_all / ratio, _STATISTICS[phase])
    return Sensor(if_one[[min(int(phase), len(if_one)) - 1]] / ratio)
