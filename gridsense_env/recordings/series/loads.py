"""Recorded consumption and generation as injections."""

import math
from collections.abc import Mapping

import numpy as np

from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import listing
from gridsense_env.recordings.series.assemble import Traces
from gridsense_env.recordings.series.gaps import fill_gaps
from gridsense_env.recordings.series.totals import take_differences


def repair_loads(series: Traces, buses: Mapping[str, object] | None) -> None:
    """In place: running totals and gaps. No unit, or a doubtful sign, is a fault."""
    take_differences(series)
    if not series.faults.first_line:  # faulty rows leave gaps, which are no second cause
        fill_gaps(series, buses)
    if bare := [channel.header for channel in series.channels if channel.unit is None]:
        series.faults.add(
            f"No unit is named for the columns {listing(dict.fromkeys(bare), 5)}. Set unit "
            "(--unit) to W, kW, MW, Wh, kWh or MWh, or name it in the header, as in '17_kw'. "
            "If a column holds no load, ignore it."
        )
    negative = [
        repr(channel.title)
        for channel, column in zip(series.channels, series.values.T, strict=True)
        if channel.is_generation and not (channel.label.is_net or channel.is_reactive)
        if np.nansum(column) < 0
    ]
    if negative:
        series.faults.add(
            f"Generation is negative in {listing(dict.fromkeys(negative))}. If its sign already "
            "says that it feeds in, list it and the meter's load under the option consumption."
        )


def injection_weights(series: Traces, power_factor: float | None) -> tuple[Floats, Floats]:
    """The MW and the Mvar that each channel injects for each of its own units."""
    hours = series.clock.round_seconds / 3600
    measured = {channel.meter for channel in series.channels if channel.is_reactive}
    q_for_p = math.tan(math.acos(power_factor or 1.0))
    to_p, to_q = np.zeros((2, len(series.channels)))
    for at, channel in enumerate(series.channels):
        assert channel.unit is not None
        scale = channel.unit.scale / (hours if channel.unit.is_energy else 1)
        signed = scale if channel.is_generation else -scale
        if channel.is_reactive:
            to_q[at] = signed
        else:
            to_p[at] = signed
            to_q[at] = 0 if channel.meter in measured else signed * q_for_p
    unmeasured = dict.fromkeys(c.meter for c in series.channels if c.meter not in measured)
    if unmeasured and power_factor is None:
        series.faults.note(
            f"Reactive power is 0 at meters {listing(unmeasured, 5)}, which have no kvar column. "
            "Set power_factor (--power-factor) to change that."
        )
    return to_p, to_q
