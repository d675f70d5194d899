"""Where and when each agent polled, against where the worst voltage was."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridsense_bench.analysis.methods import series_by_label
from gridsense_bench.analysis.scores import RETURN
from gridsense_bench.core.style import BLUE, ORANGE
from gridsense_bench.report.figures import panels
from gridsense_bench.report.figures.panels import Sources, shortened, with_legend, wrapped
from gridsense_bench.results.experiment import Group
from gridsense_bench.results.table import stored_runs

_MOST_ROUNDS = 2000  # more marks than this only fill the same pixels
_MARK: dict[str, Any] = {"marker": "s", "linestyle": "", "markeredgewidth": 0, "rasterized": True}
_WORST: dict[str, Any] = _MARK | {"color": ORANGE, "label": "meter with the worst voltage"}
_POLLED: dict[str, Any] = _MARK | {"color": BLUE, "label": "meter polled"}


def polls_figure(sources: Sources, group: Group) -> Figure | None:
    """The first seed's episode: one chosen for its looks would mislead."""
    agents = [row for row in sources.finished(group, panels.MOST_AGENTS) if not row.published]
    if not agents:
        return None
    episodes = zip(group.seeds, stored_runs(sources.store, group, group.series[-1]), strict=True)
    seed, episode = next(pair for pair in episodes if "worst" in pair[1].arrays)
    worst = episode.arrays["worst"]
    rounds = np.arange(0, group.horizon, 1 + (group.horizon - 1) // _MOST_ROUNDS)
    dot = 1.3 if len(rounds) > 300 else 2.0
    figure, grid = panels.roomy_grid(len(agents), 2 if len(agents) == 4 else 3, 3.9, 2.5)
    for axes, agent in zip(grid, agents, strict=True):
        run = sources.store.load_run(series_by_label(group.series)[agent.label][0].key, seed)
        assert run is not None  # the summary was made from it
        actions = run.arrays["actions"]
        axes.plot(rounds, worst[rounds], markersize=4.5, **_WORST)
        times, meters = np.repeat(rounds, group.budget), actions[rounds].ravel()
        # Under a quota a slot may stay empty, and once it is spent no poll goes out.
        asked, paid = actions < len(group.meter_ids), run.arrays.get("polls", group.budget)
        spent = (asked & (paid >= asked.cumsum(axis=1).T).T)[rounds].ravel()
        axes.plot(times[spent], meters[spent], markersize=dot, **_POLLED)
        margin = 0.5 + len(group.meter_ids) / 50
        axes.set(ylabel="Meter (id)", ylim=(-margin, len(group.meter_ids) - 1 + margin))
        axes.set_title(f"{shortened(agent.label, 26)}\n{_score(agent.metric, run.summary)}")
        panels.rounds_axis(axes)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_formatter(lambda at, _: _meter_id(group, at))
        axes.grid(visible=False)
    figure.suptitle(wrapped(f"{group.title}, seed {seed}", 70))
    for mark in with_legend(figure).legends[0].get_lines():
        mark.set_markersize(4)
    return figure


def _score(metric: str, run: dict[str, Any]) -> str:
    if metric == RETURN and run.get(RETURN) is not None:
        parts = [f"return {run[RETURN]:.2f}"]
    elif metric == "discovery":
        parts = [f"{run['zones_found']} of {run['zones_violated']} zones"]
    else:
        parts = [f"capture {run['capture']:.1%}"]
    if run.get("faults") is not None:
        parts.append(f"{run['faults_found']} of {run['faults']} faults")
    if run.get("polls") is not None:
        parts.append(f"{run['polls']:,} polls")
    return ", ".join(parts)


def _meter_id(group: Group, position: float) -> str:
    inside = 0 <= position < len(group.meter_ids)
    return shortened(str(group.meter_ids[int(position)]), 14) if inside else ""
