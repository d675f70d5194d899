"""Plays the hand-ins and the thresholds' agents on the same episodes, and fills the mark book."""

import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsense_agents import AGENTS
from gridsense_bench.analysis.methods import Method
from gridsense_bench.analysis.scores import RETURN
from gridsense_bench.analysis.statistics import beats, mean_interval, rank_ranges
from gridsense_bench.contenders.contender import Contender, contenders
from gridsense_bench.core.progress import progress_bar
from gridsense_bench.results.record import NO_READINGS, Record
from gridsense_bench.running.apart import Played, play_apart
from gridsense_bench.running.resume import Execution
from gridsense_bench.scoring.play import play_run
from gridsense_bench.scoring.truth import read_truth
from gridsense_bench.workflows.course import COURSE
from gridsense_bench.workflows.mark.choose import NO_AGENT, ChosenAgent, choose_agent
from gridsense_bench.workflows.mark.collect import Collection, HandIn
from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import ArgumentError, MissingKnowledgeError
from gridsense_env.polling.objective import objective_named
from gridsense_env.polling.problem import Problem
from gridsense_env.world import World

FAIL, ERROR = "fail", "error"
_COMPARED_EPISODES = 2  # of polls, to tell whose play is another's
_CONSTANT_SHARE = 0.9  # of all rounds spent on one set of meters


@dataclass(frozen=True)
class MarkBook:
    marks: pd.DataFrame  # a row for each student
    files: pd.DataFrame  # a row for each file
    logs: list[bytes]  # in the order of `marks`
    thresholds: Mapping[str, str]  # each mark's agent, from the lowest mark up
    rival_scores: dict[str, float]  # by mark
    metric: str
    episodes: int

    @property
    def metric_name(self) -> str:
        return self.metric.replace("_", " ")

    def written(self, score: float, sign: str = "") -> str:
        """A return as it is, and a share in percent. A lead, which has a sign, is in points."""
        if self.metric == RETURN:
            return f"{score:{sign}.3f}"
        return f"{100 * score:{sign}.1f}" + "%" * (not sign)


def usual_thresholds(problem: Problem) -> list[str]:
    """Where polls have a quota or a cost, a distinction takes planning."""
    searching = objective_named(problem.objective).counts_zones
    good, best = ("patrol", "scout") if searching else ("spectral-ucb(exploration=1)", "kalman")
    if problem.quota is not None or problem.switch_cost:
        good = f"{best}(lookahead=False)"
    return ["pass=static", f"merit={good}", f"distinction={best}"]


def mark_folder(
    source: Path,
    world: World,
    thresholds: Mapping[str, str],
    seeds: range,
    execution: Execution,
    *,
    out: Path,
) -> MarkBook:
    with tempfile.TemporaryDirectory(prefix="gridsense-", ignore_cleanup_errors=True) as scratch:
        collection = Collection(source, Path(scratch), skip=out)
        choices = [choose_agent(hand_in) for hand_in in collection.hand_ins]
        with suppress(MissingKnowledgeError):
            world.problem.history()  # once, for every process
        rivals = _rival_scores(world, thresholds, seeds, execution)
        agents = [choice.contender for choice in choices if choice]
        playing = iter(_play(world, agents, seeds, execution, "Hand-ins"))
        runs = [next(playing) if choice else Played() for choice in choices]

    metric, episodes = _metric(world), len(next(iter(rivals.values())))
    rows = list(map(_identity, collection.hand_ins, choices, runs))
    finished = [at for at, row in enumerate(rows) if not row["error"]]
    scores = [_scores(world, runs[at]) for at in finished]
    ranks = rank_ranges(beats(np.column_stack(scores))) if scores else []
    plays = {at: _polls(runs[at].records) for at in finished}
    known = _known_plays(world, seeds) if finished else []
    for at, own, (best, worst) in zip(finished, scores, ranks, strict=True):
        alike = [
            rows[other]["student"] for other in plays.keys() - {at} if plays[other] == plays[at]
        ]
        alike = sorted(alike) + [name for name, polls in known if polls == plays[at]]
        rows[at] |= _standing(own, rivals, metric, constant=_is_constant(runs[at]))
        rows[at] |= {"rank": best, "worst_rank": worst, "same_play_as": "; ".join(alike)}

    leads = [f"{mark}_{part}" for mark in rivals for part in ("met", "lead", "low", "high")]
    columns = [
        *("student", "id", "mark", metric, f"{metric}_low", f"{metric}_high", "rank", "worst_rank"),
        *(*leads, "constant", "same_play_as", "uses_built_in", "file", "class", "error", "notes"),
    ]
    marks = pd.DataFrame(rows, columns=columns).astype({"rank": "Int64", "worst_rank": "Int64"})
    files = pd.DataFrame(map(asdict, collection.account), columns=["file", "student", "use"])
    means = {mark: float(theirs.mean()) for mark, theirs in rivals.items()}
    return MarkBook(marks, files, list(map(_log, runs)), thresholds, means, metric, episodes)


