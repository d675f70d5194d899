"""An episode in words: the "ansi" view, and the captions of the picture. All of it is ASCII."""

import math

import numpy as np

from gridsense_env.core.arrays import Ints
from gridsense_env.core.errors import listing
from gridsense_env.polling.problem import Problem
from gridsense_env.render.scoreboard import Snapshot

MOST_COLUMNS = 64
_KEY = "v under, - low, . fine, + high, ^ over, ? unknown; o polled, x no answer, W worst"


def text_view(name: str, problem: Problem, snapshot: Snapshot, phases: Ints) -> str:
    """`phases` are the meters', or 0."""
    polls = [_reading(problem, snapshot, meter) for meter in snapshot.answered]
    polls += [f"{problem.meter_ids[meter]} gave no answer" for meter in snapshot.unanswered]
    lines = [
        f"{name}: {progress(problem, snapshot)}",
        *(row for phase in np.unique(phases) for row in _strips(problem, snapshot, phases, phase)),
        _KEY,
        f"polled: {listing(polls, 4) or ('none' if snapshot.played else 'none yet')}",
        worst_meter(problem, snapshot),
        f"{score(snapshot)}; {violations(snapshot)}",
    ]
    if notes := conditions(problem, snapshot):
        lines.append("; ".join(notes))
    return "\n".join(lines) + "\n"


def progress(problem: Problem, snapshot: Snapshot) -> str:
    return f"round {snapshot.played:,} of {problem.horizon:,}, {snapshot.clock}"


def worst_meter(problem: Problem, snapshot: Snapshot) -> str:
    if snapshot.worst is None:
        return "worst: unknown"
    word = "heard" if snapshot.objective.counts_zones else "found"  # there, zones are found
    seen = word if snapshot.worst in snapshot.answered else f"not {word}"
    return f"worst: meter {_reading(problem, snapshot, snapshot.worst)}, {seen}"


def score(snapshot: Snapshot) -> str:
    if snapshot.objective.counts_zones:
        found, violated = snapshot.zones_found.sum(), snapshot.zones_violated.sum()
        words = f"{found:,} of {violated:,} violated zones found"
    else:
        capture = f", capture {snapshot.capture:.0%}" if snapshot.played else ""
        words = f"regret {snapshot.regret:.3f} pu{capture}"
    if snapshot.cost is None:
        return words
    return f"{words}, cost {snapshot.cost:.3f}, return {snapshot.reward - snapshot.cost:.3f}"


def totals(snapshot: Snapshot) -> list[str]:
    """Of the faults and the quota, where the scenario has them."""
    found, violated = snapshot.faults_found.sum(), snapshot.faults_violated.sum()
    notes = [f"faults: {found} of {violated} found"] if snapshot.faults else []
    if snapshot.polls_left is not None:
        notes.append(f"polls left: {snapshot.polls_left:,}")
    return notes


def conditions(problem: Problem, snapshot: Snapshot) -> list[str]:
    """`totals`, and the state of the meters' network."""
    notes = totals(snapshot)
    if snapshot.down is not None:
        notes.append(f"concentrators down: {len(snapshot.down)}")
    if problem.delay:
        notes.append(f"answers {problem.delay:,} round{'s' * (problem.delay > 1)} late")
    return notes


def violations(snapshot: Snapshot) -> str:
    return f"violation rounds: {snapshot.caught.sum():,} caught, {snapshot.missed.sum():,} missed"


def shortened(name: object, most: int) -> str:
    """On one line, and without its start if it is too long: paths and ids differ at the end."""
    text = " ".join(str(name).split())
    return text if len(text) <= most else "..." + text[3 - most :]


def _reading(problem: Problem, snapshot: Snapshot, meter: int) -> str:
    return f"{shortened(problem.meter_ids[meter], 16)} at {snapshot.voltages[meter]:.3f} pu"


def _strips(problem: Problem, snapshot: Snapshot, phases: Ints, phase: int) -> list[str]:
    """A column for each meter, or for each run of meters, which then shows its worst."""
    meters = np.flatnonzero(phases == phase)
    width = math.ceil(len(meters) / MOST_COLUMNS)
    runs = np.split(meters, range(width, len(meters), width))
    shown = [run[snapshot.deviations[run].argmax()] for run in runs]
    voltages, (low, high) = snapshot.voltages[shown], problem.limits
    quarter = (high - low) / 4
    levels = {
        "?": np.isnan(voltages),
        "v": voltages < low,
        "^": voltages > high,
        "-": voltages < low + quarter,
        "+": voltages > high - quarter,
    }
    polls, worst = np.full((2, len(shown)), " ")
    polls[np.flatnonzero(np.isin(meters, snapshot.unanswered)) // width] = "x"
    polls[np.flatnonzero(np.isin(meters, snapshot.answered)) // width] = "o"
    worst[np.flatnonzero(meters == snapshot.worst) // width] = "W"
    rows = [worst, np.select(list(levels.values()), list(levels), "."), polls]
    grouped = f" ({width} meters a column)" if width > 1 else ""
    above, strip, below = ("|" + "".join(row) + "|" for row in rows)
    return [above, strip + (f" phase {phase}" if phase else "") + grouped, below]
