"""Plays one agent through one episode, and scores it."""

import hashlib
import math
import traceback
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from time import perf_counter
from typing import Any, cast

import gymnasium as gym
import numpy as np

from gridsense_agents import Agent
from gridsense_bench.contenders.contender import Contender
from gridsense_bench.results.record import BEST_FIXED, NO_READINGS, Record
from gridsense_bench.scoring.independence import independent
from gridsense_bench.scoring.metrics import Hindsight, score
from gridsense_bench.scoring.references import OneRoundLate, late_polls_at_once
from gridsense_bench.scoring.truth import Truth
from gridsense_bench.scoring.variants import Recorder, WrapperError, wrap
from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import ArgumentError, GridSenseError, MissingKnowledgeError
from gridsense_env.env import SensorSamplingEnv
from gridsense_env.polling.objective import Polls
from gridsense_env.polling.problem import Problem, Readings
from gridsense_env.world import World

BEFORE_FIRST_ROUND = -1


def agent_seed(episode_seed: int) -> int:
    """One-way, so that an agent's random numbers tell it nothing about its episode."""
    hashed = hashlib.sha256(f"gridsense agent {episode_seed}".encode()).digest()
    return int.from_bytes(hashed[:4])


def play_run(
    world: World,
    seed: int,
    contender: Contender,
    truth: Truth,
    hindsight: Hindsight | None = None,
    clock: memoryview | None = None,
) -> Record:
    """`clock[0]` follows the round being played, for the parent to read if this process dies."""
    if not truth.has_readings:
        return Record("skipped", {"error": NO_READINGS})
    recorder = Recorder(SensorSamplingEnv.from_world(world), seed)
    own_seed, clock = agent_seed(seed), clock or np.array([BEFORE_FIRST_ROUND]).data
    guard = nullcontext() if contender.self_contained else independent(own_seed)
    try:
        with guard, ExitStack() as stack:
            env = wrap(recorder, contender.wrappers, stack)
            factory = stack.enter_context(contender.source.open())
            agent = factory(world.problem_of(seed), seed=own_seed, **contender.arguments())
            returns, seconds = _play(env, recorder, agent, seed, clock)
    except WrapperError:
        raise
    except BaseException as error:  # sys.exit() in an agent must not end the worker
        if isinstance(error, KeyboardInterrupt) and contender.source.built_in:
            raise  # the user's Ctrl-C
        building = clock[0] == BEFORE_FIRST_ROUND
        if building and isinstance(error, MissingKnowledgeError):
            return Record("skipped", {"error": str(error)})
        if building and isinstance(error, ArgumentError) and contender.source.built_in:
            raise ArgumentError(f"Agent {contender.name!r}: {error}") from error
        return Record.failure(
            _one_line(error), None if building else clock[0], traceback.format_exc()
        )
    wrapped = returns if contender.wrappers else None
    metrics, arrays = score(world.problem, recorder.polls, truth, hindsight, wrapped)
    return Record("ok", {**metrics, "decision_seconds": seconds / world.problem.horizon}, arrays)


def warm_up(world: World, seed: int, contender: Contender) -> None:
    """Compile and fit what GridSense itself needs, so that no run's time pays for it."""
    env = SensorSamplingEnv.from_world(world)
    observation, _ = env.reset(seed=seed)
    if not contender.source.built_in:
        env.step(np.arange(world.problem.budget))
        return
    with suppress(Exception), contender.source.open() as factory:  # the run itself will report it
        agent = factory(world.problem_of(seed), seed=0, **contender.arguments())
        for _ in range(min(2, world.problem.horizon)):
            observation, _, _, _, readings = env.step(agent.act(observation))
            agent.update(cast(Readings, readings))


def reference_run(
    name: str, world: World, seed: int, truth: Truth, hindsight: Hindsight | None
) -> Record:
    """The best fixed set's record also keeps what the report shows of the episode itself."""
    problem = world.problem
    if not truth.has_readings:
        return Record("skipped", {"error": NO_READINGS})
    if name != BEST_FIXED:
        if (polls := late_polls_at_once(world, truth)) is None:
            env = SensorSamplingEnv.from_world(world)
            polls = play_rounds(env, OneRoundLate(env), seed)
        return Record("ok", *score(problem, polls, truth, hindsight))
    episode = _episode_arrays(problem, truth)
    if hindsight is None:
        return Record("skipped", {"error": "The episode is too large to hold in memory."}, episode)
    metrics, arrays = score(problem, hindsight.polls, truth, hindsight)
    return Record("ok", metrics, arrays | episode)


def _episode_arrays(problem: Problem, truth: Truth) -> dict[str, np.ndarray]:
    """Each round's worst meter, and a value for each meter that was ever out of limits."""
    violations = truth.violations
    meters = np.flatnonzero(violations.rounds)
    names = ("rounds", "first", "last", "lowest", "highest")
    return {
        "worst": truth.worst.astype(np.int32),
        "start_time": np.array(truth.start_time),
        "violation_meter": meters,
        "violation_zone": problem.zone_names[problem.zones[meters]].astype(str),
        "violation_zone_rounds": violations.zone_rounds[problem.zones[meters]],
        **{f"violation_{name}": getattr(violations, name)[meters] for name in names},
    }


def play_rounds(env: SensorSamplingEnv, agent: Agent, seed: int) -> Polls:
    recorder = Recorder(env, seed)
    _play(recorder, recorder, agent, seed, np.zeros(1, np.int64).data)
    return recorder.polls


def _play(
    env: gym.Env[Any, Any], recorder: Recorder, agent: Agent, seed: int, clock: memoryview
) -> tuple[Floats, float]:
    """Each round's reward from `env`, which is `recorder` or wraps it, and the agent's seconds."""
    returns, seconds, ended = np.zeros(len(recorder.polls.actions)), 0.0, False
    observation, _ = env.reset(seed=seed)
    act, step = agent.act, env.step
    update = cast(Callable[[Any], None], agent.update)
    clock[0] = 0
    while not ended:
        started = perf_counter()
        action = act(observation)
        acted = perf_counter()
        observation, reward, terminated, truncated, readings = step(action)
        if not math.isfinite(reward):
            raise WrapperError(f"The wrappers gave a reward of {reward}. Give finite ones.")
        returns[max(recorder.rounds - 1, 0)] += float(reward)
        stepped = perf_counter()
        update(readings)
        seconds += acted - started + perf_counter() - stepped
        clock[0] += 1
        ended = terminated or truncated
    return returns, seconds


def _one_line(error: BaseException) -> str:
    text = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:500]
    frames = traceback.extract_tb(error.__traceback__)
    libraries = {"site-packages", "gridsense_bench", "gridsense_env"}
    own = [frame for frame in frames if not libraries.intersection(Path(frame.filename).parts)]
    if not own or isinstance(error, GridSenseError | SyntaxError):
        return text
    return f"{text} ({Path(own[-1].filename).name}, line {own[-1].lineno})"
