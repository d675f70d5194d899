"""One score across scenarios, after Agarwal et al. (2021): mean, IQM, profiles, improvement."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridsense_bench.analysis.methods import Method, check_baseline, find_baseline, named_in
from gridsense_bench.analysis.scores import RETURN, Contest, is_wrapped, own_metric, scorable
from gridsense_bench.analysis.statistics import Interval, Strata, training_margin
from gridsense_bench.results.knowledge import level_of
from gridsense_bench.results.record import REFERENCES
from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import ArgumentError

Scores = list[Floats]  # for each scenario, (trainings, episodes)
Weights = Sequence[Floats]  # for each scenario, (resamples, episodes), in rows that sum to 1

_ESTIMATES = ("mean", "iqm", "improvement", "mean_difference")
_COLUMNS = [
    *("label", "agent", "scenarios", "trainings"),
    *(name + end for name in _ESTIMATES for end in ("", "_low", "_high")),
    *("baseline", "objective", "told", "made_for", "best_place"),
]


def aggregate(
    results: pd.DataFrame, *, baseline: str | None = None, zero: str | None = None
) -> pd.DataFrame:
    """For each `objective`, one row for each agent across its scenarios, which count alike.

    An episode's score is at most 1. It is its capture, or under discovery the share of its violated
    zones found. With a switching cost, it is the return as a share of a clairvoyant's who pays
    none. Any other return is scaled between the lowest and the highest in that scenario. With
    `zero`, such as "random", that agent's mean in each scenario becomes 0.

    `mean` and `iqm`, the mean of the middle half, are of those scores. `mean_difference` is the
    paired lead over `baseline`, and `improvement` is the chance that an episode of this agent
    scores above one of the baseline's in the same scenario. `_low` and `_high` are 95% stratified
    bootstrap intervals. `best_place` is 1 + the number of agents whose lead over this one has an
    interval above 0.

    An agent gets none of these if it was `made_for` another objective, or did not finish every
    scenario: `scenarios` says how many it did.
    """
    check_baseline(baseline, named_in(results))
    rows = [row for study in _studies(results, zero) for row in _rows(study, baseline)]
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"best_place": "Int64"})


def _rows(study: "_Study", baseline: str | None) -> list[dict[str, Any]]:
    complete = study.complete()
    against = find_baseline(baseline, [study.methods[label].named for label in complete])
    rows: dict[str, dict[str, Any]] = {}
    for label, scores in study.scores.items():
        agent = study.methods[label].named[0]
        row = rows[label] = {"label": label, "agent": agent, "objective": study.objective}
        row |= {"scenarios": len(scores), "trainings": max(map(len, scores), default=1)}
        row["told"] = level_of(", ".join(filter(None, study.knows[label])))
        row["made_for"] = study.methods[label].made_for
        if label in complete:
            row |= study.interval(_mean, scores).columns("mean", study.least, 1)
            row |= study.interval(_iqm, scores).columns("iqm", study.least, 1)
            row["baseline"] = against
        if label in complete and against is not None and against != label:
            pair = scores, study.scores[against]
            row |= study.interval(_improvement, *pair).columns("improvement", 0, 1)
            widest = 1 - study.least
            row |= study.interval(_lead, *pair).columns("mean_difference", -widest, widest)
    order = sorted(rows.values(), key=lambda row: -row.get("mean", -np.inf))
    ranked = [row for row in order if row["agent"] not in REFERENCES and "mean" in row]
    for at, row in enumerate(ranked):
        own, above = study.scores[row["label"]], [study.scores[r["label"]] for r in ranked[:at]]
        if not np.isnan(row["mean_low"]):
            row["best_place"] = 1 + sum(study.interval(_lead, one, own).positive for one in above)
    return sorted(order, key=lambda row: row["agent"] in REFERENCES)


def performance_profiles(
    results: pd.DataFrame, thresholds: Sequence[float] | None = None, *, zero: str | None = None
) -> pd.DataFrame:
    """For each `objective`, agent and `threshold`, the `share` of episodes that score above it.

    Scores and intervals are as in `aggregate`. By default the thresholds are 0, 0.01, ..., 1.
    """
    levels = np.linspace(0, 1, 101) if thresholds is None else np.ravel(thresholds).astype(float)
    columns, tables = ["label", "threshold", "share", "share_low", "share_high", "objective"], []
    for study in _studies(results, zero):
        for label in study.complete():
            shares = study.interval(partial(_above, levels), study.scores[label])
            ends = shares.low.clip(0, 1), shares.high.clip(0, 1)
            values = label, levels, shares.value, *ends, study.objective
            tables.append(pd.DataFrame(dict(zip(columns, values, strict=True))))
    return pd.concat(tables or [pd.DataFrame(columns=columns)], ignore_index=True)


def _studies(results: pd.DataFrame, zero: str | None) -> Iterator["_Study"]:
    for _, runs in scorable(results).groupby("objective", sort=False):
        yield _Study(runs, zero)


class _Study:
    """The scenarios of one objective."""

    def __init__(self, results: pd.DataFrame, zero: str | None) -> None:
        self.objective = results["objective"].iloc[0]
        self.scores: dict[str, Scores] = {}  # by label, for the scenarios that the agent finished
        self.methods: dict[str, Method] = {}  # each label's first
        self.knows: dict[str, set[str]] = defaultdict(set)
        episodes = []
        for contest in Contest.each(results):
            for method in contest.methods:
                self.methods.setdefault(method.label, method)
                self.scores.setdefault(method.label, [])
                self.knows[method.label].update(method.trainings[0]["knows"].dropna())
            seeds, shares = _shares(contest)
            if seeds and zero is not None:
                shares = _above_zero(
                    shares, find_baseline(zero, (m.named for m in contest.methods))
                )
            if seeds and shares:
                # Variants of one scenario play the same episodes, so they are resampled together.
                episodes.append((contest.place["scenario"], tuple(seeds)))
                for label, own in shares.items():
                    self.scores[label].append(own)
        self.strata = Strata(episodes)
        negative = any((one < 0).any() for own in self.scores.values() for one in own)
        self.least = -np.inf if negative or zero is not None else 0.0  # that a score can be

    def complete(self) -> list[str]:
        """The agents that finished every scenario, and were made for no other objective."""
        count = len(self.strata.weights)
        finished = [label for label, own in self.scores.items() if count and len(own) == count]
        return [one for one in finished if not self.methods[one].made_for]

    def interval(self, statistic: Callable[..., Floats], *agents: Scores) -> Interval:
        """Over episodes, and widened by how much the statistic differs between trainings."""
        resampled = statistic(self.strata.weights, *agents)
        interval = self.strata.interval(resampled, [own.mean(axis=0) for own in agents[0]])
        as_played = [weights[:1] for weights in self.strata.weights]
        for at, scores in enumerate(agents):
            trainings = range(max(map(len, scores)))
            alone = ([own[[training % len(own)]] for own in scores] for training in trainings)
            each = [statistic(as_played, *agents[:at], one, *agents[at + 1 :])[0] for one in alone]
            interval = interval.widened(training_margin(np.array(each)))
        return interval


def _shares(contest: Contest) -> tuple[list[int], dict[str, Floats]]:
    """The seeds that can be scored, and each agent's scores in them."""
    methods, metric, usual = contest.paired(), contest.metric, own_metric(contest.objective)
    no_ceiling = usual == RETURN or is_wrapped(contest.place["settings"])
    shares = [one.values("zones_found" if metric == "discovery" else metric) for one in methods]
    if methods and metric != "capture" and not no_ceiling:
        with np.errstate(invalid="ignore", divide="ignore"):
            most = _clairvoyant(methods, usual)
            shares = [own / most for own in shares]
    scored = {
        m.label: own for m, own in zip(methods, shares, strict=True) if np.isfinite(own).any()
    }
    if not scored:
        return [], {}
    everyone = np.concatenate(list(scored.values()))
    kept = np.isfinite(everyone).all(axis=0)
    low, high = (np.nanmin(everyone), np.nanmax(everyone)) if no_ceiling else (0, 1)
    seeds = methods[0].trainings[0].index[kept].tolist()
    return seeds, {name: (own[:, kept] - low) / (high - low or 1) for name, own in scored.items()}


