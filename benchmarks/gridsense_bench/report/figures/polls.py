"""Where and when each agent polled, against where the worst voltage was."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridsense_bench.analysis.scores import RETURN
from gridsense_bench.core.style import BLUE, ORANGE
from gridsense_bench.report.figures.panels import (
    Sources,
    add_legend,
    panel_grid,
    shortened,
    wrapped,
)
from gridsense_bench.results.experiment import Group
from gridsense_bench.results.table import stored_runs

_MOST_ROUNDS = 2000  # more marks than this only fill the same pixels
_WORST: dict[str, Any] = {"color": ORANGE, "marker": "s", "linestyle": "", "markeredgewidth": 0}
_POLLED: dict[str, Any] = _WORST | {"color": BLUE}


def polls_figure(sources: Sources, group: Group) -> Figure | None:
    """The first seed's episode: one chosen for its looks would mislead."""
    agents = [one for one in sources.finished(group) if not one.row.published]
    if not agents:
        return None
    episodes = zip(group.seeds, stored_runs(sources.store, group, group.series[-1]), strict=True)
    seed, episode = next(pair for pair in episodes if "worst" in pair[1].arrays)
    worst = episode.arrays["worst"]
    rounds = np.arange(0, group.horizon, 1 + (group.horizon - 1) // _MOST_ROUNDS)
    dot = 1.3 if len(rounds) > 300 else 2.0
    figure, panels = panel_grid(len(agents), columns=2 if len(agents) == 4 else 3, size=(3.9, 2.5))
    for axes, agent in zip(panels, agents, strict=True):
        run = sources.store.load_run(agent.series[0].key, seed)
        assert run is not None  # the summary was made from it
        actions = run.arrays["actions"]
        axes.plot(rounds, worst[rounds], markersize=4.5, rasterized=True, **_WORST)
        times, meters = np.repeat(rounds, group.budget), actions[rounds].ravel()
        # Under a quota a slot may stay empty, and once it is spent no poll goes out.
        asked, paid = actions < len(group.meter_ids), run.arrays.get("polls", group.budget)
        spent = (asked & (paid >= asked.cumsum(axis=1).T).T)[rounds].ravel()
        axes.plot(times[spent], meters[spent], markersize=dot, rasterized=True, **_POLLED)
        margin = 0.5 + len(group.meter_ids) / 50
        axes.set(xlabel="Time (rounds)", ylabel="Meter (id)")
        axes.set_ylim(-margin, len(group.meter_ids) - 1 + margin)
        axes.set_title(f"{shortened(agent.label, 26)}\n{_score(agent.row.metric, run.summary)}")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda at, _: _meter_id(group, at)))
        axes.grid(visible=False)
    figure.suptitle(wrapped(f"{group.title}, seed {seed}", 70))
    add_legend(figure, [("meter with the worst voltage", _WORST), ("meter polled", _POLLED)])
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
