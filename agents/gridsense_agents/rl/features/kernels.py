"""The loops behind `Picking`. They write each feature up to its last step, such as an arcsinh.

NumPy takes that step for many values at once, which a compiled loop cannot.
"""

import numpy as np
from numpy.typing import NDArray

from gridsense_agents.estimation.draws import condition
from gridsense_agents.estimation.past.profiles import slot_at
from gridsense_env.core.arrays import Bools, Floats, Ints
from gridsense_env.core.compiled import kernel, lean_kernel
from gridsense_env.core.units import DAY

Features = NDArray[np.float32]

# In the order of `features.FEATURES`.
AVAILABLE, FIRST_PICK, LAST_PICK, UNEXPLAINED, LEAD, LEAD_SPREAD, LEAD_ODDS, HOPE = range(8)
LEVEL, WIDTH, GAP, UPPER_GAP, SIDE, LEARNABLE, DRIFT = range(8, 15)
FRESH, REMEMBERED, LAST_GAP, LAST_UNUSUAL = range(15, 19)
USUAL_WIDTH, DISTANCE, OFTEN_WORST, CLOCK_SINE, CLOCK_COSINE = range(19, 24)

# The rows of a round's `cover`: in pu, but for the sign of the deviation, and the variance in pu².
_LEVEL, _SIGN, _WIDTH, LEAD_ROW, SPREAD_ROW, _VARIANCE = range(6)

WIDTHS = 2.0  # standard deviations in an upper bound
FINE = 0.05  # of the largest forecast: differences below it are kept linear, those above squashed
_FORGOTTEN = -30.0  # an exponent. Smaller ones change no score, and their products are slow


