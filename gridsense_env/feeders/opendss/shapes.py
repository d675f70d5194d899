"""What each customer of a .dss file injects over time, as in OpenDSS's daily or yearly mode."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import FeederError, TooLargeError, listing
from gridsense_env.feeders.opendss.elements import (
    CUSTOMERS,
    FIXED_KVAR_MODELS,
    Element,
    enabled_elements,
)
from gridsense_env.feeders.opendss.engine import run, update_admittances
from gridsense_env.feeders.opendss.script import Script
from gridsense_env.feeders.opendss.syntax import Parameter

CONSTANT = "1"  # the profile that never changes
MOST_VALUES = 200_000_000  # of all profiles together: 1.6 GB
_SOURCES, _DISPATCHERS = ("vsource", "isource"), ("storagecontroller", "gendispatcher")


class Term(NamedTuple):
    """A part of an element's injection: `profile` times its snapshot's power, or times `mva`.

    The real parts are of p, and the imaginary parts of q.
    """

    profile: str
    of_own: complex = 0
    mva: complex = 0


class Shapes(NamedTuple):
    """Round k is OpenDSS's step k + 1. An element that has no `terms` stays as in the snapshot."""

    round_seconds: float
    profiles: dict[str, Floats]
    terms: dict[str, list[Term]]
    notices: list[str]


class UnsolvedScript(Script):
    """With its temperatures, and with no inverter left as a control has set it."""

    unused_classes = ("priceshape", "spectrum")

    def solve(self) -> None:
        """Does nothing."""


class _Shape(NamedTuple):
    hours: Floats  # of its points
    p: Floats
    q: Floats | None
    is_even: bool
    holds: bool  # each value until the next point
    is_actual: bool

    def at(self, values: Floats, hours: Floats) -> Floats:
        if self.is_even:
            points = (np.floor if self.holds else np.rint)(hours / self.hours[0]).astype(np.int64)
            return np.asarray(values[(points - 1) % len(values)])
        hours = np.where(hours > self.hours[-1], hours % self.hours[-1], hours)
        if self.holds:
            return values[np.searchsorted(self.hours, hours + 1e-5) - 1]
        return np.interp(hours, self.hours, values)


def shapes_of(script: Script, mode: str | None, round_seconds: float | None) -> Shapes:
    engine, circuit = script.engine, script.engine.ActiveCircuit
    customers = enabled_elements(circuit, CUSTOMERS)
    named = {one.name: (one["daily"], one["yearly"]) for one in customers if _varies(one)}
    mode = mode or ("yearly" if any(y not in ("", d) for d, y in named.values()) else "daily")
    names = {name: (mode == "yearly" and y) or d for name, (d, y) in named.items()}
    shapes = {name: _read(circuit, name) for name in set(names.values()) - {""}}
    if not shapes:
        raise FeederError(
            f'loads="loadshapes" needs a load or PV system with a {mode} shape, and none has one. '
            f"Give them one, as in BatchEdit Load..* {mode}=default, or use other loads."
        )
    makers = [name for name in names if not name.startswith("load.")]
    seconds, hours = _clock(shapes, round_seconds, len(shapes) + 2 * len(makers))
    profiles, notices = {CONSTANT: np.ones(len(hours))}, [*_unfollowed(circuit, mode)]
    for name, shape in shapes.items():
        profiles |= _profiles(name, shape, hours)
    run(engine, f"set mode={mode} stepsize={seconds!r} number={len(hours)} controlmode=off")
    _set_actual_shapes_to_1_kw(engine, shapes)
    terms = {}
    for name in (name for name in names if name.startswith("load.") and names[name]):
        load = Element(circuit, name)
        loses_exemption = mode == "yearly" and load["status"] == "exempt"
        factor = circuit.Solution.LoadMult if loses_exemption else 1.0
        terms[name] = _load_terms(load, names[name], shapes[names[name]], factor)
    for name, kw, kvar in _outputs(engine, makers):
        profiles |= {f"{name} kW": kw, f"{name} kvar": kvar}
        terms[name] = [Term(f"{name} kW", mva=-1e-3), Term(f"{name} kvar", mva=-1e-3j)]
    return Shapes(seconds, profiles, terms, notices)


def _varies(one: Element) -> bool:
    if one.kind in ("load", "generator"):
        return one["status"] != "fixed" and bool(one["daily"] or one["yearly"])
    return True  # with its temperature or its charge, if not with a shape


