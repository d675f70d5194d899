"""Adding agents to a suite, pooling trainings, sweeps, wrappers and tuning from Python."""

import json
import lzma
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import gridsense_bench
from gridsense_bench.commands.options import swept
from gridsense_bench.report.figures.panels import Sources
from gridsense_bench.report.figures.scores import sweep_figure, sweeps
from gridsense_bench.results.store import Store
from gridsense_bench.running.plan import plan
from gridsense_bench.running.resume import Execution
from gridsense_bench.suites.files import load_suite, write_suite
from gridsense_bench.workflows import published
from gridsense_bench.workflows.bench import run_suite
from gridsense_env import GridSenseError, GridSenseNotice, Scenario, ScoreAction

SUITE = """\
scenario = "prosumer"
horizon = 20
seeds = 4
baseline = "static"
agents = ["static", "tracking-ucb(discount=0.5, exploration=0.25)"]
"""
VARIANT = """\
import gymnasium as gym
class Costly(gym.RewardWrapper):
    def __init__(self, env, price=0.0):
        super().__init__(env)
        self.price = price
    def reward(self, reward):
        return -reward - self.price
"""
run = partial(gridsense_bench.run, jobs=1)


def groups_of(suite=None, **overrides):
    return [group for stage in plan(load_suite(suite, overrides)) for group in stage.groups]


class Fixed:
    tuning_grid = {"meter": [5, 16, 18], "spare": [0, 1, 2]}  # noqa: RUF012

    def __init__(self, problem, seed=None, meter=0, spare=0):
        self.polls = [meter] * problem.budget

    def act(self, observation):
        return self.polls

    def update(self, readings):
        pass


@pytest.fixture(scope="module")
def full_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("full")
    (folder / "suite.toml").write_text(SUITE)
    suite = load_suite(folder / "suite.toml", {})
    return Store(folder), run_suite(suite, Store(folder), Execution(jobs=1), command="")


@pytest.fixture
def shipped(full_run, monkeypatch):
    """A suite, published to a file that stands in for the package's."""
    store, finished = full_run
    Path("suite.toml").write_text(SUITE)
    monkeypatch.setattr(published, "FILE", Path("published.json.xz").absolute())
    published.publish(store, finished.experiment.groups, published.FILE)
    return finished.results


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("gridsense_bench.report.figures.draw.draw_figures", lambda *_: [])


def edit_published(change):
    content = json.loads(lzma.decompress(published.FILE.read_bytes()))
    change(content)
    published.FILE.write_bytes(lzma.compress(json.dumps(content).encode()))


def test_an_added_agent_plays_alone_and_is_paired_with_published_runs(
    shipped, gridsense, write_agent, request
):
    words = ("bench", "--suite", "suite.toml", "--add-agent", write_agent("mine.py"), "--jobs", 1)
    done = gridsense(*words)
    assert "Played 4 runs" in done.out and "8 more are GridSense's published" in done.out
    borrowed = pd.read_csv("results/summary.csv").set_index("label")
    assert borrowed.index[borrowed["published"]].sort_values().tolist() == [
        "static",
        "tracking-ucb",
    ]
    assert "| published |" in Path("results/ranking.md").read_text(encoding="utf-8")
    published.FILE.unlink()  # the folder has its own copy
    request.getfixturevalue("no_figures")
    assert gridsense("report").status == 0

    assert "Played 8 runs" in gridsense(*words, "--replay").out
    replayed = pd.read_csv("results/summary.csv").set_index("label")
    same = replayed.columns.difference(["published", "decision_seconds"])
    pd.testing.assert_frame_equal(borrowed[same], replayed[same], check_exact=True)


@pytest.mark.parametrize(
    ("settings", "applies"),
    [
        ({"seeds": 2, "first_seed": 2}, True),
        ({"seeds": 5}, False),
        ({"horizon": 19}, False),
        ({"budget": 3}, False),
        ({"dropout": 0.1}, False),
        ({"split": "train"}, False),
        ({"dynamics": "lindistflow"}, False),
        ({"wrappers": [gym.wrappers.RecordEpisodeStatistics]}, False),
        ({"agents": ["static(episodes=5)", "tracking-ucb(discount=0.9, exploration=0.25)"]}, False),
        ({"agents": {"static": Fixed}}, False),
        ({"scenario": Scenario(name="prosumer", loads="paper", budget=2)}, False),
    ],
)
def test_published_runs_stand_only_for_the_very_same_runs(shipped, settings, applies):
    own = {"scenario": "prosumer", "horizon": 20, "seeds": 4, "agents": ["static"]}
    stages = plan(load_suite(None, own | settings))
    (stage,) = published.with_published(stages, Store(Path("new")), execution=None)
    assert any(series.published for series in stage.groups[0].series) == applies


