"""Figures of the score that ranks: with intervals, against a swept setting, and as profiles."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsense_bench.analysis.aggregates import performance_profiles
from gridsense_bench.core.style import agent_style
from gridsense_bench.report.figures.panels import (
    Sources,
    add_legend,
    draw_curve,
    draw_intervals,
    panel_grid,
    shortened,
    value_axis,
    wrapped,
)
from gridsense_bench.report.measures import MEASURES, SCORES, Measure, Standing
from gridsense_bench.report.overview import Overview, scenarios_of
from gridsense_bench.results.experiment import Group
from gridsense_bench.results.record import REFERENCES
from gridsense_env.core.arrays import Floats

WIDTH = 4.2  # inches, at which a phone can still read it
MOST_ROWS = 40


def faults_figure(sources: Sources, overview: Overview) -> Figure | None:
    measures = MEASURES["faults"], MEASURES["fault-delay"]
    panels = [one._replace(measure=measure) for one in overview.scenarios for measure in measures]
    return interval_figure(sources, panels, columns=2)


def interval_figure(sources: Sources, panels: list[Standing], *, columns: int) -> Figure | None:
    """Without the rows and panels that have no value."""
    shown = [
        (title, measure, kept[:MOST_ROWS])
        for title, measure, rows in panels
        if (kept := [row for row in rows if pd.notna(measure.of(row)[0])])
    ]
    if not shown:
        return None
    size = (WIDTH, 0.9 + 0.2 * max(len(rows) for _, _, rows in shown))
    figure, grid = panel_grid(len(shown), columns=columns, size=size, enlarge=False)
    for axes, (title, measure, rows) in zip(grid, shown, strict=True):
        draw_intervals(axes, rows, measure, sources.own)
        axes.set_title(wrapped(title, 30))
        if measure.column == "improvement":
            axes.axvline(50, color="black", linewidth=0.8)
    return figure


def profile_figure(sources: Sources, overview: Overview) -> Figure:
    levels = np.linspace(0, 0.999, 200)
    profiles, in_legend = performance_profiles(overview.runs, levels.tolist()), {}
    count = len(overview.by_objective)
    figure, panels = panel_grid(count, columns=1, size=(WIDTH, 2.8), enlarge=False)
    for axes, (objective, rows) in zip(panels, overview.by_objective.items(), strict=True):
        shown = sources.few([row.label for row in rows])
        own = profiles[(profiles["objective"] == objective) & profiles["label"].isin(shown)]
        for label in shown:
            curve = own[own["label"] == label][["share", "share_low", "share_high"]].to_numpy()
            in_legend[label] = agent_style(label) | {"marker": ""}
            draw_curve(axes, 100 * levels, 100 * curve, in_legend[label], label, len(shown))
        start = 100 * own[own["share"] < 0.99]["threshold"].min()
        axes.set(title=scenarios_of(rows), xlabel="Score (%)", ylabel="Episodes above it (%)")
        axes.set(xlim=(max(0, np.nan_to_num(start) - 5), 100), ylim=(0, 102))
    add_legend(figure, in_legend.items())
    return figure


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
    if all(type(group.sweep[key]) in (int, float) for group in groups):
        groups = sorted(groups, key=lambda group: group.sweep[key])
    points = [{one.label: one.row for one in sources.finished(group, None)} for group in groups]
    rows = [row for at in points for row in at.values()]
    if not rows:
        return None

    def curve(label: str, measure: Measure | None = None) -> Floats:
        own = (at.get(label) for at in points)
        return np.array([(measure or SCORES[r.metric]).of(r) if r else [np.nan] * 3 for r in own])

    labels = dict.fromkeys(row.label for row in rows)
    order = sorted(labels, key=lambda label: -np.nansum(curve(label)[:, 0]))
    shown = [label for label in sources.few(order) if np.isfinite(curve(label)[:, 0]).any()]
    scores = " or ".join(dict.fromkeys(SCORES[row.metric].label for row in rows))
    measures: dict[str, Measure | None] = {scores: None}
    if any(row.fault_discovery >= 0 for row in rows):
        measures[MEASURES["faults"].label] = MEASURES["faults"]
    figure, panels = panel_grid(len(measures), columns=1, size=(WIDTH, 2.8), enlarge=False)
    for axes, (quantity, measure) in zip(panels, measures.items(), strict=True):
        places = _places(axes, [group.sweep[key] for group in groups], groups, key)
        for label in shown:
            draw_curve(axes, places, curve(label, measure), agent_style(label), label, len(shown))
        axes.set(title=wrapped(groups[0].name or title), xlabel=key, ylabel=quantity)
    if shown:
        add_legend(figure, ((label, agent_style(label)) for label in shown))
    return figure


def _places(axes: Axes, values: list[Any], groups: list[Group], key: str) -> Sequence[float]:
    """Numbers stand at their value, and anything else in the order given."""
    if all(type(value) in (int, float) for value in values):
        value_axis(axes, values)
        return values
    texts = [shortened(one if isinstance(one, str) else json.dumps(one), 30) for one in values]
    if key == "feeder":
        texts = [f"{t}\n{len(g.meter_ids):,} meters" for t, g in zip(texts, groups, strict=True)]
    long = sum(map(len, texts)) > 40
    slant: dict[str, Any] = {"rotation": 25, "ha": "right", "size": 7.5} if long else {}
    axes.set_xticks(range(len(values)), texts, **slant)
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
        axes.plot(angles, radii, **agent_style(label))
    axes.set_xticks(angles[:-1], [shortened(name, 16) for name in names])
    axes.set_yticks([0.25, 0.5, 0.75, 1], ["", "50%", "", "100%"], color="grey")
    axes.set(ylim=(0, 1), rlabel_position=180 / len(names))
    axes.tick_params(axis="x", pad=10)
    axes.spines["polar"].set_visible(False)
    add_legend(figure, ((label, agent_style(label)) for label in shown))
    return figure
