import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gridsense_bench import summarize
from gridsense_bench.analysis.statistics import mean_interval, ratio_interval
from gridsense_bench.report.measures import SCORES, Standing
from gridsense_bench.report.rankings import in_order
from gridsense_bench.report.verdict import verdict
from gridsense_env import GridSenseError


def results(captures, **columns):
    """Runs with these captures by agent and seed, where NaN is a run that failed."""
    rows = [
        {"agent": agent, "seed": seed, "capture": capture, "regret": 1 - capture}
        | {"status": "failed" if np.isnan(capture) else "ok"}
        | {name: values[seed] for name, values in columns.items()}
        for agent, by_seed in captures.items()
        for seed, capture in enumerate(by_seed)
    ]
    table = pd.DataFrame(rows)
    usual = {"scenario": "s", "dynamics": "ac", "budget": 1, "horizon": 9, "settings": "{}"}
    usual |= {"params": "{}", "knows": "", "failed_round": 4, "error": "Boom"}
    usual |= dict.fromkeys(("hindsight_regret", "hindsight_exact", "pseudo_regret"), 0)
    usual |= dict.fromkeys(("violation_rounds", "violation_rounds_exposed", "violation_spells"), 0)
    usual |= {"exposure_delay": np.nan, "decision_seconds": 1e-6}
    return table.assign(**{name: value for name, value in usual.items() if name not in table})


def test_with_many_seeds_the_interval_is_scipys_bootstrap():
    samples = np.random.default_rng(0).exponential(size=300)
    ours = mean_interval(samples)
    theirs = stats.bootstrap((samples,), np.mean, method="percentile", rng=1).confidence_interval
    assert (ours.low, ours.high) == pytest.approx(theirs, abs=0.04 * (theirs.high - theirs.low))


@pytest.mark.parametrize("seeds", [2, 3, 5, 20])
def test_intervals_cover_the_true_mean_with_few_seeds_too(seeds):
    estimate = mean_interval(np.random.default_rng(0).normal(size=(seeds, 1500)))
    assert 0.91 < np.mean((estimate.low < 0) & (estimate.high > 0)) < 0.97


def test_one_seed_gives_no_interval_and_no_rank():
    summary = summarize(results({"poor": [0.2], "good": [0.9]}))
    assert summary["agent"].tolist() == ["good", "poor"]
    assert summary.filter(regex="_low$|_high$|^rank$").isna().all(axis=None)


def test_pairing_finds_a_small_steady_lead_and_equals_are_tied():
    chance = np.random.default_rng(0)
    episode, wobble = chance.uniform(0.4, 0.9, 20), np.tile([0.003, -0.003], 10)
    captures = {"static": episode, "twin": episode + wobble, "better": episode + wobble + 0.01}
    summary = summarize(results(captures | {"worse": episode - 0.2})).set_index("agent")
    assert summary["rank"].to_dict() == {"better": 1, "static": 2, "twin": 2, "worse": 4}
    assert summary.index[summary["tied"]].sort_values().tolist() == ["static", "twin"]
    better = summary.loc["better"]
    assert better.capture_low < summary.loc["static"].capture_high  # unpaired, it would not show
    assert 0 < better.capture_difference_low < 0.01 < better.capture_difference_high
    assert better.regret_difference == pytest.approx(-0.01)


def test_a_noisy_agent_is_tied_with_two_that_differ_from_each_other():
    steady, swing = np.linspace(0.5, 0.6, 20), np.tile([0.2, -0.2], 10)
    captures = {"noisy": steady + 0.01 + swing, "first": steady + 0.02, "last": steady}
    summary = summarize(results(captures))
    assert summary[["agent", "rank", "worst_rank", "tied"]].to_numpy().tolist() == [
        ["first", 1, 2, True],
        ["noisy", 1, 3, True],
        ["last", 2, 3, True],
    ]


