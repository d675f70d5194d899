"""What the report's figures share: a grid of panels, one legend, intervals and bands."""

import math
import textwrap
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from gridsense_agents import AGENTS
from gridsense_bench.analysis.methods import series_by_label
from gridsense_bench.core.style import GREY, agent_style
from gridsense_bench.report.measures import Measure
from gridsense_bench.report.rankings import in_order, sections
from gridsense_bench.report.tables import as_number, printable, rows_of
from gridsense_bench.results.experiment import UNTUNED, Group, Series
from gridsense_bench.results.record import REFERENCES
from gridsense_bench.results.store import Store

MOST_AGENTS = 16  # in one panel
FEW_CURVES = 5  # with bands, in one panel, unless the user chose the agents


@dataclass(frozen=True)
class Drawn:
    """An agent whose runs in a group all finished."""

    label: str
    series: list[Series]  # one for each training
    row: Any  # its row of the summary


@dataclass(frozen=True)
class Sources:
    """What figures are drawn from."""

    store: Store
    groups: list[Group]
    summary: pd.DataFrame
    most_curves: int = FEW_CURVES

    def finished(self, group: Group, most: int | None = MOST_AGENTS) -> list[Drawn]:
        """Best first and by default no more than a panel can show, then the references."""
        series = series_by_label(group.series)
        rows = [row for row in in_order(rows_of(self.summary, group)) if row.status == "ok"]
        agents = [row for row in rows if row.agent not in REFERENCES][:most]
        shown = agents + [row for row in rows if row.agent in REFERENCES]
        return [Drawn(row.label, series[row.label], row) for row in shown]

    @cached_property
    def own(self) -> set[str]:
        """The labels of the user's own agents."""
        labels, built_in = self.summary["label"], self.summary["agent"].isin([*AGENTS, *REFERENCES])
        return set(labels[~built_in | labels.str.endswith(UNTUNED)])

    def few(self, order: list[str]) -> list[str]:
        """Of labels that come best first, as many as one panel can tell apart, and the references.

        The best, the baseline and the user's own agents come before the others.
        """
        agents = [label for label in order if label not in REFERENCES]
        first = {*agents[:1], *self.summary["baseline"].dropna()}
        kept = sorted(agents, key=lambda one: (one not in first, one not in self.own))
        kept = kept[: self.most_curves]
        return [one for one in agents if one in kept] + [one for one in order if one in REFERENCES]

    def featured(self, group: Group) -> list[Drawn]:
        agents = {agent.label: agent for agent in self.finished(group, None)}
        return [agents[label] for label in self.few(list(agents))]

    def samples(self) -> list[list[Group]]:
        """As `by_world`, but with only the first point of each sweep."""
        worlds: dict[tuple[str, str, int], list[Group]] = {}
        for at, groups in enumerate(self.by_world()):
            is_swept = groups[0].sweep.keys() - {"budget"}
            worlds.setdefault((groups[0].name, groups[0].family, -1 if is_swept else at), groups)
        return list(worlds.values())

    def by_world(self) -> list[list[Group]]:
        """Groups that differ only in their budget, in its order."""
        worlds: dict[tuple[str, int], list[Group]] = {}
        for group in sorted(self.groups, key=lambda group: group.budget):
            worlds.setdefault((group.world_title, group.horizon), []).append(group)
        return sorted(worlds.values(), key=lambda groups: self.groups.index(groups[0]))


def shortened(name: str, most: int = 44) -> str:
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-most // 2 :]}"


def wrapped(title: str, width: int = 46) -> str:
    return textwrap.fill(printable(title), width, max_lines=3, placeholder=" …")


def panel_grid(
    count: int, *, columns: int, size: tuple[float, float], enlarge: bool = True
) -> tuple[Figure, list[Axes]]:
    """`size` is one panel's, in inches. A lone panel is drawn larger."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    width, height = (size[0] * 1.7, size[1] * 1.4) if count == 1 and enlarge else size
    figure = Figure(figsize=(width * columns, height * rows + 0.3))
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def add_legend(figure: Figure, entries: Iterable[tuple[str, dict[str, Any]]]) -> None:
    """Below the panels, in as many columns as fit. The figure grows to make room."""
    styles = dict(entries)
    names = [shortened(name) for name in styles]
    width, height = figure.get_size_inches()
    columns = max(1, int(width / (0.8 + 0.075 * max(map(len, names)))))
    figure.set_size_inches(width, height + 0.2 * math.ceil(len(names) / columns))
    handles = [Line2D([], [], **style) for style in styles.values()]
    figure.legend(handles, names, loc="outside lower center", ncols=columns)


def log_ticks(axis: Any) -> None:
    """Plain numbers: matplotlib's own labels for a log axis need its mathematical text."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def value_axis(axes: Axes, values: Sequence[float]) -> None:
    """Ticks at these ascending values, on a log scale if they grow by factors."""
    if values[0] > 0 and values[-1] > min(2 * len(values), 16) * values[0]:
        axes.set_xscale("log")
        axes.minorticks_off()
    ticks = values[:: 1 + len(values) // 12]
    axes.set_xticks(ticks, [f"{value:,g}" for value in ticks])


def draw_intervals(axes: Axes, rows: Sequence[Any], measure: Measure, own: Container[str]) -> None:
    """A line for each row, with its value at the right. The user's `own` agents are in bold."""
    headings, decimals = sections(rows), measure.decimals(rows)
    places = [at + sum(start <= at for start in headings) for at in range(len(rows))]
    value, low, high = np.array(list(map(measure.of, rows)), dtype=float).T
    colours = [agent_style(row.label)["color"] for row in rows]
    axes.hlines(places, low, high, colors=colours)
    axes.scatter(value, places, c=colours, s=12)
    axes.set_yticks(places, [shortened(row.label, 24) for row in rows])
    axes.set(ylim=(places[-1] + 0.5, -0.5), xlabel=wrapped(measure.label, 34))
    beside = axes.get_yaxis_transform()
    for place, row, name in zip(places, rows, axes.get_yticklabels(), strict=True):
        name.set_fontweight("bold" if row.label in own else "normal")
        written = as_number(measure.cell(row, decimals)).value
        axes.text(1.02, place, written, transform=beside, va="center")
    for start, heading in headings.items():
        above = places[start] - 0.9
        axes.text(0.02, above, heading, transform=beside, va="center", size=7.5, color=GREY)


def draw_curve(
    axes: Axes, places: Any, scores: Any, style: dict[str, Any], label: str, among: int
) -> None:
    """`scores` holds (value, low, high) for each place. The panel has `among` curves in all."""
    value, low, high = np.transpose(scores)
    axes.plot(places, value, **style)
    if label not in REFERENCES:
        opacity = min(0.14, 0.7 / among)  # so that a pile of bands does not hide the lines
        axes.fill_between(places, low, high, color=style["color"], alpha=opacity, linewidth=0)
