"""Against literal readings of Agarwal et al. (2021), and against known truths by simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gridsense_bench import aggregate, performance_profiles, summarize
from gridsense_env import GridSenseError

USUAL = {"dynamics": "ac", "budget": 1, "horizon": 9, "settings": "{}", "params": "{}", "knows": ""}
USUAL |= {"status": "ok", "error": None, "failed_round": None, "decision_seconds": 1e-6}
USUAL |= dict.fromkeys(("regret", "hindsight_regret", "hindsight_exact", "pseudo_regret"), 0)
USUAL |= dict.fromkeys(("violation_rounds", "violation_rounds_exposed", "violation_spells"), 0)
USUAL |= {"exposure_delay": np.nan}


def results(**captures):
    """Each agent's scores are (episodes, scenarios), or (trainings, episodes, scenarios)."""
    rows = [
        (agent, f"s{place[-1]}", place[-2], capture)
        for agent, scores in captures.items()
        for place, capture in np.ndenumerate(scores)
    ]
    return pd.DataFrame(rows, columns=["agent", "scenario", "seed", "capture"]).assign(**USUAL)


def ends(row, name):
    return row[f"{name}_low"], row[f"{name}_high"]


def literal(x, y):
    pairs = zip(x.T, y.T, strict=True)
    chances = [stats.mannwhitneyu(a, b).statistic / (len(a) * len(b)) for a, b in pairs]
    iqm = stats.trim_mean(x, 0.25, axis=None)
    return {"mean": x.mean(), "iqm": iqm, "improvement": np.mean(chances)}


@pytest.mark.parametrize("shape", [(7, 3), (8, 4), (1, 3)])
def test_values_are_the_literal_ones(shape):
    mine, static = np.random.default_rng(0).beta(4, 2, (2, *shape)).round(1)  # with ties
    runs = results(mine=mine, static=static)
    row = aggregate(runs).set_index("label").loc["mine"]
    assert row[["mean", "iqm", "improvement"]].to_dict() == pytest.approx(literal(mine, static))
    profile = performance_profiles(runs, [0.25, 0.6, 0.9]).query("label == 'mine'")
    assert profile["share"].tolist() == pytest.approx([(mine > t).mean() for t in (0.25, 0.6, 0.9)])


def test_intervals_are_those_of_a_literal_stratified_bootstrap():
    chance = np.random.default_rng(0)
    mine, static = chance.beta([2, 4, 9], 2, (2, 60, 3))
    row = aggregate(results(mine=mine, static=static)).set_index("label").loc["mine"]
    draws = chance.integers(60, size=(600, 60, 3))
    resampled = pd.DataFrame(
        literal(*(np.take_along_axis(x, rows, 0) for x in (mine, static))) for rows in draws
    )
    for name, values in resampled.items():
        low, high = values.quantile([0.025, 0.975])
        assert ends(row, name) == pytest.approx((low, high), abs=0.1 * (high - low))


def test_intervals_cover_the_truth_at_about_their_rate():
    chance, shapes = np.random.default_rng(0), ([2, 4, 9], [2, 3, 6])
    truth = literal(*(chance.beta(shape, 2, (100_000, 3)) for shape in shapes))
    covered = []
    for _ in range(100):
        mine, static = (chance.beta(shape, 2, (8, 3)) for shape in shapes)
        row = aggregate(results(mine=mine, static=static)).set_index("label").loc["mine"]
        covered.append([ends(row, k)[0] < value < ends(row, k)[1] for k, value in truth.items()])
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 3, abs=0.045)


def test_a_scenario_played_twice_on_the_same_episodes_narrows_nothing():
    once = results(mine=np.random.default_rng(0).random((20, 1)))
    twice = pd.concat([once, once.assign(budget=2)])
    assert ends(aggregate(twice).iloc[0], "mean") == pytest.approx(
        ends(aggregate(once).iloc[0], "mean")
    )


def test_scenarios_count_alike_and_an_agent_must_finish_them_all():
    runs = results(mine=np.full((9, 2), [0.2, 0.8]), other=np.full((9, 2), 0.9))
    runs = runs[(runs["scenario"] == "s0") | (runs["seed"] < 3)].copy()
    runs.loc[runs.index[-1], "status"] = "failed"
    table = aggregate(runs).set_index("label")
    assert table.loc["mine", ["mean", "iqm"]].tolist() == pytest.approx([0.5, 0.5])
    assert table.loc["other", "scenarios"] == 1 and np.isnan(table.loc["other", "mean"])


def test_zero_moves_each_scenarios_floor_to_that_agent():
    runs = results(mine=np.full((3, 2), [0.6, 0.9]), random=np.full((3, 2), [0.2, 0.6]))
    assert aggregate(runs, zero="random")["mean"].tolist() == pytest.approx([(0.5 + 0.75) / 2, 0])
    with pytest.raises(GridSenseError, match="zero must name"):
        aggregate(runs, zero="nobody")