def _play(
    world: World, agents: Sequence[Contender], seeds: range, execution: Execution, title: str
) -> list[Played]:
    with progress_bar(shown=execution.progress, transient=True) as bar:
        runs = play_apart(world, agents, seeds, execution)
        return list(bar.track(runs, len(agents), description=title))


def _rival_scores(
    world: World, thresholds: Mapping[str, str], seeds: range, execution: Execution
) -> dict[str, Floats]:
    agents = [one for agent in thresholds.values() for one in contenders(agent)]
    if len(agents) != len(thresholds):
        raise ArgumentError("A --threshold takes one agent, not a pattern. Name one file.")
    runs = _play(world, agents, seeds, Execution(jobs=execution.jobs, progress=True), "Thresholds")
    scores = {}
    for (mark, agent), played in zip(thresholds.items(), runs, strict=True):
        if error := _error(played):
            raise ArgumentError(f"{agent} cannot play. {error} Give other --threshold options.")
        scores[mark] = _scores(world, played)
        if len(scores[mark]) < 2 or np.isnan(scores[mark]).any():
            raise ArgumentError(
                "These episodes cannot tell agents apart: it takes two with readings, and under "
                "discovery one with a violation. Give more --seeds, or narrower limits."
            )
    return scores


def _identity(hand_in: HandIn, choice: ChosenAgent | None, played: Played) -> dict[str, Any]:
    return {
        "student": hand_in.student,
        "id": hand_in.id,
        "mark": ERROR,
        "file": choice.file if choice else "",
        "class": choice.class_name if choice else "",
        "uses_built_in": choice and choice.uses_built_in,
        "same_play_as": "",
        "error": _error(played) if choice else " ".join([*hand_in.notes, NO_AGENT]),
        "notes": " ".join(hand_in.notes) if choice else "",
    }


def _error(played: Played) -> str:
    """It counts episodes, and names no seed: the student reads it."""
    for episode, record in enumerate(played.records, 1):
        if record.status != "ok" and record.summary["error"] != NO_READINGS:
            reached = record.summary.get("failed_round")
            when = "at the start" if reached is None else f"round {reached + 1}"
            error = record.summary["error"]
            advice = " It needs more than --memory allows." * ("MemoryError" in error)
            return f"Episode {episode}, {when}: {error}{advice}"
    return ""


def _metric(world: World) -> str:
    return objective_named(world.problem.objective).ranking(world.problem.switch_cost).metric


def _scores(world: World, played: Played) -> Floats:
    runs = pd.DataFrame([record.summary for record in played.records if record.status == "ok"])
    if runs.empty:
        return np.empty(0)
    return np.ravel(Method("", [runs]).scores(_metric(world)))


def _standing(
    scores: Floats, rivals: Mapping[str, Floats], metric: str, *, constant: bool
) -> dict[str, Any]:
    """The mark is the last of an unbroken run of thresholds met."""
    row: dict[str, Any] = {"mark": FAIL, "constant": constant}
    row |= mean_interval(scores).columns(metric, *(() if metric == RETURN else (0, 1)))
    climbing = not constant
    for mark, theirs in rivals.items():
        lead = mean_interval(scores - theirs)
        numbers = lead.columns(mark, *(() if metric == RETURN else (-1, 1)))
        row |= numbers | {f"{mark}_lead": numbers[mark]}
        row[f"{mark}_met"] = met = bool(lead.positive)
        if climbing := climbing and met:
            row["mark"] = mark
    return row


def _sets(records: Sequence[Record]) -> list[bytes]:
    """The set of meters polled in each round that spent a poll, in whichever order it was named."""
    runs = (record.arrays for record in records if record.status == "ok")
    spent = (run["actions"][run["polls"] > 0] if "polls" in run else run["actions"] for run in runs)
    return [polls.tobytes() for episode in spent for polls in np.sort(episode)]


def _polls(records: Sequence[Record]) -> list[bytes]:
    return _sets(records[:_COMPARED_EPISODES])


def _is_constant(played: Played) -> bool:
    """On some feeders a lucky pair of meters beats `static`, and has learned nothing."""
    sets = _sets(played.records)
    return max(Counter(sets).values(), default=0) >= _CONSTANT_SHARE * len(sets)


def _known_plays(world: World, seeds: range) -> list[tuple[str, list[bytes]]]:
    """Those of the built-in agents with their defaults, and of the starter."""
    world = world.cached()
    truths = {seed: read_truth(world, seed) for seed in seeds[:_COMPARED_EPISODES]}
    agents = {f"built-in {name}": name for name in AGENTS} | {"the starter": "starter.py"}
    return [
        (label, _polls([play_run(world, seed, agent, truths[seed]) for seed in truths]))
        for label, name in agents.items()
        for agent in contenders(name, COURSE)
    ]


def _log(played: Played) -> bytes:
    traces = [record.summary.get("traceback", "") for record in played.records]
    return bytes(played.log) + "".join(traces).encode(errors="replace")
