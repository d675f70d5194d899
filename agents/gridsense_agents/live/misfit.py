"""Notices readings that have stopped fitting the history, on which forecasts and chances rest."""

import numpy as np

from gridsense_agents.base import once_a_problem
from gridsense_agents.live.journal import JournalEntry
from gridsense_env import Problem
from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.errors import listing, notify
from gridsense_env.core.units import DAY, rounds_a_day

PARTS = 8  # of a day, each with its own usual range
FAR = 3.0  # standard deviations
LEAST_STD = 0.001  # pu
MOST_FAR_IN_UPLOAD = 0.1  # of all meters' readings
MOST_FAR_LIVE = 0.25  # of the answers to polls, which seek out the extremes


class Misfit:
    """`share` is that of the answers far from their usual range, over about the last day."""

    def __init__(self, share: float = 0.0, is_told: bool = False) -> None:
        self.share, self.is_told = float(share), bool(is_told)

    def watch(self, problem: Problem, answers: JournalEntry) -> None:
        """Gives one notice when the answers stop fitting, and no other until they have fitted."""
        answered = ~np.isnan(answers.voltages)
        if problem._history is None or not answered.any():
            return
        meters = answers.meters[answered]
        far = _distances(problem, answers.time, answers.voltages[answered], meters) > FAR
        self.share += float(far.mean() - self.share) / max(rounds_a_day(problem.round_seconds), 12)
        self.is_told &= self.share > MOST_FAR_LIVE / 2
        if self.share > MOST_FAR_LIVE and not self.is_told:
            self.is_told, latest = True, listing(problem.meter_ids[meters[far]])
            notify([
                "The readings have stopped fitting the history: for hours, many have been far "
                f"outside their meter's usual range, now at {latest}. So the estimate's chances "
                "may be far off. Look for a fault there, and pass recent days to add_history."
            ])  # fmt: skip


def check_upload(problem: Problem, days: list[Floats]) -> None:
    """Each day is (rounds from midnight, meters). Gives a notice if they do not fit the history."""
    if problem._history is None:
        return
    distances = np.concatenate(
        [_distances(problem, np.arange(len(day)) * DAY / len(day), day) for day in days]
    )
    far = np.count_nonzero(distances > FAR, axis=0)
    share = far.sum() / max(np.count_nonzero(distances >= 0), 1)
    if share > MOST_FAR_IN_UPLOAD:
        worst = problem.meter_ids[np.argsort(-far, kind="stable")[: np.count_nonzero(far)]]
        notify([
            f"The readings have stopped fitting the history: {share:.0%} of this upload is far "
            f"outside its meter's usual range, most at {listing(worst, 5)}. The estimate's chances "
            "may be far off until such days fill the history. To forget older ones, lower days=."
        ])  # fmt: skip


def _distances(
    problem: Problem, times: Floats | float, voltages: Floats, meters: Ints | slice = slice(None)
) -> Floats:
    """From the usual voltage at that time of day, in standard deviations; NaN if none is known."""
    mean, std = (values[_part(times)][..., meters] for values in _usual(problem))
    return np.asarray(np.abs(voltages - mean) / std)


def _part(times: Floats | float) -> Ints:
    return np.asarray(np.mod(times, DAY) * PARTS // DAY, np.int64)


@once_a_problem
def _usual(problem: Problem) -> tuple[Floats, Floats]:
    """(parts, meters): the history's mean, and its spread, which is at least the whole day's."""
    parts = _part(problem.history_times().ravel())
    past = problem.measured_history().reshape(len(parts), -1)
    members = (parts == np.arange(PARTS)[:, None]).astype(float)
    counts = members @ ~np.isnan(past)
    counts[counts < 2] = np.nan
    mean = members @ np.nan_to_num(past) / counts
    variance = members @ np.nan_to_num(past - mean[parts]) ** 2 / (counts - 1)
    whole_day = np.nansum(variance, axis=0) / np.maximum((counts > 0).sum(axis=0), 1)
    return mean, np.sqrt(np.maximum(variance, np.maximum(whole_day, LEAST_STD**2)))