@kernel
def start_cover(mean: Floats, width: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """Before any pick, a meter's rival is the best forecast. Also returns each env's unit."""
    cover, units = np.empty((len(mean), 6, len(reference))), np.empty(len(mean))
    for env in range(len(mean)):
        own, best, unit = cover[env], 0.0, 0.0
        for i in range(len(reference)):
            own[_LEVEL, i] = abs(mean[env, i] - reference[i])
            own[_SIGN, i] = -1.0 if mean[env, i] < reference[i] else 1.0
            best, unit = max(best, own[_LEVEL, i]), max(unit, own[_LEVEL, i] + width[env, i])
        for i in range(len(reference)):
            own[_WIDTH, i] = own[SPREAD_ROW, i] = width[env, i]
            own[LEAD_ROW, i], own[_VARIANCE, i] = own[_LEVEL, i] - best, width[env, i] ** 2
        units[env] = unit
    return cover, units


@lean_kernel
def describe_forecast(
    columns: Features,
    cover: Floats,
    units: Floats,
    mean: Floats,
    time: Floats,
    usual: Floats,
    scale: Floats,
    white: float,
) -> None:
    """`white` is the share of the usual variance that no reading foretells."""
    for env in range(len(time)):
        out, slot, per_unit = columns[env], slot_at(time[env]), 1 / units[env]
        level, sign, width = cover[env, _LEVEL], cover[env, _SIGN], cover[env, _WIDTH]
        spread, highest, widest = scale[slot], 0.0, 0.0
        for i in range(len(level)):
            highest, widest = max(highest, level[i] + WIDTHS * width[i]), max(widest, spread[i])
        for i in range(len(level)):
            out[LEVEL, i] = level[i] * per_unit
            out[WIDTH, i] = 2 * width[i] * per_unit
            out[GAP, i] = cover[env, LEAD_ROW, i] * (per_unit / FINE)
            out[UPPER_GAP, i] = (level[i] + WIDTHS * width[i] - highest) * (per_unit / FINE)
        for i in range(len(level)):
            out[SIDE, i] = sign[i] * level[i] / width[i]
            out[LEARNABLE, i] = np.sqrt(max(1 - white * (spread[i] / width[i]) ** 2, 0))
        for i in range(len(level)):
            out[DRIFT, i] = sign[i] * (mean[env, i] - usual[slot, i]) / spread[i]
            out[USUAL_WIDTH, i] = spread[i] / widest
        angle = 2 * np.pi * time[env] / DAY
        out[AVAILABLE], out[CLOCK_SINE], out[CLOCK_COSINE] = 1, np.sin(angle), np.cos(angle)


@lean_kernel
def describe_past(
    columns: Features,
    cover: Floats,
    units: Floats,
    age: Floats,
    last: Floats,
    unusual: Floats,
    found: Floats,
    distance: Floats,
    often_worst: Floats,
) -> None:
    for env in range(len(columns)):
        out, per_fine = columns[env], 1 / (FINE * units[env])
        for i in range(len(distance)):
            out[FRESH, i] = max(-0.2 * age[env, i], _FORGOTTEN)
            out[REMEMBERED, i] = max(-0.01 * age[env, i], _FORGOTTEN)
        for i in range(len(distance)):
            out[LAST_GAP, i] = (abs(last[env, i]) - found[env, 0]) * per_fine
            out[LAST_UNUSUAL, i] = cover[env, _SIGN, i] * unusual[env, i]
        for i in range(len(distance)):
            out[DISTANCE, i], out[OFTEN_WORST, i] = distance[i], np.sqrt(often_worst[i])


@lean_kernel
def describe_cover(columns: Features, cover: Floats, units: Floats, slot: int, budget: int) -> None:
    for env in range(len(columns)):
        out, unit, per_fine = columns[env], units[env], 1 / (FINE * units[env])
        lead, spread = cover[env, LEAD_ROW], cover[env, SPREAD_ROW]
        out[FIRST_PICK], out[LAST_PICK] = 1 / (1 + slot), 1 / (budget - slot)
        for i in range(len(lead)):
            out[UNEXPLAINED, i] = np.sqrt(cover[env, _VARIANCE, i]) / cover[env, _WIDTH, i]
        for i in range(len(lead)):
            out[LEAD, i], out[LEAD_SPREAD, i] = lead[i] * per_fine, spread[i] * per_fine
            out[LEAD_ODDS, i] = lead[i] / (spread[i] + 1e-3 * unit)
            out[HOPE, i] = (lead[i] + WIDTHS * spread[i]) * per_fine


@lean_kernel
def cover_with(
    columns: Features, cover: Floats, cholesky: Floats, slot: int, meters: Ints, covariances: Floats
) -> None:
    """Lead and spread are of a meter's deviation less the pick's, if that becomes its rival."""
    for env, pick in enumerate(meters):
        own, covariance = cover[env], covariances[env]
        level, sign, width = own[_LEVEL], own[_SIGN], own[_WIDTH]
        leads, spreads = own[LEAD_ROW], own[SPREAD_ROW]
        its_level, its_sign, its_width = level[pick], sign[pick], width[pick]
        for i in range(len(level)):
            together = sign[i] * its_sign * covariance[i]
            spread = np.sqrt(max(width[i] ** 2 + its_width**2 - 2 * together, 0))
            lead = level[i] - its_level
            closer = (slot == 0) | (lead + WIDTHS * spread < leads[i] + WIDTHS * spreads[i])
            leads[i], spreads[i] = (
                (lead if closer else leads[i]),
                (spread if closer else spreads[i]),
            )
        condition(cholesky[env], slot, pick, covariance, its_width, own[_VARIANCE])
        columns[env, AVAILABLE, pick] = 0


@lean_kernel
def remember(
    age: Floats,
    last: Floats,
    unusual: Floats,
    found: Floats,
    time: Floats,
    meters: Ints,
    voltages: Floats,
    answered: Bools,
    reference: Floats,
    usual: Floats,
    scale: Floats,
) -> None:
    """Write a round's answers into the arrays of `MeterMemory`."""
    for env in range(len(time)):
        slot, largest = slot_at(time[env]), -1.0
        for at, meter in enumerate(meters[env]):
            if answered[env, at]:
                age[env, meter], last[env, meter] = 0, voltages[env, at] - reference[meter]
                unusual[env, meter] = (voltages[env, at] - usual[slot, meter]) / scale[slot, meter]
                largest = max(largest, abs(last[env, meter]))
        if largest >= 0:
            found[env] = largest
