"""Figures over an episode's rounds: the score that ranks, a quota's spending, and the paper's."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsense_bench.analysis.methods import series_by_label
from gridsense_bench.analysis.scores import RETURN
from gridsense_bench.analysis.statistics import pooled_interval
from gridsense_bench.core.style import line_styles
from gridsense_bench.report.figures import panels
from gridsense_bench.report.figures.panels import Sources, shortened, with_legend, wrapped
from gridsense_bench.results.experiment import Group
from gridsense_bench.results.published import running_total
from gridsense_bench.results.record import Record
from gridsense_bench.results.table import scored_runs
from gridsense_env.core.arrays import Floats, Ints

Curves = dict[str, Floats]  # by label, as (trainings, seeds, rounds)
Panel = tuple[Group, str, Curves]  # with the label of its axis

POWER_FACTORS = {"paper": "unity", "paper-random-pf": "random"}
_IN_PAPER = {"spectral-ucb": "spectral", "lin-ucb": "ℓ2", "farthest": "no learning"}
_DYNAMICS = {"lindistflow": "LinDistFlow", "ac": "AC"}
_POINTS = 120


def regret_figure(sources: Sources) -> Figure | None:
    """What each agent has lost so far. The curves end in the order of the ranking."""
    return _figure([_losses(sources, group) for group in sources.groups if sources.featured(group)])


def quota_figure(sources: Sources) -> Figure | None:
    shown: list[Panel] = []
    for group in sources.groups:
        spending = _having(sources.featured(group), "polls")
        shown.append((group, "Polls spent so far", _totals(sources, group, spending, "polls")))
    return _figure(shown)


def paper_figure(sources: Sources, scenario: str) -> Figure | None:
    """One of the two of Talkington et al., with the rule that needs no learning beside theirs.

    It has a row for each dynamics, a column for each agent, and a curve for each budget.
    """
    worlds = [groups for groups in sources.by_world() if groups[0].scenario == scenario]
    present = {row.label for each in worlds for group in each for row in sources.finished(group)}
    names = [name for name in _IN_PAPER if name in present]
    if not names:
        return None
    figure = Figure(figsize=(max(5.0, 3.3 * len(names)), 2.7 * len(worlds) + 0.4))
    grid = figure.subplots(len(worlds), len(names), sharey=True, squeeze=False)
    budgets = sorted({group.budget for groups in worlds for group in groups})
    styles = line_styles(f"b = {budget}" for budget in budgets)
    for row, groups in zip(grid, worlds, strict=True):
        dynamics = _DYNAMICS.get(groups[0].dynamics, groups[0].dynamics)
        for axes, name in zip(row, names, strict=True):
            for group in groups:
                own = [one for one in sources.finished(group) if one.label == name]
                curves, label = _totals(sources, group, own, "regrets"), f"b = {group.budget}"
                _draw(axes, group, curves, label=label, **styles[label])
            axes.set_title(f"{dynamics}, {_IN_PAPER[name]} ({name})")
        row[0].set_ylabel("Cumulative regret (pu)")
    figure.suptitle(f"case33bw with {POWER_FACTORS[scenario]} power factors")
    return with_legend(figure)


def _losses(sources: Sources, group: Group) -> Panel:
    rows = sources.featured(group)
    if rows[0].metric == RETURN:
        returns = _totals(sources, group, _having(rows, RETURN), "returns")
        best = next(iter(returns), "")
        behind = {label: returns[best].mean(axis=0) - own for label, own in returns.items()}
        return group, f"Return lost against {shortened(best, 16)}", behind
    if rows[0].metric == "discovery":
        return group, "Zones violated, not yet found", _totals(sources, group, rows, "missed")
    regrets = _totals(sources, group, rows, "regrets", in_percent=True)
    return group, "Regret (% of a clairvoyant's total)", regrets


def _having(rows: list[Any], column: str) -> list[Any]:
    return [row for row in rows if np.isfinite(getattr(row, column))]


def _totals(
    sources: Sources, group: Group, rows: list[Any], name: str, *, in_percent: bool = False
) -> Curves:
    """Running totals of the runs' array `name`, for the agents whose runs have one."""
    rounds, series, curves = _rounds(group), series_by_label(group.series), {}

    def total(run: Record) -> Floats:
        # In percent of the clairvoyant's total, regret ends at 1 − capture.
        percent = 100 * (1 - run.summary["capture"]) / (run.summary["regret"] or 1)
        return running_total(run, name, group.horizon, rounds) * (percent if in_percent else 1)

    for row in rows:
        trainings = (scored_runs(sources.store, group, one) for one in series[row.label])
        curves[row.label] = np.array([list(map(total, runs.values())) for runs in trainings])
    return {label: own for label, own in curves.items() if np.isfinite(own).all()}


def _draw(axes: Axes, group: Group, curves: Curves, **style: Any) -> None:
    """Each one's mean over seeds, in its 95% band."""
    rounds, bands = _rounds(group), {}
    for label, own in curves.items():
        mean = pooled_interval(own)
        bands[label] = np.column_stack([mean.value, mean.low.clip(own.min(initial=0)), mean.high])
    panels.draw_curves(axes, rounds, bands, **style | ({"marker": ""} if len(rounds) > 1 else {}))
    panels.rounds_axis(axes)


def _rounds(group: Group) -> Ints:
    return np.unique(np.linspace(1, group.horizon, _POINTS).round().astype(int))


def _figure(shown: list[Panel]) -> Figure | None:
    shown = [panel for panel in shown if panel[2]]
    if not shown:
        return None
    budgets = len({group.budget for group, _, _ in shown})
    columns = 4 if len(shown) > 4 and budgets % 4 == 0 else 2 if len(shown) == 4 else 3
    figure, grid = panels.roomy_grid(len(shown), columns, 3.9, 3.0)
    for axes, (group, quantity, curves) in zip(grid, shown, strict=True):
        _draw(axes, group, curves)
        axes.set(title=wrapped(group.title), ylabel=quantity)
    return with_legend(figure)