def _clairvoyant(methods: list[Method], metric: str) -> Floats:
    """Its reward in each episode, before any cost. Capture is 1 − regret ÷ that."""
    if metric == "discovery":
        return np.asarray(methods[0].values("zones_violated")[0])
    regret, capture = (
        np.vstack([m.values(name) for m in methods]) for name in ("regret", "capture")
    )
    return np.asarray(regret.sum(axis=0) / (1 - capture).sum(axis=0))


def _above_zero(shares: dict[str, Floats], label: str | None) -> dict[str, Floats]:
    """Nothing, where that agent leaves no room above it."""
    if label not in shares:
        raise ArgumentError(
            "zero must name an agent that finished every scenario. Add it to the agents, or "
            "leave zero out."
        )
    floor = shares[str(label)].mean()
    return {name: (own - floor) / (1 - floor) for name, own in shares.items() if floor < 1}


def _mean(weights: Weights, scores: Scores) -> Floats:
    means = [share @ own.mean(axis=0) for share, own in zip(weights, scores, strict=True)]
    return np.asarray(np.mean(means, axis=0))


def _lead(weights: Weights, scores: Scores, others: Scores) -> Floats:
    return _mean(weights, scores) - _mean(weights, others)


def _above(levels: Floats, weights: Weights, scores: Scores) -> Floats:
    return _mean(weights, [(own[..., None] > levels).astype(float) for own in scores])


def _iqm(weights: Weights, scores: Scores) -> Floats:
    values = np.concatenate([own.ravel() for own in scores])
    pairs = zip(weights, scores, strict=True)
    mass = np.hstack([np.tile(share / len(own) / len(scores), len(own)) for share, own in pairs])
    order = np.argsort(values)
    cut = len(values) // 4 / len(values)  # whole scores, as scipy's trim_mean cuts them
    middle = np.diff(mass[:, order].cumsum(axis=1).clip(cut, 1 - cut), axis=1, prepend=cut)
    return np.asarray(middle @ values[order] / (1 - 2 * cut))


def _improvement(weights: Weights, scores: Scores, others: Scores) -> Floats:
    """Mann and Whitney's statistic, in which a tie counts half."""
    chances = []
    for share, own, other in zip(weights, scores, others, strict=True):
        wins = sum(np.sign(x[:, None] - y) + 1 for x in own for y in other)
        chances.append((share @ wins * share).sum(axis=1) / (2 * len(own) * len(other)))
    return np.asarray(np.mean(chances, axis=0))
