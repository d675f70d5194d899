"""Who a row of a table is: an agent's label, and its trainings if it has several."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridsense_agents import AGENTS
from gridsense_bench.core.settings import in_words
from gridsense_bench.results.experiment import Series
from gridsense_bench.results.record import REFERENCES
from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import unknown_name

_USUAL_BASELINE = "static"

Named = tuple[str, str, str]  # an agent's name, its parameters as JSON, and its label or ""


@dataclass(frozen=True)
class Method:
    """The runs of one label in one scenario and budget. Each training's are indexed by seed."""

    label: str
    trainings: list[pd.DataFrame]

    @property
    def named(self) -> Named:
        """Trainings that differ in their name or parameters are known by the label alone."""
        names = {(runs["agent"].iloc[0], runs["params"].iloc[0]) for runs in self.trainings}
        name, params = names.pop() if len(names) == 1 else (self.label, "{}")
        return name, params, self.label

    @property
    def finished(self) -> bool:
        return all((runs["status"] == "ok").all() for runs in self.trainings)

    @property
    def made_for(self) -> str:
        """The objective that a built-in agent was made for, unless that is this one or any."""
        made_for: str = getattr(AGENTS.get(self.named[0]), "made_for", "")
        return "" if made_for == self.trainings[0]["objective"].iloc[0] else made_for

    def values(self, column: str) -> Floats:
        """As (trainings, seeds), once it is paired."""
        return np.array([one[column].to_numpy(float, na_value=math.nan) for one in self.trainings])

    def scores(self, metric: str) -> Floats:
        """The same, with `metric` as their mean.

        Discovery is pooled over episodes, so each count is divided by the mean of the zones
        violated. It is NaN where none ever was.
        """
        if metric != "discovery":
            return self.values(metric)
        violated = self.values("zones_violated").mean() or math.nan
        return np.asarray(self.values("zones_found") / violated)


def labels(agents: Iterable[Named]) -> list[str]:
    """For each: its own label, or else its name, with the parameters where that is not enough."""
    given = list(agents)
    uses = Counter(name for name, _, label in set(given) if not label)
    return [
        label or (f"{name}({in_words(params)})" if uses[name] > 1 and in_words(params) else name)
        for name, params, label in given
    ]


def series_by_label(series: list[Series]) -> dict[str, list[Series]]:
    found: dict[str, list[Series]] = {}
    for label, one in zip(labels(one.named for one in series), series, strict=True):
        found.setdefault(label, []).append(one)
    return found


def named_in(runs: pd.DataFrame) -> list[Named]:
    given = runs["label"].fillna("") if "label" in runs else [""] * len(runs)
    return list(zip(runs["agent"], runs["params"], given, strict=True))


def find_baseline(baseline: str | None, agents: Iterable[Named]) -> str | None:
    """The label that `baseline` names: as it is, or by a name with or without its parameters.

    By default, it is the usual baseline, or else the first agent.
    """
    given = list(agents)
    shown, wanted = labels(given), _compact(baseline or _USUAL_BASELINE)
    spellings = [_compact(f"{name}({in_words(params)})") for name, params, _ in given]
    for known in (list(map(_compact, shown)), spellings, [name for name, _, _ in given]):
        if wanted in known:
            return shown[known.index(wanted)]
    return next((label for label in shown if baseline is None and label not in REFERENCES), None)


def check_baseline(baseline: str | None, agents: Iterable[Named]) -> None:
    given = list(dict.fromkeys(agents))
    if baseline is not None and find_baseline(baseline, given) is None:
        raise unknown_name("baseline", baseline, dict.fromkeys(labels(given)))


def _compact(text: str) -> str:
    return "".join(text.replace('"', "'").split())
