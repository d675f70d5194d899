"""The second objective: find every zone that has a meter out of limits.

A zone is found when one of its meters answers while truly out of limits. It is shown when a
reading is out of limits. The reward counts the first, and the observation holds the second, so
the two differ only under meter noise.
"""

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ints, Observation
from gridsense_env.core.compiled import kernel
from gridsense_env.polling.constraints import over_capacity
from gridsense_env.polling.objective import Objective, Polls, Ranking, excess, outside
from gridsense_env.polling.problem import Problem
from gridsense_env.polling.zones import FoundZones


class Discovery(Objective):
    own_ranking = Ranking("discovery", "missed")
    counts_zones = True

    def worth(self, problem: Problem, voltages: Floats, meters: Ints | None = None) -> Floats:
        """About 1 out of limits and 0 within them, but in order of how far past a limit."""
        beyond = np.fmax(excess(voltages, problem.limits), -np.inf)
        return beyond + (beyond > 0)

    def rewards(self, problem: Problem, polls: Polls, found: FoundZones) -> Floats:
        return found.mark(polls.actions, polls.voltages)

    def credits(self, problem: Problem, polls: Polls) -> Floats:
        seen = np.flatnonzero(outside(polls.voltages, problem.limits))
        _, firsts = np.unique(problem.zones[polls.actions.flat[seen]], return_index=True)
        credits = np.zeros(polls.actions.shape)
        credits.flat[seen[firsts]] = 1
        return credits

    def n_observed(self, problem: Problem) -> int:
        return problem.n_meters

    def observe(self, shown: FoundZones, out: Observation) -> None:
        shown.write_by_meter(out)

    def best_fixed(
        self, problem: Problem, voltages: Floats, first_violations: Ints
    ) -> tuple[Ints, bool]:
        """A meter finds one zone at most, so any meter that leaves the limits is best."""
        earliness = problem.horizon - first_violations
        usual = problem.deviations(voltages).mean(axis=0)  # below 1, so it only breaks ties
        meters = best_within_capacity(problem, earliness + usual, np.zeros(problem.n_zones, bool))
        zones, violated = problem.zones, earliness > 0
        most = min(problem.budget, len(set(zones[violated])))
        # Capacity can make another meter of a zone the better one, unless it shares a concentrator.
        nested = len(set(zip(zones, problem.concentrators, strict=True))) == len(set(zones))
        return np.sort(meters), nested or len(set(zones[meters[violated[meters]]])) == most


def best_within_capacity(problem: Problem, scores: Floats, passed_over: Bools) -> Ints:
    """As `best_of_each_zone`. It gives fewer than the budget if the concentrators carry fewer."""
    count = problem.budget
    while True:
        ranked = best_of_each_zone(problem, scores, passed_over, count)
        if problem.capacity is None:
            return ranked
        fitting = ranked[~over_capacity(problem, ranked)]
        if len(fitting) >= problem.budget or count == problem.n_meters:
            return fitting[: problem.budget]
        count = min(8 * count, problem.n_meters)


def best_of_each_zone(
    problem: Problem,
    scores: Floats,
    passed_over: Bools,
    count: int | None = None,
    bias: Floats | None = None,
) -> Ints:
    """`count` meters, by default the budget: the highest score of each of the highest zones.

    Where too few zones are left, next come their other meters, and then the zones `passed_over`.
    A meter with a large `bias` comes before all of these, or after them if it is negative.
    """
    count, scores = count or problem.budget, scores if bias is None else scores + bias
    return _best_of_each_zone(scores, bias, problem.zones, passed_over, count)


@kernel
def _best_of_each_zone(
    scores: Floats, bias: Floats | None, zones: Ints, passed_over: Bools, count: int
) -> Ints:
    leaders, highest = np.full(len(passed_over), -1), np.empty(len(passed_over))
    for meter, zone in enumerate(zones):
        if leaders[zone] < 0 or scores[meter] > highest[zone]:
            leaders[zone], highest[zone] = meter, scores[meter]
    n_open = 0
    for zone, leader in enumerate(leaders):
        n_open += leader >= 0 and not passed_over[zone]
    only_leaders = bias is None and n_open >= count
    # The best so far, in order. Few meters get in, so this is one pass and not a sort.
    chosen, keys = np.empty(count, np.int64), [(-np.inf, 0.0)] * count
    for meter, zone in enumerate(zones):
        if only_leaders and leaders[zone] != meter:
            continue
        tier = 0.0 if passed_over[zone] else 1.0 + (leaders[zone] == meter)
        key, slot = (tier if bias is None else tier + bias[meter], scores[meter]), count
        while slot > 0 and key > keys[slot - 1]:
            slot -= 1
            if slot + 1 < count:
                chosen[slot + 1], keys[slot + 1] = chosen[slot], keys[slot]
        if slot < count:
            chosen[slot], keys[slot] = meter, key
    return chosen