def test_under_discovery_an_episode_with_nothing_to_find_has_no_score():
    runs = results(mine=np.zeros((3, 1)))
    runs = runs.assign(objective="discovery", zones_violated=[4, 0, 2], zones_found=[1, 0, 2])
    assert aggregate(runs)["mean"].item() == pytest.approx((1 / 4 + 1) / 2)


def test_each_objective_has_its_own_aggregate_and_searchers_only_theirs():
    watching = results(**{name: np.full((3, 2), 0.9) for name in ("kalman", "ppo", "scout")})
    searching = results(**{name: np.zeros((3, 1)) for name in ("kalman", "ppo", "scout")})
    searching = searching.assign(scenario="town", objective="discovery", zones_violated=10)
    searching["zones_found"] = searching["agent"].map({"kalman": 5, "ppo": 8, "scout": 9})
    runs = pd.concat([watching.assign(objective="deviation"), searching])
    means = aggregate(runs).pivot(index="label", columns="objective", values="mean")
    np.testing.assert_allclose(means, [[0.9, 0.5], [0.9, 0.8], [np.nan, 0.9]])
    shares = performance_profiles(runs, [0.85]).groupby("objective")["share"].agg(list)
    assert shares.map(lambda own: np.round(own).tolist()).to_dict() == {
        "deviation": [1, 1],
        "discovery": [0, 0, 1],
    }


def test_the_lead_in_the_mean_is_paired():
    chance = np.random.default_rng(0)
    static, wobble = chance.uniform(0.3, 0.8, (20, 2)), np.tile([[0.003], [-0.003]], (10, 2))
    table = aggregate(results(static=static, twin=static + wobble, mine=static + 0.01 + wobble))
    table = table.set_index("label")
    assert table["best_place"].to_dict() == {"mine": 1, "static": 2, "twin": 2}
    assert ends(table.loc["mine"], "mean_difference") == pytest.approx((0.009, 0.011), abs=2e-4)


def test_the_interval_of_a_lead_stays_within_what_a_lead_can_be():
    runs = results(mine=np.array([[1.0], [0.2]]), static=np.array([[0.0], [0.3]]))
    assert ends(aggregate(runs).iloc[0], "mean_difference") == (-1, 1)
    # Measured from the mean of `static`, a score has no floor, and so a lead has no ceiling.
    assert aggregate(runs, zero="static").iloc[0]["mean_difference_high"] > 1


def test_under_a_cost_the_score_is_the_share_of_a_clairvoyants_reward_whoever_else_ran():
    runs = results(mine=np.full((3, 1), 0.9), restless=np.full((3, 1), 0.5))
    runs["regret"] = 8 * (1 - runs["capture"])  # a clairvoyant earns 8
    runs["episode_return"] = runs["agent"].map({"mine": 6.0, "restless": -2.0})
    assert aggregate(runs)["mean"].tolist() == pytest.approx([0.75, -0.25])
    assert aggregate(runs.query("agent == 'mine'"))["mean"].item() == pytest.approx(0.75)


def test_trainings_pool_into_a_row_whose_interval_covers_them():
    episodes = np.random.default_rng(0).uniform(-0.002, 0.002, (30, 2))
    levels = [0.70, 0.76, 0.79]
    frames = [results(ppo=level + episodes, static=0.72 + episodes) for level in levels]
    runs = pd.concat(frames)
    summary = summarize(runs).query("scenario == 's0'").set_index("label")
    assert summary["trainings"].to_dict() == {"ppo": 3, "static": 1}
    student = stats.t.interval(0.95, 2, np.mean(levels), stats.sem(levels))
    assert ends(summary.loc["ppo"], "capture") == pytest.approx(student, abs=0.001)
    assert ends(aggregate(runs).iloc[0], "mean") == pytest.approx(student, abs=0.001)
    # Its mean leads in every episode, but three such trainings do not show that the method does.
    assert summary["tied"].all() and summary.loc["ppo", "capture_difference_low"] < 0


def test_a_pooled_interval_covers_the_methods_mean_at_about_its_rate():
    chance, covered = np.random.default_rng(0), []
    for _ in range(2):
        shapes = [(3, 1, 60), (1, 8, 60), (3, 8, 60)]  # trainings, episodes, and both
        scores = 0.5 + sum(chance.normal(0, 0.03, shape) for shape in shapes)
        summary = summarize(results(ppo=scores))
        covered += ((summary["capture_low"] < 0.5) & (summary["capture_high"] > 0.5)).tolist()
    assert 0.93 < np.mean(covered) < 1
