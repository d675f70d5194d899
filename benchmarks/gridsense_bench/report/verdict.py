"""The sentence that opens a report: who wins, whether it beats fixed meters, and by how much."""

from typing import Any

import pandas as pd

from gridsense_bench.analysis.scores import RETURN
from gridsense_bench.report.measures import MEAN, Measure, Standing
from gridsense_bench.report.rankings import baseline_of, section, unbeaten
from gridsense_bench.report.tables import as_number, printable
from gridsense_env.core.errors import listing

_FIXED_METERS = "static"
_MOST_NAMED = 3
_PHRASES = {  # for each score that ranks
    "capture": "a capture of {}",
    "discovery": "{} of the violated zones found",
    RETURN: "a return of {}",
    "mean": "a mean score of {}",
}


def verdict(standing: Standing) -> str:
    name, score, rows = standing
    where = f"{'across' if score == MEAN else 'on'} {name}"
    agents = [row for row in rows if not section(row) and pd.notna(score.of(row)[0])]
    if not agents:
        return printable(f"No agent takes a rank {where}. Its table says why.")
    best, baseline, decimals = agents[0], baseline_of(rows), score.decimals(rows)
    value = as_number(score.cell(best, decimals)).value
    verb = "is the only agent ranked" if len(agents) == 1 else "leads"
    if len(agents) > 1 and [row.label for row in agents if unbeaten(row)] == [best.label]:
        verb = "wins"
    text = f"{best.label} {verb} {where} with {_PHRASES[score.column].format(value)}"
    rival = f"fixed meters ({baseline})" if baseline == _FIXED_METERS else baseline
    lead = score.lead(baseline)
    if pd.notna(lead.of(best)[0]):
        text += _against(rival, lead, best, decimals)
    elif baseline == best.label and len(agents) > 1:
        _, gap = _gap(lead, agents[1], decimals, sign=-1)
        text += f", so no agent beats {rival}: the" if baseline == _FIXED_METERS else ". The"
        text += f" next best, {agents[1].label}, trails by {gap}"
    if tied := [row.label for row in agents[1:] if unbeaten(row) and row.label != baseline]:
        text += f". On these episodes, {best.label} ties with {listing(tied, _MOST_NAMED)}"
    if not any(row.agent == _FIXED_METERS and pd.notna(score.of(row)[0]) for row in rows):
        text += f". Fixed meters ({_FIXED_METERS}) have no score here to compare with"
    return printable(f"{text}.")


def _against(rival: str, lead: Measure, row: Any, decimals: int) -> str:
    if lead.of(row)[0] < 0:
        return f", and trails {rival} by {_gap(lead, row, decimals, sign=-1)[1]}"
    clear, gap = _gap(lead, row, decimals, sign=1)
    if clear:
        return f", and beats {rival} by {gap}"
    return f", but does not clearly beat {rival}: its lead is {gap}"


def _gap(lead: Measure, row: Any, decimals: int, *, sign: int) -> tuple[bool, str]:
    """Whether the row's lead times `sign` has an interval above 0, and its size in words."""
    value, *ends = (sign * number for number in lead.of(row))
    size, (low, high) = f"{value:z.{decimals}f}{' points' * lead.percent}", sorted(ends)
    if pd.isna(low):
        return False, f"{size} (too few episodes for an interval)"
    return low > 1e-9, f"{size} (95% interval: {low:z.{decimals}f} to {high:z.{decimals}f})"
