from pathlib import Path

import pandas as pd
import pytest

from gridsense_agents import AGENTS
from gridsense_bench.running.plan import plan
from gridsense_bench.suites.files import built_in_suites, load_suite, suite_to_rank
from gridsense_env import GridSenseError, GridSenseNotice

SUITE = """\
# Café study
agents = ["random", "lin-ucb"]
seeds = 3
horizon = 10

[[scenarios]]
scenario = "prosumer"

[[scenarios]]
scenario = "prosumer"
population_seed = 1
budgets = [1, 4]
seeds = 5
agents = ["lin-ucb(exploration=0.5)"]

[[scenarios]]
scenario = "paper"
"""


def outline(suite):
    groups = [group for stage in plan(suite) for group in stage.groups]
    return [(one.title, one.n_seeds, [s.agent + s.params for s in one.agents]) for one in groups]


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")],
)
def test_a_scenario_overrides_the_top_of_its_suite(encoding, line_end):
    Path("suite.toml").write_bytes(SUITE.replace("\n", line_end).encode(encoding))
    usual, tuned = ["random{}", "lin-ucb{}"], ['lin-ucb{"exploration": 0.5}']
    assert outline(load_suite("suite.toml", {})) == [
        ("prosumer, ac, budget 2", 3, usual),
        ("prosumer, ac, population_seed=1, budget 1", 5, tuned),
        ("prosumer, ac, population_seed=1, budget 4", 5, tuned),
        ("paper, lindistflow, budget 1", 3, usual),
    ]


def test_options_override_a_suite_and_choose_among_its_scenarios():
    Path("suite.toml").write_text(SUITE, encoding="utf-8")
    overrides = {"scenario": ["prosumer"], "seeds": 2, "budget": [3], "agents": ["static"]}
    assert outline(load_suite("suite.toml", overrides)) == [
        ("prosumer, ac, budget 3", 2, ["static{}"]),
        ("prosumer, ac, population_seed=1, budget 3", 2, ["static{}"]),
    ]


def test_the_default_is_every_agent_on_prosumer_over_20_seeds():
    everyone = [name + "{}" for name in AGENTS]
    assert outline(load_suite(None, {})) == [("prosumer, ac, budget 2", 20, everyone)]


@pytest.mark.parametrize("name", built_in_suites())
def test_each_built_in_suite_loads_and_is_described(name):
    assert load_suite(name, {}).description


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("agents = [random]", "not valid TOML.*line 1"),
        ("\0\1\2", "not valid TOML"),
        ("seed = 3", "Unknown setting 'seed'. Did you mean 'seeds'"),
        ("seeds = [0, 1]", "seeds must be a whole number"),
        ("agents = []", "empty list"),
        ("agents = [3]", "a name or a class"),
        ('[[agents]]\nname = "random"', "a name or a class"),
        ("budget = 1\nbudgets = [2]", "given twice"),
        ('scenario = "paper"\nscenarios = ["prosumer"]', "given twice"),
        ("budgets = [1, 33]", "from 1 to 32"),
        ('scenarios = ["paper", "paper"]', "twice"),
        ('[[scenarios]]\nbaseline = "static"', "baseline belongs at the top"),
        ("baseline = 3", "text in quotes"),
    ],
)
def test_a_bad_suite_says_why(text, message):
    Path("suite.toml").write_text(text)
    with pytest.raises(GridSenseError, match=message):
        plan(load_suite("suite.toml", {}))


def test_a_recording_caps_seeds_unless_they_were_asked_for(recording):
    Path("suite.toml").write_text(f'voltages = "{recording}"\nseeds = 100')
    with pytest.warns(GridSenseNotice, match="Running 6 seeds, not 100"):
        assert plan(load_suite("suite.toml", {}))[0].groups[0].n_seeds == 6
    with pytest.raises(GridSenseError, match="--seeds 6 or fewer"):
        plan(load_suite("suite.toml", {"seeds": 7}))


def test_tune_picks_the_best_finished_trial_on_train_and_its_suite_runs_elsewhere(
    gridsense, recording
):
    # Meter b is the worst by far in the training quarter, and meter d in the test half.
    table = pd.read_csv(recording, index_col=0)
    table.iloc[3 * 24 : 6 * 24, 1] -= 0.08
    table.iloc[6 * 24 :, 3] -= 0.08
    Path("study").mkdir()
    table.to_csv("study/data.csv")
    Path("study/mine.py").write_text(
        "class Fixed:\n"
        "    knows = 'nothing'\n"
        "    tuning_grid = {'meter': [0, 3, 1, 99]}\n"
        "    def __init__(self, problem, seed=None, meter=0, tag=''): self.polls = [meter]\n"
        "    def act(self, observation): return self.polls\n"
        "    def update(self, readings): pass\n"
    )
    Path("study/suite.toml").write_text(
        'voltages = "data.csv"\nbudget = 1\nseeds = 5\nagents = ["mine.py(tag=\'x\')", "random"]'
    )
    done = gridsense(
        "tune", "--suite", "study/suite.toml", "--seeds", 3, "--out", "a/b/tuned.toml", "--jobs", 1
    )
    assert done.status == 1 and '"meter": 99' in done.out
    assert len(pd.read_csv("a/b/tuned-trials/results.csv")) == 4 * 3

    suite = load_suite("a/b/tuned.toml", {})
    tuned = '../../study/mine.py{"meter": 1, "tag": "x"}'
    assert outline(suite)[0][1:] == (5, [tuned, "random{}"])
    stage = plan(suite)[0]
    assert stage.world.split == "test"


def test_tune_refuses_the_test_split_and_a_file_that_it_did_not_write(gridsense):
    assert "training split only" in gridsense("tune", "--set", "split=test").err
    assert "has a parameter to tune" in gridsense("tune", "--agent", "random").err
    Path("tuned.toml").write_text("seeds = 3")
    assert "tune did not write it" in gridsense("tune").err
    assert Path("tuned.toml").read_text() == "seeds = 3"


def test_named_agents_are_said_to_play_with_defaults_if_they_do():
    assert "default parameters" in suite_to_rank(None, {"agents": ["kalman"]}).description
    assert not suite_to_rank(None, {"agents": ["random", "kalman(optimism=1)"]}).description
