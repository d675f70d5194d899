"""Recorded voltages as per unit, with NaN wherever a meter did not answer."""

import math

import numpy as np

from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import listing
from gridsense_env.core.units import POSSIBLE_PU
from gridsense_env.recordings.meter_table import read_meter_table
from gridsense_env.recordings.names import NAMELESS, meter_key
from gridsense_env.recordings.options import nominal_volts
from gridsense_env.recordings.series.assemble import Traces
from gridsense_env.recordings.units import PU, VOLT, Unit
from gridsense_env.tables.faults import Faults
from gridsense_env.tables.numbers import NumberStyle

TYPICAL_PU = (0.77, 1.3)  # of a meter's median; narrower than the √3 between phase and line
SERVICE_VOLTS = np.array([100, 110, 120, 127, 208, 220, 230, 240, 277, 347, 400, 480, 600])

_NOMINAL = r"nom|nenn|base|volt|\bv\b"


def split_nominal(series: Traces) -> tuple[Traces, Floats]:
    """The voltages alone, and the volts that are 1 pu for each; NaN where nothing says."""
    stated, bases = series.options.nominal_voltage, dict[str, float]()
    for channel, column in zip(series.channels, series.values.T, strict=True):
        if channel.role != "nominal":
            continue
        if (volts := _median(column) * (channel.unit or VOLT).scale) >= 50:
            bases["*" if channel.meter == NAMELESS else meter_key(channel.meter)] = volts
    if isinstance(stated, float):
        bases.setdefault("*", stated)
    elif stated is not None:
        cells = read_meter_table(stated, "nominal_voltage", header=_NOMINAL, is_value=_is_volts)
        bases |= {m: nominal_volts(NumberStyle().number(c) or c) for m, c in cells.items()}
    series = series.only([at for at, c in enumerate(series.channels) if c.role == "voltage"])
    others = bases.get("*", np.nan)
    return series, np.array([bases.get(meter_key(c.meter), others) for c in series.channels])


def to_per_unit(series: Traces, bases: Floats, is_own: bool, line_volts: Floats | None) -> Floats:
    """Converts in place, and returns the volts that are 1 pu for each channel, or NaN.

    `line_volts` is the level of each channel's bus. `is_own` says that the bases were given meter
    by meter, and so are not doubted.
    """
    values, faults, names = series.values, series.faults, [c.meter for c in series.channels]
    values[values == 0] = np.nan  # an outage
    medians = np.array([_median(column) for column in values.T])
    if np.isnan(medians).all():
        faults.raise_if_any()
        faults.add("No meter has a reading above 0. Check the export.")
        return bases
    bare = np.array([channel.unit is None for channel in series.channels]) & ~np.isnan(medians)
    implied = _implied_unit(float(np.median(medians[bare])), bases, faults) if bare.any() else PU
    if implied is None:
        return bases
    units = [channel.unit or implied for channel in series.channels]
    in_volts = np.array([unit != PU for unit in units])
    scales = np.array([unit.scale for unit in units])
    if in_volts.any():
        volts = np.where(in_volts, medians * scales, np.nan)
        bases = _nominal(names, volts, bases, line_volts, faults)
        _check_services(names, volts, bases, is_own, faults)
        scales = np.where(in_volts, scales / bases, 1.0)
    typical = medians * scales
    if len(odd := np.flatnonzero((typical < TYPICAL_PU[0]) | (typical > TYPICAL_PU[1]))):
        faults.add(
            f"Meter {names[odd[0]]} typically reads {medians[odd[0]]:g} {units[odd[0]].symbol}, "
            f"which would be {typical[odd[0]]:.3g} pu. Check unit and nominal_voltage (--unit, "
            f"--nominal-voltage), which may be a table of each meter's base, or ignore these "
            f"meters: {listing(names[at] for at in odd)}."
        )
    values *= scales
    impossible = (values < POSSIBLE_PU[0]) | (values > POSSIBLE_PU[1])
    if impossible.any():
        round_, meter = divmod(int(np.argmax(impossible)), len(names))
        faults.note(
            f"Readings outside {POSSIBLE_PU[0]} to {POSSIBLE_PU[1]} pu count as no answer: "
            f"{np.count_nonzero(impossible)}, the first at meter {names[meter]} on "
            f"{series.clock.show(round_)}."
        )
        values[impossible] = np.nan
    return bases


def _median(column: Floats) -> float:
    spaced = column[:: len(column) // 1000 + 1]  # enough to tell the unit
    for readings in (spaced, column):
        if len(positive := readings[readings > 0]):
            return float(np.median(positive))
    return math.nan


def _implied_unit(typical: float, bases: Floats, faults: Faults) -> Unit | None:
    if TYPICAL_PU[0] < typical < TYPICAL_PU[1]:
        faults.note("No unit is named. The readings are near 1, and were taken as pu.")
        return PU
    if not np.isnan(bases).all():
        return VOLT
    faults.add(
        f"No unit is named for readings near {typical:g}. Set unit (--unit) to pu, V or kV; "
        "volts also need a feeder or nominal_voltage (--nominal-voltage)."
    )
    return None


def _nominal(
    names: list[str], volts: Floats, bases: Floats, line_volts: Floats | None, faults: Faults
) -> Floats:
    """`volts` is each meter's median, and NaN for one that is silent or in pu."""
    is_open = np.isnan(bases) & ~np.isnan(volts)
    if is_open.any() and line_volts is None:
        meters = listing(dict.fromkeys(np.array(names)[is_open].tolist()))
        faults.add(
            f"The readings of {meters} are in volts, and there is no feeder to say what 1 pu is. "
            "Set nominal_voltage (--nominal-voltage), such as 230."
        )
    elif is_open.any() and line_volts is not None:
        levels = np.where(volts < TYPICAL_PU[0] * line_volts, line_volts / math.sqrt(3), line_volts)
        bases = np.where(is_open, levels, bases)
        used = listing(f"{level:g} V" for level in np.unique(levels[is_open].round(1)))
        faults.note(
            f"1 pu is {used}, from the feeder's voltage levels. "
            "Set nominal_voltage for another base."
        )
    return bases


def _check_services(
    names: list[str], volts: Floats, bases: Floats, is_own: bool, faults: Faults
) -> None:
    """A healthy 208 V service among 240 V ones would be out of limits in every round."""
    nearest = SERVICE_VOLTS[np.abs(volts[:, None] / SERVICE_VOLTS - 1).argmin(axis=1)]
    off = np.abs(volts / bases - 1)
    at_home = set(np.array(names)[off < 0.05].tolist())  # another of its phases fits the base
    is_odd = (np.abs(volts / nearest - 1) < 0.04) & (off > 0.08) & ~np.isin(names, list(at_home))
    if is_odd.any() and not is_own:
        odd = {names[at]: int(nearest[at]) for at in np.flatnonzero(is_odd)}
        example = dict(list(odd.items())[:10]) | {"*": round(float(np.nanmedian(bases)))}
        is_sure = (np.abs(nearest / bases - 1)[is_odd] > 0.12).any()
        (faults.add if is_sure else faults.note)(
            f"Meters {listing(odd, 20)} typically read another service's voltage. Give each "
            f"its base, in a column nominal_v or as nominal_voltage={example}. If they share "
            "the others' base, give that in the same form."
        )


def _is_volts(cell: str) -> bool:
    return (NumberStyle().number(cell) or 0) >= 50