def test_after_a_change_of_code_only_agents_that_replay_alike_stay_published(shipped):
    def as_if_by_other_code(content):
        content["code"] = dict.fromkeys(content["code"], "other")
        next(iter(content["runs"].values()))["capture"][0] += 0.001

    edit_published(as_if_by_other_code)
    with pytest.warns(GridSenseNotice, match="published runs of static are not used"):
        runs = run(suite="suite.toml", add_agents=["random"])
    assert runs[runs["published"]]["agent"].unique().tolist() == ["tracking-ucb"]
    assert runs["capture"][:8].tolist() == shipped["capture"][:8].tolist()


def test_confirming_part_of_the_published_runs_leaves_the_rest_in_doubt(shipped):
    edit_published(lambda content: content.update(code={}))

    def replayed(agents, folder):
        stages = plan(load_suite("suite.toml", {"agents": agents, "seeds": 2}))
        (stage,) = published.with_published(stages, Store(Path(folder)), Execution(jobs=1))
        assert published.publish(Store(Path(folder)), stage.groups, published.FILE) == []
        return len(list(Path(folder).glob("runs/*/*.npz")))

    assert [replayed(["static"], "a"), replayed(["static"], "b")] == [1, 0]
    assert [replayed(None, "c"), replayed(None, "d")] == [1, 0]
    runs = run(suite="suite.toml", published=True)  # all four seeds are still there
    assert runs["published"].all() and runs["knows"][0] == "history (20 episodes)"


def test_defaults_never_pass_for_the_tuned_agent(gridsense, no_figures):
    Path("suite.toml").write_text(SUITE)
    done = gridsense("bench", "--suite", "suite.toml", "--agent", "tracking-ucb", "--jobs", 1)
    assert "tracking-ucb plays with default parameters" in done.err and "--add-agent" in done.err
    for text in (
        done.out,
        *(Path("results", f).read_text("utf-8") for f in ("report.html", "ranking.tex")),
    ):
        assert "tracking-ucb (untuned)" in text

    added = ["tracking-ucb", "tracking-ucb(discount=1, exploration=1)", "static"]
    (entry,) = load_suite("suite.toml", {"add_agents": added}).entries
    labels = ["", "", "tracking-ucb (untuned)", "tracking-ucb(discount=1, exploration=1)"]
    assert [agent.label for agent in entry.agents] == labels


@pytest.mark.parametrize(
    "overrides",
    [
        {"add_agents": "static=mine.py"},
        {"add_agents": "tracking-ucb=tracking-ucb(discount=1)"},
        {"add_agents": {"tracking-ucb": Fixed}},
        {"agents": ["static", "static=mine.py"]},
    ],
)
def test_no_agent_is_pooled_with_another_by_taking_its_name(write_agent, overrides):
    Path("suite.toml").write_text(SUITE)
    write_agent("mine.py")
    with pytest.raises(GridSenseError, match="is the name of another agent"):
        load_suite("suite.toml", overrides)


def test_agents_with_one_label_are_trainings_of_one_method(write_agent):
    for name in ("runs/a.py", "runs/b.py", "rate=1.py"):
        write_agent(name, init=f"self.chance = np.random.default_rng([seed, {ord(name[5])}])")
    agents = ["mine=runs/*.py", "mine = static(episodes=2)", "rate=1.py"]
    runs = run(agents, horizon=10, seeds=3, out="pooled")
    summary = gridsense_bench.summarize(runs, baseline="mine").set_index("label")
    assert summary["trainings"].to_dict() == {"mine": 3, "rate=1.py": 1}
    assert summary.loc["mine", "capture"] == pytest.approx(runs["capture"][:9].mean())
    assert "3 trainings" in Path("pooled/report.html").read_text(encoding="utf-8")
    (entry,) = load_suite(None, {"agents": {"mine": [Fixed, partial(Fixed, meter=1)]}}).entries
    assert [agent.label for agent in entry.agents] == ["mine", "mine"]


def test_a_sweep_is_read_with_its_brackets_and_quotes():
    given = ["limits=(0.9,1.1), [0.8, 1.2]", "loads=households(a=1, b=','),x.csv", "meter-noise=0"]
    assert swept(given) == {
        "limits": [(0.9, 1.1), [0.8, 1.2]],
        "loads": ["households(a=1, b=',')", "x.csv"],
        "meter_noise": [0],
    }


def test_sweeps_combine_and_survive_a_suite_file():
    Path("suite.toml").write_text(
        'scenario = "village"\nagents = ["static"]\n'
        "[sweep]\nloads.pv_share = [0.1, 0.9]\nbudget = [1, 3]\nhorizon = [5, 6]\n"
    )
    groups = groups_of("suite.toml", horizon=7)
    assert [(json.loads(one.settings)["loads"], one.budget, one.horizon) for one in groups] == [
        (f"households(pv_share={share})", budget, 7) for share in (0.1, 0.9) for budget in (1, 3)
    ]
    assert len(sweeps(groups)) == 4
    write_suite(load_suite("suite.toml", {"horizon": 7}), Path("again.toml"), comment="")
    assert groups_of("again.toml") == groups


