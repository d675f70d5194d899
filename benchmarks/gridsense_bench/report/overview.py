"""What a report shows of an experiment: its summary, aggregates and rankings."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from gridsense_bench.analysis.aggregates import aggregate
from gridsense_bench.analysis.methods import find_baseline, labels, named_in
from gridsense_bench.analysis.ranking import summarize
from gridsense_bench.report.measures import MEAN, SCORES, Standing
from gridsense_bench.report.rankings import COLUMNS, in_order, ranking_table
from gridsense_bench.report.tables import Table, rows_of
from gridsense_bench.results.experiment import Experiment, Group
from gridsense_bench.results.record import REFERENCES
from gridsense_bench.results.table import GROUP_COLUMNS
from gridsense_env.core.errors import unknown_name


@dataclass(frozen=True)
class Overview:
    """With a choice of `agents` or `columns`, it shows only those."""

    experiment: Experiment
    results: pd.DataFrame
    agents: Sequence[str] = ()
    columns: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in self.columns:
            if name not in COLUMNS:
                raise unknown_name("column", name, COLUMNS)

    def shows(self, column: str) -> bool:
        return not self.columns or column in self.columns

    @cached_property
    def runs(self) -> pd.DataFrame:
        """Those of the chosen agents, under the labels that they have among all."""
        if not self.agents:
            return self.results
        parts, known, found = [], [], set()
        for _, runs in self.results.groupby(GROUP_COLUMNS, sort=False, dropna=False):
            named = named_in(runs)
            meant = {name: find_baseline(name, dict.fromkeys(named)) for name in self.agents}
            labelled = runs.assign(label=labels(named))
            parts.append(labelled[labelled["label"].isin(meant.values())])
            known += labelled["label"].unique().tolist()
            found |= {name for name in meant if name and meant[name]}
        for name in self.agents:
            if name not in found:
                raise unknown_name("agent", name, dict.fromkeys(known))
        return pd.concat(parts)

    @cached_property
    def baseline(self) -> str | None:
        """The experiment's, unless the choice of agents leaves it out."""
        usual = self.experiment.baseline
        return usual if not self.agents or find_baseline(usual, named_in(self.runs)) else None

    @cached_property
    def groups(self) -> list[Group]:
        return [group for group in self.experiment.groups if len(rows_of(self.summary, group))]

    @cached_property
    def summary(self) -> pd.DataFrame:
        return summarize(self.runs, baseline=self.baseline)

    @cached_property
    def aggregates(self) -> pd.DataFrame:
        return aggregate(self.runs, baseline=self.baseline)

    @cached_property
    def by_objective(self) -> dict[str, list[Any]]:
        """The scored rows of each objective's aggregate, if there are several scenarios."""
        if len(self.groups) < 2:
            return {}
        scored = self.aggregates.dropna(subset="mean").groupby("objective", sort=False)
        return {
            objective: in_order(rows)
            for objective, rows in scored
            if not rows["agent"].isin(REFERENCES).all()
        }

    @cached_property
    def abilities(self) -> pd.DataFrame | None:
        """For diagnostics: each agent's aggregate over each title's scenarios, above `random`."""
        if self.experiment.figure != "diagnostics":
            return None
        floor = self.results[self.results["agent"] == "random"]
        shown = pd.concat([floor, self.runs[self.runs["agent"] != "random"]])
        runs: dict[tuple[str, str], list[pd.DataFrame]] = {}
        for group in self.groups:
            ability = group.name or group.scenario
            runs.setdefault((ability, group.objective), []).append(rows_of(shown, group))
        names = [name for name, _ in runs]
        tables = (
            aggregate(pd.concat(own), zero="random").assign(
                ability=name if names.count(name) == 1 else f"{name}, {objective}"
            )
            for (name, objective), own in runs.items()
        )
        columns = ["ability", "label", "agent", "mean", "mean_low", "mean_high"]
        return pd.concat(tables, ignore_index=True)[columns]

    @cached_property
    def rankings(self) -> list[Table]:
        return self.rankings_with(self.columns)

    def rankings_with(self, columns: Sequence[str]) -> list[Table]:
        return [ranking_table(one, rows_of(self.summary, one), columns) for one in self.groups]

    @cached_property
    def scenarios(self) -> list[Standing]:
        each = [in_order(rows_of(self.summary, group)) for group in self.groups]
        named = zip(short_names(self.groups), each, strict=True)
        return [Standing(name, SCORES[rows[0].metric], rows) for name, rows in named]

    @cached_property
    def headlines(self) -> list[Standing]:
        """Each objective's aggregate. Its scenarios stand alone if it has one, or no aggregate."""
        headlines = []
        for objective in dict.fromkeys(group.objective for group in self.groups):
            each = [one for one in self.scenarios if one.rows[0].objective == objective]
            if len(each) > 1 and (rows := self.by_objective.get(objective)):
                each = [Standing(scenarios_of(rows), MEAN, rows)]
            headlines += each
        return headlines


def scenarios_of(rows: Sequence[Any]) -> str:
    """What the rows of one aggregate cover."""
    count = rows[0].scenarios
    return f"{count} {rows[0].objective} scenario{'s' * (count > 1)}"


def short_names(groups: list[Group]) -> list[str]:
    """Each group's title or scenario, with whatever tells it from the others."""

    def differing(group: Group, others: list[Group]) -> dict[str, Any]:
        own = _facts(group)
        return {k: v for k, v in own.items() if any(_facts(one).get(k) != v for one in others)}

    names = []
    for group in groups:
        name = group.name or group.scenario
        shown = differing(group, [one for one in groups if (one.name or one.scenario) == name])
        if not group.name:
            given = json.loads(group.settings)
            shown |= {key: v for key, v in differing(group, groups).items() if key in given}
        names.append(", ".join([name, *(f"{key}={value}" for key, value in shown.items())]))
    return names


def _facts(group: Group) -> dict[str, Any]:
    own = {name: getattr(group, name) for name in ("scenario", "dynamics", "budget", "horizon")}
    return own | dict(json.loads(group.settings))
