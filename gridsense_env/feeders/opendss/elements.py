"""The elements of a solved OpenDSS circuit, in volts, amperes and watts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Complexes, Floats, Ints
from gridsense_env.core.errors import FeederError
from gridsense_env.feeders.opendss.engine import as_complex
from gridsense_env.grid.wiring import LAW, Regulator, Response, response

CUSTOMERS = ("load", "generator", "pvsystem", "storage")
NO_GROWTH = "gridsense_no_growth"  # a growth shape for loads that we add
FIXED_KVAR_MODELS = ("6", "7")  # of loads: no multiplier or shape changes their kvar
_CONSTANT_POWER, _IMPEDANCE, _CURRENT = (0, 0, 1), (1, 0, 0), (0, 1, 0)
_AGREEMENT = 1e-6  # of an element's current with OpenDSS's, or else the fast solver is not used
_DROP_OUT_MARGIN = 0.03  # pu above a ZIP load's cut-off, where its smooth step ends


class Element:
    """The engine's active element. `nodes` is (terminals, conductors), with the ground as −1."""

    def __init__(self, circuit: Any, name: str) -> None:
        circuit.SetActiveElement(name)
        self.name, self.kind = name.lower(), name.lower().partition(".")[0]
        self.active = circuit.ActiveCktElement

    def __getitem__(self, name: str) -> str:
        return str(self.active.Properties(name).Val).lower()

    def number(self, name: str) -> float:
        try:
            return float(self[name])
        except ValueError:
            raise FeederError(f"the {name} of {self.name} is no number. Give its value.") from None

    def is_on(self, name: str) -> bool:
        return self[name].startswith(("y", "t"))

    @property
    def is_delta(self) -> bool:
        return self["conn"].startswith(("d", "ll"))

    @property
    def rated_volts(self) -> float:
        """Across one leg."""
        is_star = self.active.NumPhases in (2, 3) and not self.is_delta
        return 1000 * self.number("kv") / (3**0.5 if is_star else 1)

    @property
    def nodes(self) -> Ints:
        return np.array(self.active.NodeRef, np.int64).reshape(self.active.NumTerminals, -1) - 1

    @property
    def admittance(self) -> Complexes:
        entries = as_complex(self.active.Yprim)
        return entries.reshape(2 * [round(len(entries) ** 0.5)]).T


@dataclass(frozen=True)
class Leg:
    """`twin` makes a one-phase element that follows the same law, given a name and a bus."""

    element: str
    ends: tuple[int, int]
    power: complex  # injected at the rated voltage
    law: Any
    twin: str


def legs_of(
    element: Element, volts: Complexes, load_factor: float, growth: Mapping[str, float]
) -> tuple[list[Leg], bool]:
    """Also whether they draw what OpenDSS says that it does. `volts` ends with the ground's."""
    nodes, phases = element.nodes[0], element.active.NumPhases
    is_delta, rated, plus = element.is_delta, element.rated_volts, np.arange(phases)
    minus = (plus + 1) % len(nodes) if is_delta else np.full(phases, len(nodes) - 1)
    twin = f"phases=1 status=fixed kw=0 kvar=0 kv={rated / 1000!r}"
    twin += f" vminpu={element['vminpu']} vmaxpu={element['vmaxpu']}"
    model, is_known = element["model"], True
    if element.kind == "load":
        law = _load_law(element, rated)
        names = ["model", "vlowpu", "cvrwatts", "cvrvars", *["zipv"] * (model == "8")]
        twin = f"load {twin} growth={NO_GROWTH} " + " ".join(
            f"{n}=[{element[n].strip('[]')}]" for n in names
        )
    else:
        options = ["balanced", *["limitcurrent"] * (element.kind != "generator")]
        is_known = model in ("1", "2", "7") and not any(map(element.is_on, options))
        law = _generator_law(element, rated, is_delta and phases == 1)
        twin = f"generator {twin} model={model if is_known else 1}"
        twin += " conn=delta" * (is_delta and phases == 1)

    u, drawn = volts[nodes[plus]] - volts[nodes[minus]], as_complex(element.active.Currents)
    of_p, of_q = (_factors(law, part, np.maximum(abs(u) / rated, 1e-9)) for part in "pq")
    if element.kind == "load":
        factor = growth[element["growth"]] * (load_factor if element["status"][0] == "v" else 1)
        kvar = element.number("kvar") * (1 if model in FIXED_KVAR_MODELS else factor)
        power = -1000 * complex(element.number("kw") * factor, kvar) / phases
    else:  # its output follows from the sun, curves, limits and a state, so it is measured
        power = -volts[nodes] @ drawn.conj() / (np.nan_to_num(of_p @ abs(u / rated) ** 2) or phases)
    injected = (power.real * of_p - 1j * power.imag * of_q) * u / rated**2
    unexplained = drawn.copy()
    np.add.at(unexplained, np.r_[plus, minus], np.r_[injected, -injected])
    is_known &= bool(abs(unexplained).max() <= _AGREEMENT * (abs(power) + 1000) / rated)
    pairs = zip(nodes[plus].tolist(), nodes[minus].tolist(), strict=True)
    return [Leg(element.name, pair, power, law, twin) for pair in pairs], is_known


def growth_factors(circuit: Any) -> dict[str, float]:
    """By the name of a load's growth shape. Each year's growth counts from the year after it."""
    year, rate = circuit.Solution.Year, circuit.Solution.pctGrowth / 100
    factors = {"": (1 + rate) ** (year - 1) if year else 1.0}
    circuit.SetActiveClass("growthshape")
    for _ in circuit.ActiveClass:
        shape = circuit.ActiveDSSElement
        years, rates = (_numbers(shape.Properties(one).Val) for one in ("year", "mult"))
        past = np.searchsorted(years, np.arange(min(years, default=year), year), "right") - 1
        factors[circuit.ActiveClass.Name.lower()] = float(np.prod(np.take(rates, past)))
    return factors


