"""Returns, and paired intervals."""

from typing import Any

import numpy as np

from checks.hints import Exercise, expect


def _discounted_returns(answer: Any) -> None:
    def case(rewards: list[int], gamma: float, wanted: list[float], slips: Any) -> None:
        got = answer(np.array(rewards, float), gamma)
        expect(f"rewards {rewards} and gamma={gamma}", got, wanted, slips)

    slips = {
        "A return looks ahead, not back. Start from the last round.": [1, 2.5, 9.25],
        "Put the returns back in the order of the rounds.": [8, 6, 4],
        "Count the discount from round t, not from the start of the episode.": [4, 3, 2],
        "Return one value for each round.": 4,
    }
    case([1, 2, 8], 0.5, [4, 6, 8], slips)
    case([3, -1, 0, 5], 0, [3, -1, 0, 5], {})


def _paired_interval(answer: Any) -> None:
    def case(mine: list[int], other: list[int], wanted: list[float], slips: Any) -> None:
        got = answer(np.array(mine, float), np.array(other, float))
        expect(f"scores {mine} and {other}", got, wanted, slips)

    slips = {
        "Subtract the other way round: mine minus the other's.": [-4.4841, 0.4841],
        "With few episodes, 1.96 is too small. Use stats.t.ppf(0.975, n - 1).": [0.8684, 3.1316],
        "Use the sample standard deviation: std(ddof=1).": [-0.0283, 4.0283],
        "Divide the standard deviation by the square root of n.": [-2.3027, 6.3027],
        "Leave 2.5% in each tail: the quantile is 0.975.": [0.3141, 3.6859],
    }
    case([11, 52, 93], [10, 50, 90], [-0.4841, 4.4841], slips)
    case([4, 9, 2, 7], [5, 10, 3, 8], [-1, -1], {})


EXERCISES = {
    "discounted_returns": Exercise(
        _discounted_returns,
        "Work backwards: a round's return is its reward plus gamma times the next round's return.",
    ),
    "paired_interval": Exercise(
        _paired_interval, "Subtract first, episode by episode. Then use only those differences."
    ),
}
