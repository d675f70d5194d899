"""Figures that set agents side by side: violations exposed, and time per decision."""

from typing import Any

from matplotlib.figure import Figure

from gridsense_bench.core.style import agent_style
from gridsense_bench.report.figures.panels import (
    Sources,
    add_legend,
    draw_curve,
    draw_intervals,
    log_ticks,
    panel_grid,
    value_axis,
    wrapped,
)
from gridsense_bench.report.measures import MEASURES
from gridsense_bench.results.experiment import Group

_EXPOSED, _TIME = MEASURES["exposed"], MEASURES["time"]
_EXPOSED_LABEL = "Violation rounds exposed (%)"


def exposure_figure(sources: Sources) -> Figure | None:
    worlds = [
        groups
        for groups in sources.by_world()
        if any(agent.row.violation_rounds for agent in sources.finished(groups[0]))
    ]
    if not worlds:
        return None
    figure, panels = panel_grid(len(worlds), columns=2, size=(4.8, 3.4))
    in_legend: list[str] = []
    for axes, groups in zip(panels, worlds, strict=True):
        if len(groups) == 1:
            rows = [agent.row for agent in sources.finished(groups[0])]
            draw_intervals(axes, rows, _EXPOSED, sources.own)
            axes.set(title=wrapped(groups[0].title, 36), xlabel=_EXPOSED_LABEL, xlim=(-2, 102))
            continue
        curves = _across_budgets(sources, groups)
        for label, rows in curves.items():
            budgets, shares = [row.budget for row in rows], list(map(_EXPOSED.of, rows))
            draw_curve(axes, budgets, shares, agent_style(label), label, len(curves))
        in_legend += curves
        value_axis(axes, [group.budget for group in groups])
        axes.set_xlabel("Budget (meters a round)")
        axes.set(title=wrapped(groups[0].world_title), ylabel=_EXPOSED_LABEL, ylim=(-2, 102))
    if in_legend:
        add_legend(figure, ((label, agent_style(label)) for label in in_legend))
    return figure


def time_figure(sources: Sources) -> Figure | None:
    timed = [
        (group, rows)
        for group in (groups[-1] for groups in sources.samples())
        if (rows := [one.row for one in sources.finished(group) if one.row.decision_seconds > 0])
    ]
    if not timed:
        return None
    height = 1.0 + 0.18 * max(len(rows) for _, rows in timed)
    figure, panels = panel_grid(len(timed), columns=2, size=(4.8, height), enlarge=False)
    for axes, (group, rows) in zip(panels, timed, strict=True):
        rows.sort(key=lambda row: (row.made_for, row.decision_seconds))
        times = [_TIME.of(row)[0] for row in rows]
        axes.set(xscale="log", xlim=(min(times) / 2, max(times) * 2))
        draw_intervals(axes, rows, _TIME, sources.own)
        axes.set(title=wrapped(group.title, 36), xlabel="Time per decision (µs)")
        log_ticks(axes.xaxis)
    return figure


def _across_budgets(sources: Sources, groups: list[Group]) -> dict[str, list[Any]]:
    """Whole curves, of the agents that are shown at the lowest budget."""
    curves: dict[str, list[Any]] = {agent.label: [] for agent in sources.featured(groups[0])}
    for group in groups:
        for agent in sources.finished(group, most=None):
            if agent.label in curves:
                curves[agent.label].append(agent.row)
    return curves
