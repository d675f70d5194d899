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
    percent: bool = False
    factor: float = 1
    signed: bool = False

    @property
    def label(self) -> str:
        """For an axis, or for a table whose cells have no unit."""
        return self.head + " (%)" * self.percent

    @property
    def meaning(self) -> str:
        if self.signed:
            return f"{self.head} is the lead on the same episodes{', in points' * self.percent}."
        return _MEANINGS.get(self.column, "")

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

    def cell(self, row: Any, decimals: int, *, short: bool = False) -> Cell:
        """As `97.3% [93.2, 99.9]`, or `short` as `97.3 ±4.1`, with the interval's longer side.

        A lead is in points, and so has no % sign.
        """
        value, low, high = self.of(row)
        form = f"{'+' * self.signed}z.{decimals}f"
        if short:
            unit, margin = "", f"±{max(value - low, high - value):.{decimals}f}"
        else:
            unit, margin = (
                "%" * (self.percent and not self.signed),
                f"[{low:{form}}, {high:{form}}]",
            )
        return "" if pd.isna(value) else Number(f"{value:{form}}{unit}", margin * pd.notna(low))

    def lead(self, baseline: str) -> "Measure":
        head = f"{self.head.split()[-1].capitalize()} - {baseline}"
        return replace(self, head=head, column=f"{self.column}_difference", signed=True)


class Standing(NamedTuple):
    """The rows of one scenario or one aggregate, best first, with the measure to show of them."""

    name: str
    measure: Measure
    rows: list[Any]


# By the name that `gridsense report --column` takes, in the order of a ranking.
MEASURES = {
    "return": Measure("Return", RETURN),
    "faults": Measure("Faults found", "fault_discovery", percent=True),
    "fault-delay": Measure("Fault delay (rounds)", "fault_delay"),
    "polls": Measure("Polls spent", "polls"),
    "capture": Measure("Capture", "capture", percent=True),
    "exposed": Measure("Exposed", "exposed", percent=True),
    "zones": Measure("Zones found", "discovery", percent=True),
    "regret": Measure("Regret (pu)", "regret"),
    "hindsight-regret": Measure("Hindsight regret (pu)", "hindsight_regret"),
    "pseudo-regret": Measure("Pseudo-regret (pu)", "pseudo_regret"),
    "time": Measure("Decision (µs)", "decision_seconds", factor=1e6),
}
SCORES = {measure.column: measure for measure in MEASURES.values()}  # by a summary's `metric`
MEAN = Measure("Mean", "mean", percent=True)  # of the aggregates

_MEANINGS = {
    RETURN: "Return is the sum of an episode's rewards, after costs.",
    "fault_discovery": "Faults found is the share of faults beyond which a meter answered while "
    "out of limits.",
    "fault_delay": "Fault delay is the mean wait for the faults found.",
    "polls": "Polls spent is the mean for an episode.",
    "capture": "Capture is the largest deviation polled, as a share of a clairvoyant's.",
    "exposed": "Exposed is the share of rounds with a violation in which a poll showed one.",
    "discovery": "Zones found is the share of zones with a violation in which a poll showed one.",
    "regret": "Regret is the shortfall from a clairvoyant.",
    "hindsight_regret": "Hindsight regret is against best-fixed.",
    "pseudo_regret": "Pseudo-regret counts each meter's mean voltage.",
    "exposure_delay": "Delay is the wait from a violation's start until a poll shows it.",
    "discovery_delay": "Under discovery, delay is the wait from a zone's first violation until it "
    "is found.",
}
