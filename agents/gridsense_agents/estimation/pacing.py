"""What a poll must be worth, when a quota has to last until the horizon.

Of all the polls that the rounds ahead are expected to offer, the quota pays for the best. So the
price is the worth of the first one that it does not pay for. It is found anew in each round: a day
that offers more than expected raises it, and a dull one lowers it.
"""

import numpy as np

from gridsense_agents.estimation.past.profiles import SLOTS, slot_of
from gridsense_env import Problem
from gridsense_env.core.arrays import Floats


def rounds_by_slot(problem: Problem, time: float, rounds: int) -> Floats:
    """How many of so many rounds, from the one at `time` on, fall in each slot of the day."""
    slots = slot_of(time + problem.round_seconds * np.arange(rounds))
    return np.bincount(slots, minlength=SLOTS).astype(np.float64)


def price(worths: Floats, counts: Floats, polls_left: int) -> float:
    """`counts` says how many polls of each of the `worths` lie ahead. −∞ if all can be paid for."""
    order = np.argsort(-worths, axis=None)
    unpaid = np.searchsorted(
        np.broadcast_to(counts, worths.shape).ravel()[order].cumsum(), polls_left, "right"
    )
    return float(worths.flat[order[unpaid]]) if unpaid < len(order) else -np.inf
