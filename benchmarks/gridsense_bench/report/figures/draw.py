"""Every figure of a report, in the order of the page."""

from collections.abc import Iterator
from dataclasses import dataclass

from matplotlib.figure import Figure

from gridsense_bench.core.style import figure_bytes, house_style
from gridsense_bench.report.across import aggregate_measures
from gridsense_bench.report.figures import curves, scores
from gridsense_bench.report.figures.panels import FEW_CURVES, MOST_AGENTS, Sources
from gridsense_bench.report.figures.polls import polls_figure
from gridsense_bench.report.measures import MEAN, Standing
from gridsense_bench.report.overview import Overview, scenarios_of
from gridsense_bench.results.store import Store

_SCREEN_PIXELS_AN_INCH = 110
_GLANCE, _ACROSS = "At a glance", "Across scenarios"  # the page gives these their own places
_MOST_AT_A_GLANCE = 3
_AGGREGATES = {
    "mean": "The mean score",
    "iqm": "The interquartile mean",
    "improvement": "The probability of improvement",
}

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
    with house_style():
        most_curves = MOST_AGENTS if overview.agents else FEW_CURVES
        sources = Sources(store, overview.groups, overview.summary, most_curves)
        for name, section, caption, figure in _figures(sources, overview):
            if figure is not None:
                files = {kind: figure_bytes(figure, kind) for kind in ("png", "pdf")}
                width = round(figure.get_figwidth() * _SCREEN_PIXELS_AN_INCH)
                pictures.append(Illustration(name, section, caption, width, files))
    return pictures


def _figures(sources: Sources, overview: Overview) -> Iterator[_Planned]:
    few, abilities = _only_few(sources), overview.abilities
    if abilities is not None:
        caption = f"From random at the centre to a clairvoyant at the rim.{few}"
        yield "strengths", _GLANCE, caption, scores.strengths_figure(sources, abilities)
    swept = scores.sweeps(sources.groups)
    for number, (key, title, groups) in enumerate(swept, start=1):
        section = _GLANCE if abilities is None and number <= _MOST_AT_A_GLANCE else _ACROSS
        caption = f"The score against {key}, on {title}." if title else f"The score against {key}."
        caption += f" Bands are 95% intervals.{few}"
        yield f"sweep-{number}", section, caption, scores.sweep_figure(sources, key, title, groups)
    if abilities is not None:
        return
    section, headlines = _ACROSS if swept else _GLANCE, overview.headlines
    if any(one.measure != MEAN for one in headlines):
        figure = scores.interval_figure(sources, headlines, columns=1 if len(headlines) < 3 else 3)
        yield "ranking", _GLANCE, "The score that ranks, best first, with 95% intervals.", figure
        section = _ACROSS
    aggregates = [
        Standing(scenarios_of(rows), measure, rows)
        for rows in overview.by_objective.values()
        for measure in aggregate_measures(rows)
    ]
    for name, title in _AGGREGATES.items():
        own = [one for one in aggregates if one.measure.column == name]
        figure = scores.interval_figure(sources, own, columns=1)
        yield f"aggregate-{name}", section, f"{title}, with 95% intervals.", figure
        section = _ACROSS  # only the first may stand at a glance
    if aggregates:
        caption = f"Performance profiles, with 95% bands.{few}"
        yield "profiles", _ACROSS, caption, scores.profile_figure(sources, overview)
    yield from _details(sources, overview, few)


def _only_few(sources: Sources) -> str:
    crowded = any(len(sources.featured(g)) < len(sources.finished(g)) for g in sources.groups)
    first = "the best, the baseline and your own first"
    return f" It shows {sources.most_curves} agents: {first}." * crowded


def _details(sources: Sources, overview: Overview, few: str) -> Iterator[_Planned]:
    groups = sources.groups
    crowded = any(len(sources.finished(g, MOST_AGENTS)) < len(sources.finished(g)) for g in groups)
    best = f" A panel shows its {MOST_AGENTS} best agents." * crowded
    intervals = ", with 95% intervals." if any(group.n_seeds > 1 for group in groups) else "."
    if overview.experiment.figure == "paper":
        caption = f"Regret against a clairvoyant: the mean over seeds{intervals}"
        for scenario, factors in curves.POWER_FACTORS.items():
            figure = curves.paper_figure(sources, scenario)
            yield f"paper-{factors}-pf", "The paper's figures", caption, figure
    caption = f"What each agent has lost so far in the score that ranks{intervals} Lower is better."
    yield "regret", "Regret", caption + few, curves.regret_figure(sources)
    caption = f"The share of faults found{intervals} The delay is the mean over those found."
    yield "faults", "Faults", caption, scores.faults_figure(sources, overview)
    caption = f"How the quota was spent: the mean over seeds{intervals}{few}"
    yield "quota", "Quota", caption, curves.quota_figure(sources)
    caption = f"The share of violation rounds that polling exposed, pooled over seeds{intervals}"
    advice = f" For a curve against the budget, give --budget several times.{best}"
    caption += advice if len(sources.by_world()) == len(groups) else few
    yield "exposure", "Violations exposed", caption, scores.exposure_figure(sources)
    caption = f"Each poll in the first episode, and that episode's score.{best}"
    for number, (group, *_) in enumerate(sources.samples(), start=1):
        yield f"polls-{number}", "Where agents polled", caption, polls_figure(sources, group)
    caption = f"The time in act and update for one round: the median over seeds.{best}"
    yield "time", "Time per decision", caption, scores.time_figure(sources)