def _numbers(text: str) -> list[float]:
    return [float(word) for word in text.strip("[] ").replace(",", " ").split()]


def _factors(law: Any, part: str, m: Floats) -> Floats:
    """The law's g, as the kernel has it."""
    impedance, current, power, exponent, above, below, ramp = law[part].item()
    in_range = impedance + current / m + power / m**2 if np.isnan(exponent) else m ** (exponent - 2)
    g = np.where(m > law["lowest"], np.where(m > law["highest"], above, in_range), below + ramp / m)
    return np.asarray(np.where(m > law["floor"], g, law["under_floor"]))


def _load_law(load: Element, rated: float) -> Any:
    model = int(load["model"])
    floor, lowest, highest = (load.number(name) for name in ("vlowpu", "vminpu", "vmaxpu"))
    under_floor, vmin = 1.0, lowest or 1.0

    def beyond(mix: tuple[float, ...]) -> dict[str, Any]:
        """Above the range g stays. Below, the current falls in a line to an impedance's."""
        z, i, p = mix
        slope = (z * vmin + i + p / vmin - sum(mix) * floor) / (vmin - floor or 1)
        above = z + i / (highest or 1) + p / (highest or 1) ** 2
        return {"above": above, "below": slope, "ramp": (sum(mix) - slope) * floor}

    def zip_load(mix: tuple[float, ...]) -> Response:
        return response(mix, **beyond(mix))

    parts = 2 * [zip_load({2: _IMPEDANCE, 5: _CURRENT}.get(model, _CONSTANT_POWER))]
    if model == 3:
        parts[1] = response(_IMPEDANCE, **beyond(_CONSTANT_POWER))
    elif model == 4:
        exponents = load.number("cvrwatts"), load.number("cvrvars")
        parts = [response(exponent=one, **beyond(_CONSTANT_POWER)) for one in exponents]
    elif model in (6, 7):
        parts[0] = response(_CONSTANT_POWER, above=(highest or 1) ** -2, below=vmin**-2)
        parts[1] = response(_CONSTANT_POWER if model == 6 else _IMPEDANCE, above=1, below=1)
    elif model == 8:
        shares = [*_numbers(load["zipv"]), *7 * [0.0]]
        parts = [zip_load(tuple(shares[:3])), zip_load(tuple(shares[3:6]))]
        if shares[6] > 0 and shares[6] + _DROP_OUT_MARGIN > floor:
            floor, under_floor = shares[6] + _DROP_OUT_MARGIN, np.nan
    return np.array((rated, lowest, highest, floor, under_floor, *parts), LAW)


def _generator_law(generator: Element, rated: float, is_one_phase_delta: bool) -> Any:
    lowest, highest = generator.number("vminpu"), generator.number("vmaxpu")
    third = 1 / 3 if is_one_phase_delta else 1  # OpenDSS takes it for one leg of three
    part = response(
        _CONSTANT_POWER, above=third / (highest or 1) ** 2, below=third / (lowest or 1) ** 2
    )
    if generator["model"] == "2":
        part = response((third, 0, 0), above=third, below=third)
    if generator["model"] == "7":  # constant power, down to where its current is limited
        return np.array((rated, lowest, np.inf, lowest, np.nan, part, part), LAW)
    return np.array((rated, lowest, highest, 0, np.nan, part, part), LAW)


def regulator_of(circuit: Any, control: Element) -> Regulator | None:
    """None if the control does more than hold one phase of its tapped winding, compensated."""
    winding, phase = int(control["winding"]), control["ptphase"]
    is_plain = (
        phase.isdigit()
        and int(control["tapwinding"]) == winding
        and not (control["bus"] or control.number("vlimit") or control.number("ldc_z"))
        and not (control.is_on("reversible") or control.is_on("cogen"))
    )
    target, ratio = control.number("vreg"), control.number("ptratio")
    band = control.number("band") / target
    drop = complex(control.number("r"), control.number("x")) / control.number("ctprim")
    transformer = Element(circuit, f"transformer.{control['transformer']}")
    if not is_plain or transformer.active.Name.lower() != transformer.name:
        return None
    windings = circuit.Transformers
    windings.Name, windings.Wdg = transformer.name.partition(".")[2], winding
    nodes = transformer.nodes
    if windings.IsDelta and transformer.active.NumPhases > 1:
        return None
    sensed = min(int(phase), transformer.active.NumPhases) - 1
    tapped, of_voltage, of_current = np.zeros((3, *nodes.shape), complex)
    tapped[winding - 1] = 1
    of_voltage[winding - 1, [sensed, -1]] = np.array([1, -1]) / (ratio * target)
    of_current[winding - 1, sensed] = drop / target
    live = nodes.ravel() >= 0
    return Regulator(
        nodes=nodes.ravel()[live],
        admittance=transformer.admittance[live][:, live],
        tapped=tapped.ravel()[live] != 0,
        of_voltage=of_voltage.ravel()[live],
        of_current=of_current.ravel()[live],
        taps=(windings.MinTap / windings.Tap, windings.MaxTap / windings.Tap),
        # A rising tap stops low in its band. The share is fitted on IEEE's test feeders.
        slack=0.21 * band,
    )


def enabled_elements(circuit: Any, kinds: tuple[str, ...] | None = None) -> Iterator[Element]:
    for name in circuit.AllElementNames:
        is_wanted = kinds is None or name.lower().partition(".")[0] in kinds
        if is_wanted and (element := Element(circuit, name)).active.Enabled:
            yield element
