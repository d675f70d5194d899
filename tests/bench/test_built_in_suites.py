"""What the shipped suites promise: published runs, diagnostics that discriminate, and headroom."""

import json
import lzma
from pathlib import Path

import pandas as pd
import pytest

import gridsense_bench
from gridsense_agents import Static
from gridsense_bench.core.settings import as_json
from gridsense_bench.results.knowledge import READ
from gridsense_bench.results.published import records
from gridsense_bench.results.store import Store
from gridsense_bench.results.table import GROUP_COLUMNS
from gridsense_bench.running.resume import Execution
from gridsense_bench.suites.files import built_in_suites, load_suite, read_table, suite_to_rank
from gridsense_bench.workflows import published
from gridsense_bench.workflows.bench import run_suite
from gridsense_env import SensorSamplingEnv


def published_runs():
    tables = json.loads(lzma.decompress(published.FILE.read_bytes()))["runs"]
    return {tuple(json.loads(asked)): records(brief) for asked, brief in tables.items()}


def test_every_agent_of_the_standard_and_core_suites_is_published():
    """If it fails, run benchmarks/published/standard.py publish."""
    listed = {
        (
            entry.settings["scenario"],
            as_json({key: value for key, value in entry.settings.items() if key != "scenario"}),
            agent.name,
            as_json(agent.params),
        )
        for suite in ("standard", "core")
        for entry in load_suite(suite, {}).entries
        for agent in entry.agents
    }
    assert listed == {(asked[0], *asked[-3:]) for asked in published_runs()}


def test_the_core_suite_is_frozen():
    """Papers cite it. Other settings or seeds need another version number."""
    suite = load_suite("core", {})
    rough = {"population_seed": 0, "history_episodes": 2, "source_swing": 0.01}
    rough |= {"meter_noise": 0.002, "dropout": 0.17, "uneven_dropout": True}
    assert suite.description.startswith("The core suite, version 1:")
    assert [(entry.settings, entry.budgets) for entry in suite.entries] == [
        ({"scenario": "european-lv"}, ()),
        ({"scenario": "european-lv", **rough}, ()),
        ({"scenario": "village", "feeder": "create_kerber_vorstadtnetz_kabel_2"}, (1,)),
        ({"scenario": "european-lv-costly"}, ()),
        *(({"scenario": f"town-{task}"}, ()) for task in ("discovery", "faults", "field", "quota")),
    ]
    assert {(entry.first_seed, entry.seeds) for entry in suite.entries} == {(0, 30)}
    assert not any(agent.params for agent in suite.entries[2].agents)


def test_without_a_list_of_agents_the_built_in_ones_play_tuned_where_that_fits():
    def kalman(suite):
        return next(one.params for one in suite.entries[0].agents if one.name == "kalman")

    for scenario in (None, "village"):
        plain = suite_to_rank(None, {"scenario": scenario, "horizon": 9, "add_agents": "static"})
        tuned = load_suite("standard", {"scenario": scenario or "prosumer"})
        assert kalman(plain) == kalman(tuned) != {} and "tuned" in plain.description
    other = suite_to_rank(None, {"scenario": "village", "feeder": "case33bw"})
    assert kalman(other) == {} and "default parameters" in other.description
    assert kalman(suite_to_rank(None, {"agents": ["kalman"]})) == {}


@pytest.mark.parametrize("scenario", ["switching", "village", "town-discovery"])
def test_a_sample_of_the_published_runs_replays(scenario):
    """If a change is meant to move these numbers, run benchmarks/published/standard.py publish."""
    shipped = published_runs()
    runs = gridsense_bench.run(suite="standard", scenario=scenario, first_seed=1, seeds=1, jobs=1)
    for _, run in runs.iterrows():
        before = shipped[tuple(run[[*GROUP_COLUMNS, "agent", "params"]])][1].summary
        before = {name: value for name, value in before.items() if value is not None}
        before.pop(READ, None)
        assert run[list(before)].to_dict() == pytest.approx(before, rel=1e-7), run.agent


class FromVillage(Static):
    """Polls the places in the list of meters that were best on `village`."""

    def __init__(self, problem, seed=None):
        village = SensorSamplingEnv("village").problem
        self.polls = Static(village).act(None) % problem.n_meters

    def act(self, observation):
        return self.polls


@pytest.mark.parametrize(
    ("ability", "seeds", "able", "unable"),
    [
        ("exploration", 40, "spectral-ucb", "spectral-ucb(exploration=0)"),
        ("change", 10, "tracking-ucb", "tracking-ucb(discount=1)"),
        ("noise", 10, "tracking-ucb(discount=1)", "tracking-ucb(discount=0.5)"),
        ("scale", 6, "spectral-ucb", "exp3"),
        ("graph", 20, "spectral-ucb", "lin-ucb"),
        ("planning", 4, "scout", "scout(lookahead=False)"),
        ("transfer", 6, "static", FromVillage),
    ],
)
def test_each_diagnostic_tells_apart_two_agents_that_differ_in_its_ability(
    ability, seeds, able, unable
):
    suite = read_table(built_in_suites()["diagnostics"])
    (entry,) = (one for one in suite["scenarios"] if one["title"] == ability)
    ((key, values),) = entry.pop("sweep").items()
    agents = {"able": able, "unable": unable}
    runs = gridsense_bench.run(agents, **entry | {key: values[1], "seeds": seeds}, jobs=1)
    best = gridsense_bench.summarize(runs).iloc[0]
    assert (best.label, best.worst_rank) == ("able", 1)


def test_diagnostics_draw_strengths_on_a_scale_from_random(gridsense):
    words = ("--suite", "diagnostics", "--scenario", "switching", "--scenario", "village")
    done = gridsense(
        "bench", *words, "--agent", "static", "--seeds", 2, "--horizon", 9, "--jobs", 1
    )
    assert done.status == 0 and Path("results/strengths.png").exists()
    runs = gridsense_bench.read_results("results").query("scenario == 'village'")
    means = runs.groupby(["agent", "settings"])["capture"].mean()
    expected = ((means["static"] - means["random"]) / (1 - means["random"])).mean()
    strengths = pd.read_csv("results/strengths.csv").set_index(["ability", "label"])["mean"]
    assert strengths["transfer", "static"] == pytest.approx(expected)


def test_the_hard_suite_leaves_ten_points_to_win():
    store, execution = Store(Path("hard")), Execution(jobs=1)
    suite = load_suite("hard", {"agents": ["kalman", "ppo", "scout"], "seeds": 6})
    summary = gridsense_bench.summarize(run_suite(suite, store, execution, command="").results)
    for _, rows in summary.groupby("scenario"):
        scores = rows.set_index("label")[rows["metric"].iloc[0]]
        assert scores["one-round-late"] - scores[["kalman", "ppo", "scout"]].max() >= 0.1
