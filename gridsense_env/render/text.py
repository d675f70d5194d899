"""An episode in words: the "ansi" view, and the captions of the picture. All of it is ASCII."""

import math

import numpy as np

from gridsense_env.core.arrays import Ints
from gridsense_env.core.errors import listing
from gridsense_env.polling.objective import capture
from gridsense_env.render.scoreboard import BEHIND, CAUGHT, COST, MISSED, REWARD, Scoreboard

MOST_COLUMNS = 64
_KEY = "v under, - low, . fine, + high, ^ over, ? unknown; o polled, x no answer, W worst"


def text_view(name: str, board: Scoreboard, phases: Ints) -> str:
    """`phases` are the meters', or 0."""
    polls = [_reading(board, meter) for meter in board.answered]
    polls += [f"{board.problem.meter_ids[meter]} gave no answer" for meter in board.unanswered]
    lines = [
        f"{name}: {progress(board)}",
        *(row for phase in np.unique(phases) for row in _strips(board, phases, phase)),
        _KEY,
        f"polled: {listing(polls, 4) or ('none' if board.played else 'none yet')}",
        worst_meter(board),
        f"{score(board)}; {violations(board)}",
    ]
    if notes := conditions(board):
        lines.append("; ".join(notes))
    return "\n".join(lines) + "\n"


def progress(board: Scoreboard) -> str:
    return f"round {board.played:,} of {board.problem.horizon:,}, {board.clock}"


def worst_meter(board: Scoreboard) -> str:
    if board.worst is None:
        return "worst: unknown"
    word = "heard" if board.objective.counts_zones else "found"  # there, zones are found
    seen = word if board.worst in board.answered else f"not {word}"
    return f"worst: meter {_reading(board, board.worst)}, {seen}"


def score(board: Scoreboard) -> str:
    reward, regret, cost = board.total(REWARD), max(board.total(BEHIND), 0.0), board.total(COST)
    if board.objective.counts_zones:
        found, violated = board.zones_found.marks.sum(), board.zones_violated.marks.sum()
        words = f"{found:,} of {violated:,} violated zones found"
    else:
        share = f", capture {capture(reward, reward + regret):.0%}" if board.played else ""
        words = f"regret {regret:.3f} pu{share}"
    return words + f", cost {cost:.3f}, return {reward - cost:.3f}" * bool(
        board.problem.switch_cost
    )


def totals(board: Scoreboard) -> list[str]:
    """Of the faults and the quota, where the scenario has them."""
    found, violated = board.faults_found.sum(), board.faults_violated.sum()
    notes = [f"faults: {found} of {violated} found"] if board.faults else []
    if board.problem.quota is not None:
        notes.append(f"polls left: {max(board.problem.quota - board.polls_spent, 0):,}")
    return notes


def conditions(board: Scoreboard) -> list[str]:
    """`totals`, and the state of the meters' network."""
    notes = totals(board)
    if board.down is not None:
        notes.append(f"concentrators down: {len(board.down)}")
    if delay := board.problem.delay:
        notes.append(f"answers {delay:,} round{'s' * (delay > 1)} late")
    return notes


def violations(board: Scoreboard) -> str:
    return f"violation rounds: {board.total(CAUGHT):,.0f} caught, {board.total(MISSED):,.0f} missed"


def shortened(name: object, most: int) -> str:
    """On one line, and without its start if it is too long: paths and ids differ at the end."""
    text = " ".join(str(name).split())
    return text if len(text) <= most else "..." + text[3 - most :]


def _reading(board: Scoreboard, meter: int) -> str:
    return f"{shortened(board.problem.meter_ids[meter], 16)} at {board.voltages[meter]:.3f} pu"


def _strips(board: Scoreboard, phases: Ints, phase: int) -> list[str]:
    """A column for each meter, or for each run of meters, which then shows its worst."""
    meters = np.flatnonzero(phases == phase)
    width = math.ceil(len(meters) / MOST_COLUMNS)
    runs = np.split(meters, range(width, len(meters), width))
    deviations = board.deviations
    shown = [run[deviations[run].argmax()] for run in runs]
    voltages, (low, high) = board.voltages[shown], board.problem.limits
    quarter = (high - low) / 4
    levels = {
        "?": np.isnan(voltages),
        "v": voltages < low,
        "^": voltages > high,
        "-": voltages < low + quarter,
        "+": voltages > high - quarter,
    }
    polls, worst = np.full((2, len(shown)), " ")
    polls[np.flatnonzero(np.isin(meters, board.unanswered)) // width] = "x"
    polls[np.flatnonzero(np.isin(meters, board.answered)) // width] = "o"
    worst[np.flatnonzero(meters == board.worst) // width] = "W"
    rows = [worst, np.select(list(levels.values()), list(levels), "."), polls]
    grouped = f" ({width} meters a column)" if width > 1 else ""
    above, strip, below = ("|" + "".join(row) + "|" for row in rows)
    return [above, strip + (f" phase {phase}" if phase else "") + grouped, below]
