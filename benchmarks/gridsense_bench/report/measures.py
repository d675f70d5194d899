"""The numbers that a report shows. Tables, figures and sentences all write them from here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsense_bench.analysis.scores import RETURN
from gridsense_bench.report.tables import Cell, Number


@dataclass(frozen=True)
class Measure:
    """A column of a summary or of the aggregates. Shares are always written in percent."""

    head: str
    column: str
    meaning: str = ""
    percent: bool = False
    factor: float = 1
    signed: bool = False
    phrase: str = ""  # how a sentence gives a score that ranks

    @property
    def label(self) -> str:
        """For an axis, or for a table whose cells have no unit."""
        return self.head + " (%)" * self.percent

    def of(self, row: Any) -> list[float]:
        """The value and the ends of its interval, in the unit that is shown."""
        scale = 100 if self.percent else self.factor
        ends = ("", "_low", "_high")
        return [scale * getattr(row, self.column + end, math.nan) for end in ends]

    def decimals(self, rows: Sequence[Any]) -> int:
        """The same for all `rows`: one for a share, or else three digits of a typical value."""
        sizes = [size for row in rows if (size := abs(self.of(row)[0])) > 5e-7]
        if self.percent:
            return 1 + any(99.9 < size < 99.995 for size in sizes)
        return int(np.clip(2 - math.floor(math.log10(np.median(sizes or [100]))), 0, 6))

    def cell(self, row: Any, decimals: int) -> Cell:
        """As `97.3% [93.2, 99.9]`. A lead is in points, and so has no % sign."""
        numbers = self.of(row)
        value, low, high = (f"{one:{'+' * self.signed}z.{decimals}f}" for one in numbers)
        margin = "" if pd.isna(numbers[1]) else f"[{low}, {high}]"
        unit = "%" * (self.percent and not self.signed)
        return "" if pd.isna(numbers[0]) else Number(value + unit, margin)

    def short_cell(self, row: Any, decimals: int) -> Cell:
        """As `97.3 ±4.1`, with the longer side of the interval."""
        value, low, high = self.of(row)
        margin = "" if pd.isna(low) else f"±{max(value - low, high - value):.{decimals}f}"
        written = f"{value:{'+' * self.signed}z.{decimals}f}"
        return "" if pd.isna(value) else Number(written, margin)

    def lead(self, baseline: str) -> "Measure":
        head = f"{self.head.split()[-1].capitalize()} - {baseline}"
        meaning = f"{head} is the lead on the same episodes{', in points' * self.percent}."
        return replace(
            self, head=head, column=f"{self.column}_difference", meaning=meaning, signed=True
        )


class Standing(NamedTuple):
    """The rows of one scenario or one aggregate, best first, with the measure to show of them."""

    name: str
    measure: Measure
    rows: list[Any]


# By the name that `gridsense report --column` takes, in the order of a ranking.
MEASURES = {
    "return": Measure(
        "Return",
        RETURN,
        "Return is the sum of an episode's rewards, after costs.",
        phrase="a return of {}",
    ),
    "faults": Measure(
        "Faults found",
        "fault_discovery",
        "Faults found is the share of faults beyond which a meter answered while out of limits.",
        percent=True,
    ),
    "fault-delay": Measure(
        "Fault delay (rounds)", "fault_delay", "Fault delay is the mean wait for the faults found."
    ),
    "polls": Measure("Polls spent", "polls", "Polls spent is the mean for an episode."),
    "capture": Measure(
        "Capture",
        "capture",
        "Capture is the largest deviation polled, as a share of a clairvoyant's.",
        percent=True,
        phrase="a capture of {}",
    ),
    "exposed": Measure(
        "Exposed",
        "exposed",
        "Exposed is the share of rounds with a violation in which a poll showed one.",
        percent=True,
    ),
    "zones": Measure(
        "Zones found",
        "discovery",
        "Zones found is the share of zones with a violation in which a poll showed one.",
        percent=True,
        phrase="{} of the violated zones found",
    ),
    "regret": Measure("Regret (pu)", "regret", "Regret is the shortfall from a clairvoyant."),
    "hindsight-regret": Measure(
        "Hindsight regret (pu)", "hindsight_regret", "Hindsight regret is against best-fixed."
    ),
    "pseudo-regret": Measure(
        "Pseudo-regret (pu)", "pseudo_regret", "Pseudo-regret counts each meter's mean voltage."
    ),
    "time": Measure("Decision (µs)", "decision_seconds", factor=1e6),
}
SCORES = {measure.column: measure for measure in MEASURES.values()}  # by a summary's `metric`
DELAYS = {  # by whether the objective counts zones
    False: Measure(
        "Delay (rounds)",
        "exposure_delay",
        "Delay is the wait from a violation's start until a poll shows it.",
    ),
    True: Measure(
        "Delay (rounds)",
        "discovery_delay",
        "Under discovery, delay is the wait from a zone's first violation until it is found.",
    ),
}
MEAN = Measure("Mean", "mean", percent=True, phrase="a mean score of {}")  # of the aggregates
