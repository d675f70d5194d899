"""What an agent is given: a `Problem` at the start, and `Readings` after each round."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from gridsense_env.core.arrays import Bools, Floats, Ids, Ints, ReadOnlyArrays, read_only
from gridsense_env.core.checks import number, whole_number
from gridsense_env.core.errors import ArgumentError, MissingKnowledgeError, notify
from gridsense_env.core.sizes import DEFAULT_EPISODES
from gridsense_env.scenarios import ARGUMENTS, NOMINAL, Scenario, Unchosen

if TYPE_CHECKING:
    from gridsense_env.grid.graph import Graph
    from gridsense_env.grid.model import FeederModel, InjectionBounds
    from gridsense_env.metering import History, LoadBounds, Meters

DEFAULT_BUDGET = 2


class Readings(TypedDict):
    """One round's answers. The arrays have length `budget`.

    `answered` is false for a dropped or repeated poll, whose voltage is then the reference.
    `time` is the round's, in seconds since the first day's midnight.
    """

    indices: Ints
    voltages: Floats
    answered: Bools
    time: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Problem(ReadOnlyArrays):
    """What an operator knows before the first poll. Voltages are in pu, and arrays are read-only.

    Meter index i, as in actions and readings, is the meter with the user's id `meter_ids[i]`.
    `reference` holds one voltage for each meter. `feeder` is None where only voltages are known.
    `zones` holds each meter's zone, as an index into `zone_names`; by default, each is its own.

    `dropout` is the mean chance that a poll is lost. `concentrators` holds the index of each
    meter's concentrator, which carries at most `capacity` polls a round. Answers arrive `delay`
    rounds late. An episode may hold `quota` polls. Each meter that was not polled in the round
    before takes `switch_cost` from the reward. A `capacity` or `quota` of None is no limit.
    """

    meter_ids: Ids
    budget: int
    horizon: int
    round_seconds: float
    limits: tuple[float, float]
    reference: Floats
    meter_noise: float
    dropout: float
    feeder: FeederModel | None
    objective: str = "deviation"
    zones: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    zone_names: Ids = field(default_factory=lambda: np.empty(0, str))
    timezone: datetime.tzinfo | None = None
    concentrators: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    capacity: int | None = None
    delay: int = 0
    quota: int | None = None
    switch_cost: float = 0.0
    _losses: float | None = None  # the share of polls that gaps take; unknown for real meters
    _history: History | None = None
    _bounds: LoadBounds | None = None

    def __post_init__(self) -> None:
        if len(self.zones) != self.n_meters:
            names = np.asarray(self.meter_ids).astype(str)
            vars(self).update(zones=np.arange(self.n_meters), zone_names=names)
        if len(self.concentrators) != self.n_meters:
            vars(self).update(concentrators=np.zeros(self.n_meters, np.int64))
        super().__post_init__()
        if whole_number("budget", self.budget, 1) > self.n_meters:
            raise ArgumentError(
                f"The budget is {self.budget}, but there are {self.n_meters} meters. "
                f"Pass a budget from 1 to {self.n_meters}."
            )

    def __repr__(self) -> str:
        return f"<Problem: {self.budget} of {self.n_meters} meters, {self.horizon} rounds>"

    @staticmethod
    def from_feeder(
        feeder: Any,
        *,
        phases: int | None = None,
        history: Any = None,
        meters: Sequence[Any] | None = None,
        budget: int | None = None,
        horizon: int | None = None,
        round_seconds: float | None = None,
        limits: tuple[float, float] = (0.95, 1.05),
        reference: float | str = NOMINAL,
        meter_noise: float = 0.0,
        objective: str = "deviation",
        zones: Any = None,
        timezone: str | datetime.tzinfo | None = None,
        concentrators: Any = None,
        capacity: int | None = None,
        delay: int = 0,
        quota: int | None = None,
        switch_cost: float = 0.0,
    ) -> Problem:
        """A problem for real meters, with no simulator behind it.

        `history` is a recording of past voltages, all of which becomes `history()`. Its meters
        and its interval are the defaults of `meters` and `round_seconds`, which is otherwise 900.
        With it, `feeder` may be None or "learned", and `meters` may name some that it lacks.
        `timezone` is the feeder's, such as "Europe/Berlin". By default it is the history's.
        """
        shared = {name: value for name, value in locals().items() if name in ARGUMENTS}
        from gridsense_env.metering import real_meters, timezone_of

        if round_seconds is not None:
            round_seconds = number("round_seconds", round_seconds, 0, above=True)
        scenario = Scenario(voltages=history, **shared)
        found, past, horizon, seconds = real_meters(scenario, round_seconds)
        bounds, zone = found.bounds(scenario, horizon), timezone_of(timezone, found.calendar)
        return Problem._of(scenario, found, past, bounds, horizon, seconds, timezone=zone)

    @staticmethod
    def _of(
        scenario: Scenario,
        meters: Meters,
        history: History | None,
        bounds: LoadBounds | None,
        horizon: int,
        round_seconds: float,
        dropout: float = 0.0,
        **others: Any,
    ) -> Problem:
        zones, zone_names = meters.zones(scenario.zones)
        return Problem(
            meter_ids=meters.ids,
            budget=scenario.budget or min(DEFAULT_BUDGET, len(meters.ids)),
            horizon=horizon,
            round_seconds=round_seconds,
            limits=scenario.limits,
            reference=np.full(len(meters.ids), _reference(scenario, history)),
            meter_noise=scenario.meter_noise,
            dropout=dropout,
            feeder=meters.model,
            objective=scenario.objective,
            zones=zones,
            zone_names=zone_names,
            concentrators=meters.concentrators(scenario),
            capacity=scenario.capacity,
            delay=scenario.delay,
            quota=scenario.quota,
            switch_cost=scenario.switch_cost,
            _history=history,
            _bounds=bounds,
            **others,
        )

    @property
    def n_meters(self) -> int:
        return len(self.meter_ids)

    @property
    def n_zones(self) -> int:
        return len(self.zone_names)

    @property
    def n_concentrators(self) -> int:
        return int(self.concentrators.max()) + 1

    @property
    def injections(self) -> InjectionBounds:
        """Bounds on the injection at each node of `feeder`, and on its fluctuation."""
        if self._bounds is None:
            raise _no_feeder()
        return self._bounds.injections

    def deviations(self, voltages: Floats, meters: Ints | None = None) -> Floats:
        """|v − reference| of all meters along the last axis, or of `meters`. A gap counts as 0."""
        reference = self.reference if meters is None else self.reference[meters]
        offsets = np.asarray(voltages - reference)
        return np.fmax(np.abs(offsets, out=offsets), 0.0, out=offsets)

    def require_feeder(self) -> FeederModel:
        """`feeder`, for an agent that cannot work without it."""
        if self.feeder is None:
            raise _no_feeder()
        return self.feeder

    def graph(self) -> Graph:
        """`feeder` as nodes, an edge list with r and x, each meter's node, and coordinates."""
        from gridsense_env.grid.graph import graph_of

        return graph_of(self.require_feeder())

    def history(self, episodes: int = DEFAULT_EPISODES) -> Floats:
        """Past voltages of all meters, as (episodes, rounds, meters), made on first use.

        There may be fewer episodes than asked for, and fewer rounds than the horizon: a recording
        has only so many, and the result holds at most 25 million values. They are readings, with
        the meters' noise. A lost one holds its meter's mean, so fit a model to `measured_history`.
        """
        return read_only(self._past().voltages(whole_number("episodes", episodes, 1)))

    def measured_history(self, episodes: int = DEFAULT_EPISODES) -> Floats:
        """As `history`, but NaN wherever a meter gave no reading, or was stuck.

        Rounds of a recording that fill no whole episode come last, followed by rounds of NaN.
        """
        return read_only(self._past().measured(whole_number("episodes", episodes, 1)))

    def history_times(self, episodes: int = DEFAULT_EPISODES) -> Floats:
        """The time of each round of `history`, as (episodes, rounds), as in `Readings`."""
        past, rounds = self._past(), np.arange(self.measured_history(episodes).shape[1])
        return past.start_times(episodes)[:, None] + rounds * past.round_seconds

    def _as_released(self) -> Problem:
        """With the history that policies of formats 1 and 2 read. Nothing else may use it."""
        if "_released" not in vars(self):
            history = self._history and self._history.whole_and_exact()
            changed = history is not self._history
            vars(self)["_released"] = replace(self, _history=history) if changed else None
        return vars(self)["_released"] or self

    def _past(self) -> History:
        if self._history is None:
            raise MissingKnowledgeError(
                "This needs past readings, and the problem has none. "
                "Pass a recording as history= to Problem.from_feeder."
            )
        return self._history


def _reference(scenario: Scenario, history: History | None) -> Floats | float:
    (low, high), reference = scenario.limits, scenario.reference
    middle = (low + high) / 2
    if isinstance(reference, Unchosen) and abs(reference - middle) > 1e-9:
        notify(
            [
                f"The limits {low:g} and {high:g} pu are not centred on the reference, 1 pu. So "
                "the largest deviation may be a legal voltage, and agents that chase it can miss "
                f'violations. Pass reference="limits" (--set reference=limits) to measure from '
                f"{middle:g} pu, or reference=1 to keep it."
            ]
        )
    if reference == "limits":
        return middle
    if not isinstance(reference, str):
        return float(reference)
    if history is None:
        raise ArgumentError('reference="history" needs past readings. Pass history=, or a voltage.')
    return np.asarray(history.whole_and_exact().voltages(DEFAULT_EPISODES).mean(axis=(0, 1)))


def _no_feeder() -> MissingKnowledgeError:
    return MissingKnowledgeError(
        "This needs the feeder's model, and only voltages were given, or a feeder with no "
        "resistance. Give a feeder whose lines have some."
    )
