"""What the report's figures share: a grid of panels, one legend, intervals and bands."""

import math
import textwrap
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridsense_agents import AGENTS
from gridsense_bench.core.style import GREY, agent_style
from gridsense_bench.report.measures import Measure
from gridsense_bench.report.rankings import in_order, sections
from gridsense_bench.report.tables import as_number, printable, rows_of
from gridsense_bench.results.experiment import UNTUNED, Group
from gridsense_bench.results.record import REFERENCES
from gridsense_bench.results.store import Store

MOST_AGENTS = 16  # in one panel
FEW_CURVES = 5  # with bands, in one panel, unless the user chose the agents


@dataclass(frozen=True)
class Sources:
    """What figures are drawn from."""

    store: Store
    groups: list[Group]
    summary: pd.DataFrame
    most_curves: int = FEW_CURVES

    def finished(self, group: Group, most: int | None = None) -> list[Any]:
        """The summary's rows of the `most` best agents whose runs all finished, and references."""
        rows = [row for row in in_order(rows_of(self.summary, group)) if row.status == "ok"]
        agents = [row for row in rows if row.agent not in REFERENCES][:most]
        return agents + [row for row in rows if row.agent in REFERENCES]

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

    def featured(self, group: Group) -> list[Any]:
        rows = {row.label: row for row in self.finished(group)}
        return [rows[label] for label in self.few(list(rows))]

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


def panel_grid(count: int, columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """`width` and `height` are one panel's, in inches."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns, height * rows + 0.3))
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def roomy_grid(count: int, columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """A lone panel is drawn larger."""
    wider, taller = (1.7, 1.4) if count == 1 else (1, 1)
    return panel_grid(count, columns, width * wider, height * taller)


def with_legend(figure: Figure) -> Figure:
    """Of all its lines, below the panels, in as many columns as fit. The figure grows for it."""
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    if names := list(map(shortened, lines)):
        width, height = figure.get_size_inches()
        columns = max(1, int(width / (0.8 + 0.075 * max(map(len, names)))))
        figure.set_size_inches(width, height + 0.2 * math.ceil(len(names) / columns))
        figure.legend(lines.values(), names, loc="outside lower center", ncols=columns)
    return figure


def rounds_axis(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel("Time (rounds)")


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


def draw_curves(axes: Axes, places: Any, curves: Mapping[str, Any], **style: Any) -> None:
    """Each agent's curve holds (value, low, high) for each place. `style` overrides its own."""
    for label, scores in curves.items():
        value, low, high = np.transpose(scores)
        own = {"label": label, **agent_style(label), **style}
        axes.plot(places, value, **own)
        if label not in REFERENCES:
            opacity = min(0.14, 0.7 / len(curves))  # so that a pile of bands hides no line
            axes.fill_between(places, low, high, color=own["color"], alpha=opacity, lw=0)
