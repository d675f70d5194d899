"""The two figures of Talkington et al., with the rule that needs no learning beside them."""

from matplotlib.figure import Figure

from gridsense_bench.core.style import line_styles
from gridsense_bench.report.figures.curves import draw_total, totals
from gridsense_bench.report.figures.panels import Sources, add_legend

POWER_FACTORS = {"paper": "unity", "paper-random-pf": "random"}
_COLUMNS = {
    "spectral-ucb": "spectral (spectral-ucb)",
    "lin-ucb": "ℓ2 (lin-ucb)",
    "farthest": "no learning (farthest)",
}
_DYNAMICS = {"lindistflow": "LinDistFlow", "ac": "AC"}


def paper_figure(sources: Sources, scenario: str) -> Figure | None:
    """A row for each dynamics, a column for each agent, and a curve for each budget."""
    worlds = [groups for groups in sources.by_world() if groups[0].scenario == scenario]
    present = {
        one.label for groups in worlds for group in groups for one in sources.finished(group)
    }
    names = [name for name in _COLUMNS if name in present]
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
                agents = [agent for agent in sources.finished(group) if agent.label == name]
                for curves in totals(sources, group, agents, "regrets").values():
                    style = styles[f"b = {group.budget}"]
                    draw_total(axes, group, name, curves, style, among=len(groups))
            axes.set_title(f"{dynamics}, {_COLUMNS[name]}")
        row[0].set_ylabel("Cumulative regret (pu)")
    figure.suptitle(f"case33bw with {POWER_FACTORS[scenario]} power factors")
    add_legend(figure, ((name, style | {"marker": ""}) for name, style in styles.items()))
    return figure
