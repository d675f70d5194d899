"""Figures of the summary's numbers: with intervals, against a swept setting, and as profiles."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from gridsense_bench.analysis.aggregates import performance_profiles
from gridsense_bench.core.style import agent_style
from gridsense_bench.report.figures import panels
from gridsense_bench.report.figures.panels import Sources, shortened, with_legend, wrapped
from gridsense_bench.report.measures import MEASURES, SCORES, Measure, Standing
from gridsense_bench.report.overview import Overview, scenarios_of
from gridsense_bench.results.experiment import Group
from gridsense_bench.results.record import REFERENCES
from gridsense_env.core.arrays import Floats

WIDTH = 4.2  # inches, at which a phone can still read it
MOST_ROWS = 40
_EXPOSED = replace(MEASURES["exposed"], head="Violation rounds exposed")
_TIME = replace(MEASURES["time"], head="Time per decision (µs)")


def interval_figure(sources: Sources, standings: list[Standing], columns: int) -> Figure | None:
    """Without the rows and panels that have no value."""
    shown = [
        (title, measure, kept[:MOST_ROWS])
        for title, measure, rows in standings
        if (kept := [row for row in rows if pd.notna(measure.of(row)[0])])
    ]
    if not shown:
        return None
    height = 0.9 + 0.2 * max(len(rows) for _, _, rows in shown)
    figure, grid = panels.panel_grid(len(shown), columns, WIDTH, height)
    for axes, (title, measure, rows) in zip(grid, shown, strict=True):
        panels.draw_intervals(axes, rows, measure, sources.own)
        axes.set_title(wrapped(title, 30))
        if measure.column == "improvement":
            axes.axvline(50, color="black", linewidth=0.8)
        if measure == _TIME:
            _log_axis(axes, [measure.of(row)[0] for row in rows])
    return figure


def _log_axis(axes: Axes, values: list[float]) -> None:
    """With plain numbers: matplotlib's own labels for a log axis need its mathematical text."""
    low, high = min(values) / 2, max(values) * 2
    axes.set(xscale="log", xlim=(low, high))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def faults_figure(sources: Sources, overview: Overview) -> Figure | None:
    measures = MEASURES["faults"], MEASURES["fault-delay"]
    standings = [
        one._replace(measure=measure) for one in overview.scenarios for measure in measures
    ]
    return interval_figure(sources, standings, columns=2)


def time_figure(sources: Sources) -> Figure | None:
    standings = []
    for *_, group in sources.samples():
        rows = [r for r in sources.finished(group, panels.MOST_AGENTS) if r.decision_seconds > 0]
        rows.sort(key=lambda row: (row.made_for, row.decision_seconds))
        standings.append(Standing(group.title, _TIME, rows))
    return interval_figure(sources, standings, columns=2)


def exposure_figure(sources: Sources) -> Figure | None:
    """Against the budget, wherever there are several."""
    worlds = [
        groups
        for groups in sources.by_world()
        if any(row.violation_rounds for row in sources.finished(groups[0]))
    ]
    if not worlds:
        return None
    figure, grid = panels.roomy_grid(len(worlds), 2, 4.8, 3.4)
    for axes, groups in zip(grid, worlds, strict=True):
        if len(groups) == 1:
            rows = sources.finished(groups[0], panels.MOST_AGENTS)
            panels.draw_intervals(axes, rows, _EXPOSED, sources.own)
            axes.set(title=wrapped(groups[0].title, 36), xlim=(-2, 102))
        else:
            _draw_along(axes, sources, groups, [group.budget for group in groups], _EXPOSED)
            axes.set(title=wrapped(groups[0].world_title), ylim=(-2, 102))
            axes.set_xlabel("Budget (meters a round)")
    return with_legend(figure)


def profile_figure(sources: Sources, overview: Overview) -> Figure:
    levels = np.linspace(0, 0.999, 200)
    profiles = performance_profiles(overview.runs, levels.tolist())
    figure, grid = panels.panel_grid(len(overview.by_objective), 1, WIDTH, 2.8)
    for axes, (objective, rows) in zip(grid, overview.by_objective.items(), strict=True):
        shown = sources.few([row.label for row in rows])
        own = profiles[profiles["objective"] == objective].set_index("label").loc[shown]
        curves = {one: 100 * own.loc[one].filter(like="share").to_numpy() for one in shown}
        panels.draw_curves(axes, 100 * levels, curves, marker="")
        start = 100 * own[own["share"] < 0.99]["threshold"].min()
        axes.set(title=scenarios_of(rows), xlabel="Score (%)", ylabel="Episodes above it (%)")
        axes.set(xlim=(max(0, np.nan_to_num(start) - 5), 100), ylim=(0, 102))
    return with_legend(figure)