def test_swept_paths_start_from_the_working_folder_as_other_options_do(recording):
    Path("study").mkdir()
    Path("study/suite.toml").write_text('agents = ["random"]\nseeds = 2')
    (group,) = groups_of("study/suite.toml", sweep={"voltages": [recording]})
    assert len(group.meter_ids) == 5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sweep": {"droput": [0]}}, "Did you mean 'dropout'"),
        ({"sweep": {"dropout": []}}, "empty list"),
        ({"sweep": {"dropout": [0, 2]}}, "dropout must be"),
        ({"sweep": "dropout"}, "each setting's values"),
        ({"sweep": {"budget": [1, 2]}, "budget": 1}, "both swept and set"),
        ({"sweep": {"dropout.x": [1]}}, "Cannot sweep dropout.x"),
        ({"wrappers": ["static"]}, "A wrapper is a class"),
        ({"wrappers": ["absent.py:Wrapper"]}, "Wrapper 'absent.py:Wrapper': there is no file"),
    ],
)
def test_a_bad_sweep_or_wrapper_says_why(settings, message):
    with pytest.raises(GridSenseError, match=message):
        groups_of(**settings)


def test_the_figure_of_a_sweep_is_the_score_against_the_setting(bench):
    finished = bench(["random"], sweep={"dropout": [0.8, 0, 0.4]}, horizon=30, seeds=2)
    groups, results = finished.experiment.groups, finished.results
    sources = Sources(Store(Path("results")), groups, gridsense_bench.summarize(results))
    line = sweep_figure(sources, *sweeps(groups)[0]).axes[0].lines[0]
    means = results.query("agent == 'random'").groupby("settings", sort=False)["capture"].mean()
    assert list(line.get_xdata()) == [0, 0.4, 0.8]
    assert line.get_ydata() == pytest.approx(100 * means.to_numpy()[[1, 2, 0]])


def test_a_variant_is_ranked_on_its_own_return(gridsense, no_figures):
    Path("variant.py").write_text(VARIANT)
    done = gridsense(
        *("bench", "--agent", "static", "--agent", "random", "--scenario", "paper", "--jobs", 1),
        *("--wrapper", "variant.py:Costly(price=0.5)", "--horizon", 20, "--seeds", 4),
    )
    assert done.status == 0 and "Return - static" in done.out
    summary = pd.read_csv("results/summary.csv").set_index("label")
    assert summary["rank"].dropna().to_dict() == {"random": 1, "static": 2}
    for one in gridsense_bench.read_results("results").itertuples():
        rewards = np.load(f"results/runs/{one.key}/{one.seed}.npz")["rewards"]
        assert one.episode_return == pytest.approx(-rewards.sum() - 20 * 0.5)


def test_wrappers_may_change_actions_and_end_early_and_metrics_follow_the_real_polls():
    class Scores(Fixed):
        def act(self, observation):
            return np.arange(32) / 32

    wrappers = [partial(gym.wrappers.TimeLimit, max_episode_steps=6), ScoreAction]
    (row,) = run([Scores], wrappers=wrappers, horizon=10, seeds=1).itertuples()
    env, earned, best = gym.make("GridSense-v0", horizon=10, split="test"), [], []
    env.reset(seed=0)
    for _ in range(10):
        earned.append(env.step([31, 30])[1])
        best.append(abs(env.unwrapped.true_voltages - 1).max())
    assert row.episode_return == pytest.approx(sum(earned[:6]))
    assert row.capture == pytest.approx(sum(earned[:6]) / sum(best))


def test_a_wrapper_that_would_unpair_the_episodes_is_refused():
    class Forgetful(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset()

    with pytest.raises(GridSenseError, match="with the seed that it is given"):
        run(["random"], wrappers=[Forgetful], horizon=5, seeds=1)


def test_tune_from_python_warns_of_a_best_point_on_the_edge():
    # On `paper`, meter 16 is the worst, and 5 is worse than 18. `spare` changes nothing.
    tune = partial(gridsense_bench.tune, scenario="paper", horizon=5, seeds=2, jobs=1)
    (inside,) = tune([Fixed]).itertuples()
    assert (inside.params["meter"], inside.trials, inside.on_edge) == (16, 9, [])

    class Narrow(Fixed):
        tuning_grid = {"meter": [1, 5, 9]}  # noqa: RUF012

    with pytest.warns(GridSenseNotice) as caught:
        assert tune([Narrow], out="tuned")["on_edge"].item() == ["meter"]
    assert "edge of the grid for Narrow(meter=9)" in str(caught[0].message)
    assert "No tuned.toml" in str(caught[1].message) and Path("tuned/results.csv").exists()


def test_tune_searches_only_the_added_agent_and_its_suite_uses_published_runs(shipped, gridsense):
    words = ("--suite", "suite.toml", "--add-agent", "lin-ucb(ridge=1)", "--seeds", 1, "--jobs", 1)
    assert gridsense("tune", *words).status == 0
    assert pd.read_csv("tuned-trials/results.csv")["agent"].unique().tolist() == ["lin-ucb"]
    runs = run(suite="tuned.toml").drop_duplicates("agent").set_index("agent")
    assert runs["published"].to_dict() == {"static": True, "tracking-ucb": True, "lin-ucb": False}
