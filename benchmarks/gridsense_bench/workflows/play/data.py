"""All that the game's page holds: the map, the solved days, and how the agents played them."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from gridsense_bench.scoring.truth import read_truth
from gridsense_bench.workflows.play.rivals import rivals_for, rivals_play
from gridsense_env.core.arrays import Floats, Ints
from gridsense_env.core.checks import whole_number
from gridsense_env.core.errors import ArgumentError, MissingKnowledgeError, TooLargeError, notify
from gridsense_env.env import SensorSamplingEnv
from gridsense_env.polling.objective import objective_named, outside
from gridsense_env.polling.problem import Problem
from gridsense_env.render.layout import Layout, layout_of
from gridsense_env.world import World

OBJECTIVES = ("deviation", "discovery")  # those whose rewards rules.js can work out
_STEPS_A_PU = 1_000_000
_MOST_VOLTAGES = 20_000_000  # about 60 MB of page
_MOST_DAYS = 20
_SEEDS_A_DAY = 10  # that are tried, in search of a day with something to find
_EVEN_SHARE = 0.4  # of the turns are spread by the clock, and the rest by past trouble


def game_data(
    world: World, agents: Sequence[str], *, first_seed: int, days: int, turns: int
) -> dict[str, Any]:
    """A turn holds its polls for several rounds, so that a whole episode takes a few minutes."""
    world, problem = world.cached(), world.problem
    _check_rules(world)
    whole_number("--first-seed", first_seed, 0)
    days = min(whole_number("--days", days, 1, _MOST_DAYS), world.n_episodes or _MOST_DAYS)
    turns = min(whole_number("--turns", turns, 1), problem.horizon)
    if (size := days * problem.horizon * problem.n_meters) > _MOST_VOLTAGES:
        raise TooLargeError(
            f"The page would hold {size:,} voltages, and a browser takes about "
            f"{_MOST_VOLTAGES:,}. Give fewer --days, a shorter --horizon or fewer --meters."
        )
    past = _past(problem)
    firsts = _first_rounds(outside(past, problem.limits).sum(axis=(0, 2)), turns)
    worlds = {one: replace(world, problem=replace(problem, objective=one)) for one in OBJECTIVES}
    rivals = {one: rivals_for(one, agents) for one in OBJECTIVES}
    solved = []
    for seed, offered in _seeds(world, first_seed, days).items():
        played = {one: rivals_play(worlds[one], seed, rivals[one], firsts) for one in offered}
        solved.append(_day(world, seed) | {"rivals": played})
    return {
        "name": world.scenario.name,
        "objective": problem.objective,
        "counts_zones": {one: objective_named(one).counts_zones for one in OBJECTIVES},
        "ids": [str(one) for one in problem.meter_ids],
        "zones": problem.zones.tolist(),
        "zone": "street" if problem.n_zones < problem.n_meters else "meter",
        "reference": problem.reference.tolist(),
        "limits": problem.limits,
        "budget": problem.budget,
        "round_seconds": problem.round_seconds,
        "turns": firsts,
        "steps_a_pu": _STEPS_A_PU,
        "usual": [_usual_trouble(problem, past[:, a:b]) for a, b in pairwise(firsts)],
        "days": solved,
        **_map(layout_of(world.meters)),
    }


def _check_rules(world: World) -> None:
    """Faults, outages and lost polls are in a day's readings. These rules would not be."""
    problem = world.problem
    most_polls = problem.budget * problem.horizon
    in_force = {  # by the setting that lifts each
        f"capacity={problem.budget}": (problem.capacity or problem.budget) < problem.budget,
        f"quota={most_polls}": (problem.quota or most_polls) < most_polls,
        "delay=0": problem.delay > 0,
        "switch_cost=0": problem.switch_cost > 0,
        "nightly=False": world.scenario.nightly,
        "objective=deviation": problem.objective not in OBJECTIVES,
    }
    if lifting := [setting for setting, applies in in_force.items() if applies]:
        names = " and ".join(setting.partition("=")[0] for setting in lifting)
        raise ArgumentError(
            f"The game cannot follow the {names} of {world.scenario.name}. Choose another "
            f"--scenario, or play by simpler rules with --set {' --set '.join(lifting)}."
        )


