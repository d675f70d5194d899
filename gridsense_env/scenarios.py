"""The named problems. A released scenario's trajectories change only under a new name."""

import operator
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gridsense_env.core.checks import flag, number, whole_number
from gridsense_env.core.errors import ArgumentError, UnexpectedArgumentError, unknown_name

OBJECTIVES = {  # each names its `Objective`, which is loaded on first use
    "deviation": "gridsense_env.polling.deviation:Deviation",
    "discovery": "gridsense_env.polling.discovery:Discovery",
}


class Unchosen(float):
    """A default, told apart from the same number given by the user."""


NOMINAL = Unchosen(1.0)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Defaults for the arguments of `gym.make`, whose meanings `SensorSamplingEnv` gives.

    `reconfigurations` are pairs of (tie closed, line opened), by pandapower's line index. Given
    some, the network moves among them and its base case at `switches` hidden times an episode.
    """

    name: str = "custom"
    description: str = "Your own feeder, loads or recorded voltages"
    feeder: Any = None
    phases: int | None = None
    loads: Any = "bounded"
    voltages: Any = None
    dynamics: str = "ac"
    budget: int | None = None
    horizon: int | None = None
    meters: Sequence[Any] | None = None
    limits: tuple[float, float] = (0.95, 1.05)
    reference: float | str = NOMINAL
    objective: str = "deviation"
    zones: Any = None
    meter_noise: float = 0.0
    dropout: Any = 0.0
    population_seed: int | None = None
    reconfigurations: tuple[tuple[int, int], ...] = ()
    switches: int = 3
    faults: int = 0
    source_swing: float = 0.0
    uneven_dropout: bool = False
    concentrators: Any = None
    capacity: int | None = None
    outages: int = 0
    delay: int = 0
    quota: int | None = None
    switch_cost: float = 0.0
    history_episodes: int | None = None
    nightly: bool = False

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "limits": _limits(self.limits),
            "meter_noise": number("meter_noise (in pu)", self.meter_noise, 0, 1),
            "source_swing": number("source_swing (in pu)", self.source_swing, 0, 0.1),
            "switch_cost": number("switch_cost", self.switch_cost, 0),
        }
        if not isinstance(self.dropout, str | os.PathLike) and not np.iterable(self.dropout):
            checked["dropout"] = number("dropout", self.dropout, 0, 1)
        elif self.uneven_dropout:
            raise ArgumentError(
                "uneven_dropout draws each meter's rate, but dropout already gives them. "
                "Pass uneven_dropout=False, or one number as dropout."
            )
        for name in ("switches", "faults", "outages", "delay"):
            checked[name] = whole_number(name, getattr(self, name), 0)
        for name in ("uneven_dropout", "nightly"):
            checked[name] = flag(name, getattr(self, name))
        named = isinstance(self.reference, str) and self.reference in ("history", "limits")
        if not named and not isinstance(self.reference, Unchosen):
            checked["reference"] = number(
                'reference (in pu, "history" or "limits")', self.reference, 0, 2
            )
        if not isinstance(self.objective, str) or self.objective not in OBJECTIVES:
            raise unknown_name("objective", self.objective, OBJECTIVES)
        for name in ("budget", "horizon", "capacity", "quota", "history_episodes"):
            if getattr(self, name) is not None:
                checked[name] = whole_number(name, getattr(self, name), 1)
        if self.population_seed is not None:
            checked["population_seed"] = whole_number("population_seed", self.population_seed, 0)
        if isinstance(self.meters, Iterator):
            checked["meters"] = list(self.meters)
        checked["reconfigurations"] = _line_pairs(self.reconfigurations)
        vars(self).update(checked)


def _line_pairs(pairs: Any) -> tuple[tuple[int, int], ...]:
    try:
        return tuple((operator.index(closed), operator.index(opened)) for closed, opened in pairs)
    except (TypeError, ValueError):
        raise ArgumentError(
            f"reconfigurations must be pairs of line indices, as in [(32, 6)], not {pairs!r}."
        ) from None


def _limits(limits: Any) -> tuple[float, float]:
    if isinstance(limits, str) or not np.iterable(limits) or len(pair := list(limits)) != 2:
        raise ArgumentError(
            f"limits must be two voltages in pu, such as (0.95, 1.05), not {limits!r}."
        )
    low = number("The lower of limits (in pu)", pair[0], 0, 2)
    return low, number("The upper of limits (in pu)", pair[1], low, 2, above=True)


_PAPER = Scenario(
    name="paper",
    description="The paper's experiment: case33bw, its loads ±50%, unity power factor",
    feeder="case33bw",
    loads="paper",
    dynamics="lindistflow",
    budget=1,
    horizon=1000,
)
_PROSUMER = replace(
    _PAPER,
    name="prosumer",
    description="case33bw, where each bus has a hidden mean of load or generation",
    loads="prosumer",
    dynamics="ac",
    budget=2,
)
_TOWN = Scenario(
    name="town",
    description="A day of 1,506 synthetic households on 14 transformers",
    feeder="lv_schutterwald_radial",
    loads="households",
    budget=4,
    horizon=288,
)
_TOWN_DISCOVERY = replace(
    _TOWN,
    name="town-discovery",
    description="As town, but the task is to find every street that leaves the limits",
    objective="discovery",
)
_TOWN_FAULTS = replace(
    _TOWN_DISCOVERY,
    name="town-faults",
    description="As town-discovery, with four bad joints a day that the history never saw",
    faults=4,
)
_EUROPEAN_LV = Scenario(
    name="european-lv",
    description="A day of 55 single-phase homes with cars and PV, solved by phase",
    feeder="european_lv",
    phases=3,
    loads="households",
    budget=2,
    horizon=288,
)
SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        _PAPER,
        replace(
            _PAPER,
            name="paper-random-pf",
            description="The paper's experiment with random power factors",
            loads="paper-random-pf",
        ),
        _PROSUMER,
        replace(
            _PROSUMER,
            name="switching",
            description="As prosumer, but the means and the network change at three hidden times",
            reconfigurations=((32, 6), (34, 10), (35, 14), (35, 31), (36, 23), (36, 27)),
        ),
        Scenario(
            name="village",
            description="A day of 57 synthetic households with cars and PV",
            feeder="create_kerber_dorfnetz",
            loads="households",
            budget=2,
            horizon=288,
        ),
        replace(
            _PROSUMER,
            name="contest",
            description="The course's contest: village's feeder with prosumer's hidden means",
            feeder="create_kerber_dorfnetz",
        ),
        _TOWN,
        _TOWN_DISCOVERY,
        _TOWN_FAULTS,
        replace(
            _TOWN_FAULTS,
            name="town-field",
            description="As town-faults, with a week of history and a slow, lossy meter network",
            population_seed=0,
            history_episodes=7,
            source_swing=0.01,
            dropout=0.17,
            uneven_dropout=True,
            outages=2,
            capacity=1,
            delay=1,
        ),
        replace(
            _TOWN_DISCOVERY,
            name="town-quota",
            description="As town-discovery, with up to 8 polls a round but only 144 a day",
            budget=8,
            quota=144,
        ),
        _EUROPEAN_LV,
        replace(
            _EUROPEAN_LV,
            name="european-lv-costly",
            description="As european-lv, but each change of meter costs 0.005 of the reward",
            switch_cost=0.005,
        ),
        Scenario(
            name="simbench-rural",
            description="A week of SimBench's rural MV and LV grid (needs the simbench extra)",
            feeder="simbench_rural_neutral_taps",
            loads="simbench",
            budget=4,
            horizon=672,
        ),
        Scenario(),
    )
}
ARGUMENTS = tuple(
    field.name
    for field in fields(Scenario)
    if field.name not in ("name", "description", "reconfigurations")
)
_MISPLACED = {
    "autoreset_mode": "Only the native vector env takes autoreset_mode. With a sync or async one, "
    'pass vector_kwargs={"autoreset_mode": gymnasium.vector.AutoresetMode.SAME_STEP}.',
    "max_episode_steps": "The env ends its own episodes. Pass horizon, not max_episode_steps.",
}


def resolve_scenario(scenario: str | Scenario | None, arguments: dict[str, Any]) -> Scenario:
    """A scenario with each argument that is not None in place of its default."""
    for name in arguments.keys() - set(ARGUMENTS):
        if name == "frameskip":  # TorchRL tries it, and goes on without only at these words
            raise UnexpectedArgumentError(
                "GridSense got an unexpected keyword argument 'frameskip'"
            )
        if name in _MISPLACED:
            raise ArgumentError(_MISPLACED[name])
        raise unknown_name("argument", name, ("scenario", *ARGUMENTS, "split", "render_mode"))
    given = {name: value for name, value in arguments.items() if value is not None}
    if scenario is None:
        scenario = "custom" if given.keys() & {"feeder", "loads", "voltages"} else "prosumer"
    if not isinstance(scenario, Scenario):
        if not isinstance(scenario, str) or scenario not in SCENARIOS:
            raise unknown_name("scenario", scenario, SCENARIOS)
        scenario = SCENARIOS[scenario]
    resolved = replace(scenario, **given)
    physics = [name for name in ("faults", "source_swing") if getattr(resolved, name)]
    if resolved.voltages is not None and physics:
        raise ArgumentError(
            "Recorded voltages are replayed with no power flow, so they cannot have "
            f"{' or '.join(physics)}. Pass {', '.join(f'{name}=0' for name in physics)}, "
            "or give loads in place of voltages."
        )
    if resolved.faults and resolved.reconfigurations:
        raise ArgumentError(
            f"faults need a network that stays as it is, but {resolved.name} is reconfigured. "
            'Pass faults=0, or use another scenario, such as "prosumer".'
        )
    if resolved.voltages is not None and (clash := sorted(given.keys() & {"loads", "dynamics"})):
        raise ArgumentError(
            f"Recorded voltages are replayed with no power flow, so {' and '.join(clash)} would "
            "have no effect. Give one or the other."
        )
    if given.get("uneven_dropout") and "dropout" not in given and not resolved.dropout:
        raise ArgumentError(
            "uneven_dropout spreads the meters' rates around dropout, which is 0. "
            "Pass their mean too, such as dropout=0.17."
        )
    if "switches" in given and not resolved.reconfigurations:
        raise ArgumentError(
            f"switches would have no effect: {resolved.name} has no reconfigurations. "
            'Use scenario="switching", or Scenario(reconfigurations=...).'
        )
    return resolved