def test_differences_use_the_chosen_baseline_and_only_shared_seeds():
    table = results({"a": [0.5, 0.6, 0.0], "b": [0.7, 0.9]})
    row = summarize(table, baseline="b").set_index("agent").loc["a"]
    assert (row.baseline, row.seeds, row.capture_difference) == ("b", 2, pytest.approx(-0.25))
    with pytest.raises(GridSenseError, match="Unknown baseline 'c'"):
        summarize(table, baseline="c")


def test_failing_on_hard_episodes_earns_no_mean_and_no_rank():
    summary = summarize(results({"quitter": [1.0, 1.0, np.nan], "honest": [0.9, 0.9, 0.1]}))
    assert summary["agent"].tolist() == ["honest", "quitter"]
    quitter = summary.iloc[1]
    assert pd.isna([quitter.capture, quitter.regret, quitter["rank"]]).all()
    assert (quitter.failed, quitter.error) == (1, "seed 2, round 4: Boom")


def test_violations_and_delays_are_pooled_over_seeds():
    table = results(
        {"a": [0.5, 0.5, 0.5]},
        violation_rounds=[1, 9, 0],
        violation_rounds_exposed=[1, 0, 0],
        violation_spells=[1, 3, 0],
        exposure_delay=[0.0, 3.0, np.nan],
    )
    row = summarize(table).iloc[0]
    assert (row.exposed, row.exposure_delay) == pytest.approx((1 / 10, 9 / 4))


def test_faults_and_their_delays_are_pooled_over_seeds():
    counts = {"faults": [4, 0, 2], "faults_found": [3, 0, 1], "fault_delay": [10, np.nan, 2]}
    row = summarize(results({"a": [0.5, 0.5, 0.5]}, **counts)).iloc[0]
    assert (row.faults, row.fault_discovery, row.fault_delay) == pytest.approx((6, 4 / 6, 8))


def test_agents_also_rank_among_those_told_the_same_and_without_searchers():
    told = {"kalman": "feeder, history (20 episodes)", "scout": "feeder, history (20 episodes)"}
    told |= {"static": "history (20 episodes)", "learned": "training", "random": "nothing"}
    table = results({name: [0.9 - 0.1 * at] * 3 for at, name in enumerate(told)})
    summary = summarize(table.assign(knows=table["agent"].map(told)))
    assert summary["told"].tolist() == ["all", "all", "history", "history", "nothing"]
    assert summary["best_place"].fillna(0).tolist() == [1, 0, 2, 3, 4]
    assert summary["best_place_told"].fillna(0).tolist() == [1, 0, 1, 2, 1]


SWING = np.tile([0.1, -0.1], 4)


@pytest.mark.parametrize(
    ("captures", "words"),
    [
        (
            {"a": 0.9, "static": 0.8},
            "a wins on s with a capture of 90.0%, and beats fixed meters (static) by 10.0 points "
            "(95% interval: 10.0 to 10.0).",
        ),
        (
            {"a": 0.81 + SWING, "static": 0.8},
            "not clearly beat fixed meters (static): its lead is 1.0",
        ),
        (
            {"a": 0.7, "static": 0.8},
            "no agent beats fixed meters (static): the next best, a, trails by 10.0",
        ),
        (
            {"a": 0.9, "b": 0.8},
            "a wins on s with a capture of 90.0%. The next best, b, trails by 10",
        ),
        ({"a": 0.85, "b": 0.84 + SWING, "static": 0.5}, "On these episodes, a ties with b."),
        ({"scout": 0.99, "a": 0.9, "static": 0.8}, "a wins on s"),
        ({"a": 0.9, "b": 0.8, "static": np.nan}, "Fixed meters (static) have no score here"),
        ({"a": np.nan, "scout": 0.5}, "No agent takes a rank on s"),
    ],
)
def test_the_verdict_claims_only_what_the_intervals_show(captures, words):
    summary = summarize(results({name: np.zeros(8) + own for name, own in captures.items()}))
    assert words in verdict(Standing("s", SCORES["capture"], in_order(summary)))


def test_violations_in_only_one_seed_give_no_interval():
    estimate = ratio_interval(np.array([3.0, 0, 0]), np.array([4.0, 0, 0]))
    assert estimate.value == 0.75 and np.isnan(estimate.low)