def _seeds(world: World, first: int, days: int) -> dict[int, tuple[str, ...]]:
    """Each day's seed and objectives. A day with nothing to find only makes up the number."""
    tried = range(first, first + min(_SEEDS_A_DAY * days, world.n_episodes or _SEEDS_A_DAY * days))
    found = [*islice((seed for seed in tried if read_truth(world, seed).violated.any()), days)]
    calm = [seed for seed in tried if seed not in found][: days - len(found)]
    if calm:
        notify([
            f"A meter leaves its limits on {len(found)} of the {len(tried)} days tried, and "
            '"Find them all" is offered only on such days. For more, narrow the limits, as with '
            "--set limits=0.98,1.02."
        ])  # fmt: skip
    on_any_day = tuple(one for one in OBJECTIVES if not objective_named(one).counts_zones)
    return dict.fromkeys(found, OBJECTIVES) | dict.fromkeys(calm, on_any_day)


def _day(world: World, seed: int) -> dict[str, Any]:
    """Noise and dropouts depend on the round and the meter alone, so one pass polls them all."""
    problem = replace(world.problem, capacity=None, quota=None)
    env = SensorSamplingEnv.from_world(
        replace(world, problem=problem).with_budget(problem.n_meters)
    )
    start = env.reset(seed=seed)[1]["time"]
    truth, readings = np.empty((2, problem.horizon, problem.n_meters))
    for now in range(problem.horizon):
        info = env.step(np.arange(problem.n_meters))[4]
        truth[now] = env.true_voltages
        readings[now] = np.where(info["answered"], info["voltages"], np.nan)
    exact = np.array_equal(truth, readings, equal_nan=True)
    return {
        "seed": str(seed),  # JavaScript would round a long one
        "start": float(start),
        "voltages": _packed(truth, problem.limits),
        "readings": None if exact else _packed(readings, problem.limits),
    }


def _packed(voltages: Floats, limits: tuple[float, float]) -> str:
    """Whole steps, with 0 for a gap, as deflated differences. No voltage rounds across a limit."""
    exact = np.nan_to_num(voltages) * _STEPS_A_PU
    steps = np.round(exact)
    crossed = outside(steps / _STEPS_A_PU, limits) != outside(np.nan_to_num(voltages), limits)
    steps[crossed] += np.sign(exact - steps)[crossed]
    differences = np.diff(steps.ravel(), prepend=0).astype("<i4")
    return base64.b64encode(zlib.compress(differences.tobytes())).decode()


def _past(problem: Problem) -> Floats:
    """The history, which agents may read too. With none, a day on which nothing happened."""
    try:
        return problem.history()
    except MissingKnowledgeError:
        return np.broadcast_to(problem.reference, (1, problem.horizon, problem.n_meters))


def _first_rounds(violations: Ints, turns: int) -> list[int]:
    """Each turn's, and then the horizon. Turns are short when violations have been many."""
    horizon, trouble = len(violations), np.sqrt(violations)
    weights = _EVEN_SHARE / horizon + (1 - _EVEN_SHARE) * trouble / (trouble.sum() or 1)
    passed = np.append(0, weights.cumsum() / weights.sum())
    shares = np.interp(np.linspace(0, 1, turns + 1), passed, np.linspace(0, 1, horizon + 1))
    # Each turn gets one round for sure, and its share of the others.
    return [turn + round(share * (horizon - turns)) for turn, share in enumerate(shares)]


def _usual_trouble(problem: Problem, past: Floats) -> list[int]:
    """Each meter's worst deviation in these rounds of an average past day, from 0 to 99."""
    worst = problem.deviations(past).max(axis=1).mean(axis=0)
    shares = (worst / (worst.max() or 1)) ** 3  # the cube sets the few worst apart
    return [int(99 * share) for share in shares]


def _map(layout: Layout) -> dict[str, Any]:
    """Places within a unit square, with y downwards."""
    points = np.vstack([layout.meters, layout.sources, *layout.lines])
    middle, extent = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
    extent = np.maximum(extent, extent.max() / 10 or 1)

    def placed(some: Floats) -> Any:
        return np.round(0.5 + (some - middle) / extent * [1, -1], 4).tolist()

    return {
        "places": placed(layout.meters),
        "sources": placed(layout.sources),
        "lines": [placed(line) for line in layout.lines],
        "is_map": layout.is_map,
        "aspect": float(extent[0] / extent[1]),
    }
