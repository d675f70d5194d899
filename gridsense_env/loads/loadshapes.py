"""An OpenDSS feeder's own daily or yearly shapes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridsense_env.core.arrays import Floats
from gridsense_env.core.checks import number
from gridsense_env.core.errors import ArgumentError, notify, unknown_name
from gridsense_env.core.units import rounds_a_day
from gridsense_env.feeders.feeder import Feeder
from gridsense_env.feeders.opendss.read import read_shapes
from gridsense_env.feeders.opendss.shapes import CONSTANT, Shapes, Term
from gridsense_env.grid.wiring import Wiring
from gridsense_env.loads.base import FeederLoads
from gridsense_env.loads.recorded import RecordedLoads
from gridsense_env.recordings.windows import Windows

MODES = ("daily", "yearly")
FEWEST_TO_SPLIT = 4  # episodes: one for the history, one for training and two for the test


@dataclass(frozen=True, kw_only=True)
class LoadShapes:
    """Each load, PV system, generator and storage follows its shape, as in OpenDSS's `mode`.

    By default that is "yearly" if any has a yearly shape, and a round is the shortest interval.
    """

    mode: str | None = None
    round_seconds: float | None = None

    def __post_init__(self) -> None:
        if self.mode not in (None, *MODES):
            raise unknown_name("mode", self.mode, MODES)
        if self.round_seconds is not None:
            number("round_seconds", self.round_seconds, 0, above=True)

    def on(self, feeder: Feeder, horizon: int | None = None) -> FeederLoads:
        if (wiring := feeder.circuit.wiring) is None or not wiring.elements:
            raise ArgumentError(
                f'loads="loadshapes" plays the shapes of an OpenDSS file, and {feeder.name} is '
                'none. Give a .dss feeder, or other loads, such as "households".'
            )
        shapes = read_shapes(feeder, self.mode, self.round_seconds)
        table, seconds = np.column_stack([*shapes.profiles.values()]), shapes.round_seconds
        length, notices = horizon or min(rounds_a_day(seconds), len(table)), shapes.notices
        if len(table) >= FEWEST_TO_SPLIT * length:
            windows = Windows.in_rotation(table, seconds, length)
        else:
            windows = _unsplit(table, seconds, length)
            notices.append(
                f"its shapes last {len(table) * seconds / 3600:g} hours, which is too short to "
                "split, so the history, training and test play the same episodes. Agents that read "
                "the history know what is coming. To compare them, use longer shapes."
            )
        notify(f"{feeder.name}: {notice}" for notice in notices)
        sites, weights = wiring.legs.ports, _weights(shapes, wiring)
        return RecordedLoads(sites, windows, weights.real.copy(), weights.imag.copy(), by_leg=True)


def _unsplit(table: Floats, round_seconds: float, length: int) -> Windows:
    """A shape that is shorter than an episode repeats, as it does in OpenDSS."""
    table = table.take(np.arange(max(len(table), length)), axis=0, mode="wrap")
    rows = dict.fromkeys(("history", "train", "test"), np.arange(len(table) // length) * length)
    return Windows.at_rows(table, 0.0, round_seconds, length, **rows)


def _weights(shapes: Shapes, wiring: Wiring) -> sparse.csc_array:
    """(profiles, legs): of p in the real part, and of q in the imaginary part."""
    rows = {name: row for row, name in enumerate(shapes.profiles)}
    entries = [
        (term.of_own.real * own.real + 1j * term.of_own.imag * own.imag + term.mva / len(legs),
         rows[term.profile], leg)
        for name, legs in wiring.elements.items()
        for leg, own in zip(legs, wiring.legs.power[legs], strict=True)
        for term in shapes.terms.get(name, [Term(CONSTANT, of_own=1 + 1j)])
    ]  # fmt: skip
    values, *places = zip(*entries, strict=True)
    return sparse.csc_array((values, tuple(places)), (len(rows), len(wiring.legs.ports)))