def sweeps(groups: list[Group]) -> list[tuple[str, str, list[Group]]]:
    """Each swept setting, with the words for what stays fixed, and the groups along it."""
    lines: dict[tuple[str, str], list[Group]] = {}
    for group in groups:
        for key in group.sweep:
            fixed = [f"{other}={value}" for other, value in group.sweep.items() if other != key]
            title = ", ".join(filter(None, [group.name, group.family, *fixed]))
            lines.setdefault((key, title), []).append(group)
    return [(key, title, along) for (key, title), along in lines.items() if len(along) > 1]


def sweep_figure(sources: Sources, key: str, title: str, groups: list[Group]) -> Figure | None:
    """The score that ranks, and below it the faults found, if there were any."""
    if _are_numbers([group.sweep[key] for group in groups]):
        groups = sorted(groups, key=lambda group: group.sweep[key])
    rows = [row for group in groups for row in sources.finished(group)]
    if not rows:
        return None
    values = [group.sweep[key] for group in groups]
    if key == "feeder":
        values = [f"{_text(one.sweep[key])}\n{len(one.meter_ids):,} meters" for one in groups]
    elif not _are_numbers(values):
        values = list(map(_text, values))
    has_faults = any(row.fault_discovery >= 0 for row in rows)
    figure, grid = panels.panel_grid(1 + has_faults, 1, WIDTH, 2.8)
    for axes, measure in zip(grid, (None, MEASURES["faults"]), strict=False):
        _draw_along(axes, sources, groups, values, measure)
        axes.set(title=wrapped(groups[0].name or title), xlabel=key)
    return with_legend(figure)


def _are_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _text(value: object) -> str:
    return shortened(value if isinstance(value, str) else json.dumps(value), 30)


def _draw_along(
    axes: Axes, sources: Sources, groups: list[Group], values: list[Any], measure: Measure | None
) -> None:
    """The few best agents' `measure`, or else their score, against a value for each group."""
    points = [{row.label: row for row in sources.finished(group)} for group in groups]
    rows = [row for at in points for row in at.values()]

    def curve(label: str, measure: Measure | None = None) -> Floats:
        own = (at.get(label) for at in points)
        return np.array([(measure or SCORES[r.metric]).of(r) if r else [np.nan] * 3 for r in own])

    labels = dict.fromkeys(row.label for row in rows)
    order = sorted(labels, key=lambda label: -np.nansum(curve(label)[:, 0]))
    curves = {label: curve(label, measure) for label in sources.few(order)}
    drawn = {label: own for label, own in curves.items() if np.isfinite(own[:, 0]).any()}
    panels.draw_curves(axes, _places(axes, values), drawn)
    axes.set_ylabel(" or ".join(dict.fromkeys((measure or SCORES[r.metric]).label for r in rows)))


def _places(axes: Axes, values: list[Any]) -> Sequence[float]:
    """Texts stand in the order given, and numbers at their value, on a log scale if it suits."""
    if _are_numbers(values):
        if values[0] > 0 and values[-1] > min(2 * len(values), 16) * values[0]:
            axes.set_xscale("log")
            axes.minorticks_off()
        ticks = values[:: 1 + len(values) // 12]
        axes.set_xticks(ticks, [f"{value:,g}" for value in ticks])
        return values
    long = sum(map(len, values)) > 40
    slant: dict[str, Any] = {"rotation": 25, "ha": "right", "size": 7.5} if long else {}
    axes.set_xticks(range(len(values)), values, **slant)
    figure: Any = axes.figure
    figure.set_figheight(figure.get_figheight() + 0.6 * long)
    return range(len(values))


def strengths_figure(sources: Sources, abilities: pd.DataFrame) -> Figure | None:
    """A spoke for each ability, from `random` at the centre to a clairvoyant at the rim."""
    names = abilities["ability"].unique().tolist()
    scores = abilities.pivot(index="label", columns="ability", values="mean")[names]
    order = scores.drop("random").dropna(how="all").mean(axis=1).sort_values(ascending=False)
    shown = [label for label in sources.few(order.index.tolist()) if label not in REFERENCES]
    if not shown:
        return None
    figure = Figure(figsize=(WIDTH + 0.4, 4.0))
    axes: Any = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    angles = np.linspace(0, 2 * np.pi, len(names) + 1)
    for label in shown:
        radii = scores.loc[label, [*names, names[0]]].clip(lower=0).to_numpy()
        axes.plot(angles, radii, label=label, **agent_style(label))
    axes.set_xticks(angles[:-1], [shortened(name, 16) for name in names])
    axes.set_yticks([0.25, 0.5, 0.75, 1], ["", "50%", "", "100%"], color="grey")
    axes.set(ylim=(0, 1), rlabel_position=180 / len(names))
    axes.tick_params(axis="x", pad=10)
    axes.spines["polar"].set_visible(False)
    return with_legend(figure)
