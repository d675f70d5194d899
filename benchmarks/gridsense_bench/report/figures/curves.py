"""Figures over an episode's rounds: the score that ranks, and how a quota was spent."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridsense_bench.analysis.scores import RETURN
from gridsense_bench.analysis.statistics import pooled_interval
from gridsense_bench.core.style import agent_style
from gridsense_bench.report.figures.panels import (
    Drawn,
    Sources,
    add_legend,
    draw_curve,
    panel_grid,
    shortened,
    wrapped,
)
from gridsense_bench.results.experiment import Group
from gridsense_bench.results.published import running_total
from gridsense_bench.results.record import Record
from gridsense_bench.results.table import scored_runs
from gridsense_env.core.arrays import Floats, Ints

Curves = dict[str, Floats]  # by label, as (trainings, seeds, rounds)
Panel = tuple[Group, str, Curves]  # with the label of its axis

_POINTS = 120


def regret_figure(sources: Sources) -> Figure | None:
    """What each agent has lost so far. The curves end in the order of the ranking."""
    return _figure([_losses(sources, group) for group in sources.groups if sources.featured(group)])


def quota_figure(sources: Sources) -> Figure | None:
    panels: list[Panel] = []
    for group in sources.groups:
        spending = _having(sources.featured(group), "polls")
        panels.append((group, "Polls spent so far", totals(sources, group, spending, "polls")))
    return _figure(panels)


def _losses(sources: Sources, group: Group) -> Panel:
    agents = sources.featured(group)
    if agents[0].row.metric == RETURN:
        returns = totals(sources, group, _having(agents, RETURN), "returns")
        best = next(iter(returns), "")
        behind = {label: returns[best].mean(axis=0) - own for label, own in returns.items()}
        return group, f"Return lost against {shortened(best, 16)}", behind
    if agents[0].row.metric == "discovery":
        return group, "Zones violated, not yet found", totals(sources, group, agents, "missed")
    regrets = totals(sources, group, agents, "regrets", _in_percent)
    return group, "Regret (% of a clairvoyant's total)", regrets


def _having(agents: list[Drawn], column: str) -> list[Drawn]:
    return [agent for agent in agents if np.isfinite(getattr(agent.row, column))]


def _in_percent(run: Record) -> float:
    """From pu to percent of the clairvoyant's total. Regret then ends at 1 − capture."""
    return float(100 * (1 - run.summary["capture"]) / (run.summary["regret"] or 1))


def totals(
    sources: Sources,
    group: Group,
    agents: list[Drawn],
    name: str,
    factor: Callable[[Record], float] = lambda _: 1,
) -> Curves:
    """Running totals of the runs' array `name`, for the agents whose runs have one."""
    rounds, curves = _rounds(group), {}
    for agent in agents:
        runs = [scored_runs(sources.store, group, series).values() for series in agent.series]
        own = [
            [factor(r) * running_total(r, name, group.horizon, rounds) for r in of] for of in runs
        ]
        if np.isfinite(own).all():
            curves[agent.label] = np.array(own)
    return curves


def draw_total(
    axes: Axes, group: Group, label: str, curves: Floats, style: dict[str, Any], *, among: int
) -> None:
    """The mean over seeds, in its 95% band. The panel holds `among` curves in all."""
    mean, rounds = pooled_interval(curves), _rounds(group)
    low = np.maximum(mean.low, curves.min(initial=0))
    style = style | ({"marker": ""} if len(rounds) > 1 else {})
    draw_curve(axes, rounds, np.array([mean.value, low, mean.high]).T, style, label, among)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel("Time (rounds)")


def _rounds(group: Group) -> Ints:
    return np.unique(np.linspace(1, group.horizon, _POINTS).round().astype(int))


def _figure(panels: list[Panel]) -> Figure | None:
    panels = [panel for panel in panels if panel[2]]
    if not panels:
        return None
    budgets = len({group.budget for group, _, _ in panels})
    columns = 4 if len(panels) > 4 and budgets % 4 == 0 else 2 if len(panels) == 4 else 3
    figure, grid = panel_grid(len(panels), columns=columns, size=(3.9, 3.0))
    for axes, (group, quantity, curves) in zip(grid, panels, strict=True):
        for label, own in curves.items():
            draw_total(axes, group, label, own, agent_style(label), among=len(curves))
        axes.set(title=wrapped(group.title), ylabel=quantity)
    drawn = (label for _, _, curves in panels for label in curves)
    add_legend(figure, ((label, agent_style(label) | {"marker": ""}) for label in drawn))
    return figure
