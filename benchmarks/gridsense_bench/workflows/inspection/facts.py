"""What a feeder is like, and how well a fixed set of meters already watches it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridsense_agents.estimation.tree_posterior import TreeRegression
from gridsense_bench.workflows.inspection.polling import Trials
from gridsense_bench.workflows.inspection.standards import Judgement, Standard, judge_recording
from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import (
    FeederError,
    GridSenseNotice,
    MissingKnowledgeError,
    PowerFlowError,
    TooLargeError,
)
from gridsense_env.core.sizes import FEWEST_EPISODES, MOST_VALUES
from gridsense_env.feeders.feeder import Feeder, positions_of
from gridsense_env.feeders.learned import is_learned
from gridsense_env.grid.spectrum import effective_dimension, laplacian
from gridsense_env.loads.base import DEFAULT_HORIZON
from gridsense_env.polling.problem import Problem
from gridsense_env.recordings.read import read_voltages
from gridsense_env.scenarios import resolve_scenario
from gridsense_env.world import World, build_world

MOST_SPECTRUM_NODES = 4_000  # dense eigenvalues take seconds here, and grow with the cube
RUNPP_ROUNDS = 80  # to choose a set, and again to score it, where each round costs a runpp


class Inspection:
    """`settings` are arguments of the environment, with a `feeder`, `voltages` or a `scenario`.

    The meters are judged by the `standard`. With none, `judged` asks for that by the limits.
    `not_computed` says why a part is None. Recorded voltages may come with no feeder.
    """

    def __init__(
        self,
        settings: dict[str, Any],
        target: float | None = None,
        standard: Standard | None = None,
        *,
        judged: bool = False,
    ) -> None:
        settings = settings if standard is None else _under(standard, settings)
        given = {key: value for key, value in settings.items() if key not in ("scenario", "split")}
        scenario, feeder = resolve_scenario(settings.get("scenario"), given), None
        if scenario.feeder is not None and not is_learned(scenario.feeder):
            feeder = Feeder.load(scenario.feeder, phases=scenario.phases)
        self.feeder, self.limits, self.target = feeder, scenario.limits, target
        self.voltages = feeder.voltages() if feeder else np.empty(0)  # AC, at its own loads, in pu
        self.horizon = settings.get("horizon", DEFAULT_HORIZON)  # the effective dimension's
        self.not_computed: dict[str, str] = {}
        self.lindistflow_error = self.effective_dimension = None
        self.fixed_set = self.needs = self.judgement = trials = None

        arguments = settings | {"feeder": feeder or scenario.feeder, "split": "test"}
        played = ("fixed_set", "bandwidth") if target else ("fixed_set",)
        if feeder:
            with self._attempt("lindistflow_error"):
                self.lindistflow_error = _lindistflow_error(feeder, self.voltages)
        with warnings.catch_warnings(
            record=True, action="always", category=GridSenseNotice
        ) as said:
            world = None
            with self._attempt("effective_dimension", *played):
                world = _test_world(arguments)  # a network with no load has no meter, and so none
            if world and feeder:
                with self._attempt("effective_dimension"):
                    self.effective_dimension = _dimension(world.problem, self.horizon)
            if world:
                with self._attempt(*played):
                    trials = Trials(world, _affordable_rounds(world))
            if trials:
                with self._attempt("fixed_set"):
                    self.fixed_set = trials.fixed_set()
                with self._attempt("bandwidth"):
                    self.needs = trials.needs(target) if target else None
        if world and (standard or judged):
            self.judgement = _judgement(standard or Standard.of_limits(self.limits), world, trials)
        notices = [*(feeder.notices if feeder else ()), *(str(one.message) for one in said or ())]
        self.notices = list(dict.fromkeys(notices))
        self.world = world
        self.meters = world.problem.n_meters if world else 0
        self.zones: list[str] = world.problem.zone_names.tolist() if world else []

    @property
    def name(self) -> str:
        """Of the feeder, or else of the recording."""
        if self.feeder is not None or self.world is None:
            return self.feeder.name if self.feeder else "the meters"
        return next((file.name for file in self.world.input_files), "the meters")

    @contextmanager
    def _attempt(self, *parts: str) -> Iterator[None]:
        try:
            yield
        except (FeederError, MissingKnowledgeError, PowerFlowError, TooLargeError) as reason:
            self.not_computed.update(dict.fromkeys(parts, str(reason)))


def _under(standard: Standard, settings: dict[str, Any]) -> dict[str, Any]:
    """The standard's band and nominal voltage, wherever the user and the feeder give none."""
    recording = settings["voltages"]
    recording = recording if isinstance(recording, dict) else {"path": recording}
    if "feeder" not in settings and "scenario" not in settings:
        recording = {"nominal_voltage": standard.services[0]} | recording
    limits = {} if "limits" in settings else {"limits": standard.band, "reference": "limits"}
    return limits | settings | {"voltages": recording}


def _judgement(standard: Standard, world: World, trials: Trials | None) -> Judgement | None:
    """Of a whole recording of voltages, or else of the test episodes."""
    if world.scenario.voltages is None:
        return trials.judgement(standard) if trials else None
    recording = read_voltages(world.scenario.voltages, world.meters.feeder)
    kept = positions_of(world.problem.meter_ids, recording.meter_ids, "meters of the recording")
    return judge_recording(standard, recording, kept)


def _lindistflow_error(feeder: Feeder, voltages: Floats) -> float:
    if feeder.phases == 3:
        raise FeederError("LinDistFlow needs a balanced feeder.")
    if feeder.loop_branches:
        raise FeederError("LinDistFlow needs a radial feeder.")
    return float(np.abs(feeder.voltages(dynamics="lindistflow") - voltages).max())


def _affordable_rounds(world: World) -> int:
    """How many rounds can be solved within seconds."""
    feeder, dynamics = world.meters.feeder, world.scenario.dynamics
    if feeder is None:
        return max(MOST_VALUES // world.problem.n_meters, RUNPP_ROUNDS)
    if dynamics in ("pandapower", "opendss") or (dynamics == "ac" and feeder.factored is None):
        return RUNPP_ROUNDS
    return max(MOST_VALUES // len(feeder.bus_ids), RUNPP_ROUNDS)


def _test_world(arguments: dict[str, Any]) -> World:
    """Unless the user set the horizon, episodes are shortened until a few are affordable."""
    world = build_world(**arguments)
    longest = _affordable_rounds(world) // FEWEST_EPISODES
    if "horizon" in arguments or world.problem.horizon <= longest:
        return world
    return build_world(**arguments, horizon=longest)


def _dimension(problem: Problem, horizon: int) -> int:
    """Of spectral-ucb's default prior V₀ = βΛ, which unlike Λ is the same on any per-unit base."""
    model = problem.require_feeder()
    if model.tree.n_nodes > MOST_SPECTRUM_NODES:
        raise TooLargeError(
            f"It is computed for up to {MOST_SPECTRUM_NODES:,} branches with resistance, "
            f"and this feeder has {model.tree.n_nodes:,}."
        )
    beta = TreeRegression(problem, smoothing=1.0).beta
    return effective_dimension(beta * np.linalg.eigvalsh(laplacian(model)), horizon)
