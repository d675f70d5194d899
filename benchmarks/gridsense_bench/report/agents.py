"""A line for each agent of a report, which says what it does."""

from gridsense_agents import AGENTS
from gridsense_bench.analysis.methods import series_by_label
from gridsense_bench.contenders.base import first_line
from gridsense_bench.report.overview import Overview
from gridsense_bench.report.rankings import in_order
from gridsense_bench.report.tables import printable
from gridsense_bench.results.experiment import Series
from gridsense_bench.results.record import BEST_FIXED, ONE_ROUND_LATE

_REFERENCES = {
    BEST_FIXED: "Each episode's best fixed set of meters, chosen in hindsight.",
    ONE_ROUND_LATE: "Sees every true voltage of the round before, and polls the worst of them.",
}
_UNDESCRIBED = (
    "Your own agent. The first line of its class's docstring, if it has one, stands here."
)


def agent_lines(overview: Overview) -> dict[str, str]:
    """By label, in the order of the ranking."""
    series = {
        label: trainings[0]
        for group in overview.groups
        for label, trainings in series_by_label(group.series).items()
    }
    return {printable(row.label): _about(series[row.label]) for row in in_order(overview.summary)}


def _about(series: Series) -> str:
    """A folder that recorded no line still gets one for a built-in agent."""
    built_in = first_line(AGENTS[series.agent].__doc__) if series.agent in AGENTS else ""
    line = series.about or built_in or _REFERENCES.get(series.agent, _UNDESCRIBED)
    return printable(line.replace("`", ""))