def _read(circuit: Any, name: str) -> _Shape:
    shape = circuit.LoadShapes
    shape.Name = name
    p, is_even = np.array(shape.Pmult), shape.HrInterval > 0
    q = np.array(shape.Qmult) if len(shape.Qmult) > 1 or shape.Qmult.any() else None
    hours = shape.HrInterval * np.arange(1, len(p) + 1) if is_even else np.array(shape.TimeArray)
    is_whole = shape.Npts and len(hours) == len(p) and (np.diff(hours) > 0).all() and hours[-1] > 0
    if not (is_whole and np.isfinite(p).all() and (q is None or np.isfinite(q).all())):
        raise FeederError(
            f"loadshape.{name} cannot be played. Give it npts, a number for each point in mult, "
            "and an interval or hours that rise."
        )
    holds = circuit.ActiveDSSElement.Properties("interpolation").Val.lower() == "edge"
    return _Shape(hours, p, q, is_even, holds, shape.UseActual)


def _clock(shapes: dict[str, _Shape], seconds: float | None, columns: int) -> tuple[float, Floats]:
    """A round's seconds, by default the shortest interval; and the hour at which each ends."""
    timed = [one.hours for one in shapes.values() if len(one.hours) > 1] or [np.array([1.0, 2.0])]
    seconds = seconds or round(3600 * min(float(np.diff(hours).min()) for hours in timed), 3)
    rounds = max(round(3600 * max(hours[-1] for hours in timed) / max(seconds, 1e-3)), 1)
    if rounds * columns > MOST_VALUES:
        raise TooLargeError(
            f"its shapes have {rounds:,} rounds of {seconds:g} s, which is too many. Take longer "
            f'rounds, as in loads="loadshapes(round_seconds={max(900, 10 * seconds):g})".'
        )
    whole, rest = np.divmod(seconds * np.arange(1, rounds + 1), 3600)
    return seconds, whole + rest / 3600


def _unfollowed(circuit: Any, mode: str) -> Iterator[str]:
    lost = [
        one.name
        for one in enabled_elements(circuit, (*_SOURCES, *_DISPATCHERS, "load"))
        if one.kind in _DISPATCHERS
        or (one.kind in _SOURCES and (one[mode] or one["daily"]))
        or (one.kind == "load" and mode == "yearly" and one["cvrcurve"])
    ]
    if lost:
        yield (
            "the shapes of sources, CVR curves and dispatch over time are not played, so voltages "
            f"differ from OpenDSS's {mode} mode. It has {listing(lost, 3)}."
        )


def _set_actual_shapes_to_1_kw(engine: Any, shapes: dict[str, _Shape]) -> None:
    """Each of their loads' admittance then shows the power factor that OpenDSS gives it."""
    for name in (name for name, shape in shapes.items() if shape.is_actual):
        run(engine, f"edit {Parameter('', f'loadshape.{name}')} npts=1 mult=[1] qmult=[0]")
    run(engine, "buildy")
    update_admittances(engine)


def _profiles(name: str, shape: _Shape, hours: Floats) -> dict[str, Floats]:
    p = shape.at(shape.p, hours)
    if shape.q is None:
        return {f"{name} p": p}
    q = shape.at(shape.q, hours)
    return {f"{name} p": p, f"{name} q": q, f"{name} p without q": p * (q == 0)}


def _load_terms(load: Element, name: str, shape: _Shape, factor: float) -> list[Term]:
    p, q = f"{name} p", f"{name} {'p' if shape.q is None else 'q'}"
    of_p = Term(p, mva=-1e-3) if shape.is_actual else Term(p, of_own=factor)
    if load["model"] in FIXED_KVAR_MODELS:
        return [of_p, Term(CONSTANT, of_own=1j)]
    if not shape.is_actual:
        return [of_p, Term(q, of_own=1j * factor)]
    by_power_factor = 1e-3j * np.tan(np.angle(load.admittance[0, 0]))
    if shape.q is None:
        return [of_p, Term(p, mva=by_power_factor)]
    return [of_p, Term(q, mva=-1e-3j), Term(f"{p} without q", mva=by_power_factor)]


def _outputs(engine: Any, names: list[str]) -> Iterator[tuple[str, Floats, Floats]]:
    """The kW and kvar that each draws. OpenDSS plays them alone, on a source that nothing moves."""
    if not names:
        return
    circuit = engine.ActiveCircuit
    for one in enabled_elements(circuit):
        one.active.Enabled = one.name in names
    run(engine, "new vsource.gridsense bus1=gridsense r1=0 x1=1e-9 r0=0 x0=1e-9")
    for at, name in enumerate(names):
        options = "bus1=gridsense model=1 vminpu=0 vmaxpu=1e9"
        run(engine, f"edit {Parameter('', name)} {options}")
        run(engine, f"new monitor.gridsense_{at} {Parameter('element', name)} mode=1 ppolar=no")
    run(engine, "solve tolerance=1e-8")
    for at, name in enumerate(names):
        circuit.Monitors.Name = f"gridsense_{at}"
        powers = circuit.Monitors.AsMatrix()[:, 2:].astype(float)  # after the hour and the second
        yield name, powers[:, ::2].sum(axis=1), powers[:, 1::2].sum(axis=1)
