"""Which stored runs make up an experiment: the contents of `experiment.json`."""

import json
import platform
from dataclasses import asdict, dataclass, field
from importlib import metadata
from typing import Any

from gridsense_bench.core.fingerprints import code_digest
from gridsense_bench.core.settings import in_words
from gridsense_bench.results.record import REFERENCES
from gridsense_bench.results.store import Store
from gridsense_env.core.errors import DataError

UNTUNED = " (untuned)"  # ends the label of an agent that plays without its suite's tuning
_FILE = "experiment.json"
_LIBRARIES = ("gridsense-env", "gymnasium", "numba", "numpy", "pandapower", "pandas", "scipy")


@dataclass(frozen=True, kw_only=True)
class Series:
    """One agent's runs in a group, stored as `runs/<key>/<seed>.npz`."""

    agent: str
    params: str  # JSON
    knows: str  # what it read beside its readings
    key: str
    label: str = ""  # what tables call it, if not its name. Series with one label are pooled
    about: str = ""  # what it does, in a line
    published: bool = False  # whether its runs are the package's, kept as `published/<key>.json`

    @property
    def named(self) -> tuple[str, str, str]:
        return self.agent, self.params, self.label


@dataclass(frozen=True, kw_only=True)
class Group:
    """Runs that are compared with each other: the same world, budget and seeds."""

    scenario: str
    dynamics: str
    budget: int
    horizon: int
    settings: str  # JSON
    first_seed: int
    n_seeds: int
    meter_ids: list[int | str]
    series: list[Series]  # the references follow the agents, and the best fixed set is last
    objective: str = "deviation"
    limits: tuple[float, float] | None = None
    round_seconds: float | None = None
    first_day: str | None = None  # the date from which a recording's times count
    clock_shifts: tuple[tuple[int, int], ...] = ()  # as in `Calendar`
    name: str = ""  # the suite's title for it
    sweep: dict[str, Any] = field(default_factory=dict)  # each swept setting's value here
    family: str = ""  # in words, the settings that are not swept

    @property
    def agents(self) -> list[Series]:
        return [series for series in self.series if series.agent not in REFERENCES]

    @property
    def seeds(self) -> range:
        return range(self.first_seed, self.first_seed + self.n_seeds)

    @property
    def world_title(self) -> str:
        parts = (self.scenario, self.dynamics, in_words(self.settings))
        return ", ".join(part for part in parts if part)

    @property
    def title(self) -> str:
        return f"{self.world_title}, budget {self.budget}"


@dataclass(frozen=True, kw_only=True)
class Experiment:
    command: str
    versions: dict[str, str]
    description: str
    baseline: str | None
    figure: str | None
    groups: list[Group]


def current_versions() -> dict[str, str]:
    return {
        **{name: metadata.version(name) for name in _LIBRARIES},
        "Python": platform.python_version(),
        "platform": platform.platform(),
        "hash of GridSense's code": code_digest(),
    }


def save_experiment(store: Store, experiment: Experiment) -> None:
    store.mark_format()
    store.write(_FILE, json.dumps(asdict(experiment)) + "\n")


def load_experiment(store: Store) -> Experiment:
    path = store.folder / _FILE
    fix = "Run the same `gridsense bench` command again: it keeps the finished runs."
    if not path.exists():
        raise DataError(f"{store.folder} holds no finished experiment. {fix}")
    try:
        saved = json.loads(path.read_bytes())
        groups = [
            Group(**group | {"series": [Series(**series) for series in group["series"]]})
            for group in saved["groups"]
        ]
        return Experiment(**saved | {"groups": groups})
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"{path} is damaged ({error}). {fix}") from error
