"""Every figure of a report, in the order of the page."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

from matplotlib.figure import Figure

from gridsense_bench.core.style import figure_bytes, house_style
from gridsense_bench.report.across import aggregate_measures
from gridsense_bench.report.figures.comparisons import exposure_figure, time_figure
from gridsense_bench.report.figures.curves import quota_figure, regret_figure
from gridsense_bench.report.figures.panels import FEW_CURVES, MOST_AGENTS, Sources
from gridsense_bench.report.figures.paper import POWER_FACTORS, paper_figure
from gridsense_bench.report.figures.polls import polls_figure
from gridsense_bench.report.figures.scores import (
    faults_figure,
    interval_figure,
    profile_figure,
    strengths_figure,
    sweep_figure,
    sweeps,
)
from gridsense_bench.report.measures import MEAN, Standing
from gridsense_bench.report.overview import Overview, scenarios_of
from gridsense_bench.results.store import Store

_SCREEN_PIXELS_AN_INCH = 110
_GLANCE, _ACROSS = "At a glance", "Across scenarios"  # the page gives these their own places
_MOST_AT_A_GLANCE = 3

_Planned = tuple[str, str, str, Figure | None]  # a name, a section, a caption and the figure


@dataclass(frozen=True)
class Illustration:
    name: str
    section: str
    caption: str
    width: int
    files: dict[str, bytes]  # by format


def draw_figures(store: Store, overview: Overview) -> list[Illustration]:
    pictures = []
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the name in full
        most_curves = MOST_AGENTS if overview.agents else FEW_CURVES
        sources = Sources(store, overview.groups, overview.summary, most_curves)
        for name, section, caption, figure in _figures(sources, overview):
            if figure is not None:
                files = {kind: figure_bytes(figure, kind) for kind in ("png", "pdf")}
                width = round(figure.get_figwidth() * _SCREEN_PIXELS_AN_INCH)
                pictures.append(Illustration(name, section, caption, width, files))
    return pictures


def _figures(sources: Sources, overview: Overview) -> Iterator[_Planned]:
    if overview.abilities is not None:
        caption = f"From random at the centre to a clairvoyant at the rim.{_only_few(sources)}"
        yield "strengths", _GLANCE, caption, strengths_figure(sources, overview.abilities)
    swept = sweeps(sources.groups)
    for number, (key, title, groups) in enumerate(swept, start=1):
        section = _GLANCE if overview.abilities is None and number <= _MOST_AT_A_GLANCE else _ACROSS
        caption = f"The score against {key}, on {title}." if title else f"The score against {key}."
        caption += f" Bands are 95% intervals.{_only_few(sources)}"
        yield f"sweep-{number}", section, caption, sweep_figure(sources, key, title, groups)
    if overview.abilities is not None:
        return
    glance, headlines = _ACROSS if swept else _GLANCE, overview.headlines
    if any(one.measure != MEAN for one in headlines):
        caption = "The score that ranks, best first, with 95% intervals."
        figure = interval_figure(sources, headlines, columns=1 if len(headlines) < 3 else 3)
        yield "ranking", _GLANCE, caption, figure
        glance = _ACROSS
    if overview.by_objective:
        yield from _aggregates(sources, overview, glance)
    yield from _details(sources, overview)


def _aggregates(sources: Sources, overview: Overview, section: str) -> Iterator[_Planned]:
    """Only the first goes into `section`."""
    titles = {
        "mean": "The mean score",
        "iqm": "The interquartile mean",
        "improvement": "The probability of improvement",
    }
    for name, title in titles.items():
        panels = [
            Standing(scenarios_of(rows), measure, rows)
            for rows in overview.by_objective.values()
            for measure in aggregate_measures(rows)
            if measure.column == name
        ]
        figure = interval_figure(sources, panels, columns=1)
        yield f"aggregate-{name}", section, f"{title}, with 95% intervals.", figure
        section = _ACROSS
    caption = f"Performance profiles, with 95% bands.{_only_few(sources)}"
    yield "profiles", _ACROSS, caption, profile_figure(sources, overview)


def _only_few(sources: Sources) -> str:
    crowded = any(len(sources.featured(g)) < len(sources.finished(g, None)) for g in sources.groups)
    first = "the best, the baseline and your own first"
    return f" It shows {sources.most_curves} agents: {first}." * crowded


def _details(sources: Sources, overview: Overview) -> Iterator[_Planned]:
    crowded = any(len(sources.finished(g)) < len(sources.finished(g, None)) for g in sources.groups)
    only_best = f" A panel shows its {MOST_AGENTS} best agents." if crowded else ""
    several_seeds = any(group.n_seeds > 1 for group in sources.groups)
    intervals = ", with 95% intervals." if several_seeds else "."
    if overview.experiment.figure == "paper":
        caption = f"Regret against a clairvoyant: the mean over seeds{intervals}"
        for scenario, factors in POWER_FACTORS.items():
            figure = paper_figure(sources, scenario)
            yield f"paper-{factors}-pf", "The paper's figures", caption, figure
    caption = f"What each agent has lost so far in the score that ranks{intervals} Lower is better."
    yield "regret", "Regret", caption + _only_few(sources), regret_figure(sources)
    caption = f"The share of faults found{intervals} The delay is the mean over those found."
    yield "faults", "Faults", caption, faults_figure(sources, overview)
    caption = f"How the quota was spent: the mean over seeds{intervals}{_only_few(sources)}"
    yield "quota", "Quota", caption, quota_figure(sources)
    one_budget = all(len(groups) == 1 for groups in sources.by_world())
    yield (
        "exposure",
        "Violations exposed",
        f"The share of violation rounds that polling exposed, pooled over seeds{intervals}"
        + " For a curve against the budget, give --budget several times." * one_budget
        + (only_best if one_budget else _only_few(sources)),
        exposure_figure(sources),
    )
    for number, groups in enumerate(sources.samples(), start=1):
        yield (
            f"polls-{number}",
            "Where agents polled",
            f"Each poll in the first episode, and that episode's score.{only_best}",
            polls_figure(sources, groups[0]),
        )
    yield (
        "time",
        "Time per decision",
        f"The time in act and update for one round: the median over seeds.{only_best}",
        time_figure(sources),
    )
