import csv
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from gridsense_agents import AGENTS
from gridsense_bench import read_results, run, summarize
from gridsense_bench.core.style import agent_style
from gridsense_bench.report.across import tables_across
from gridsense_bench.report.figures.curves import paper_figure, quota_figure, regret_figure
from gridsense_bench.report.figures.panels import Sources
from gridsense_bench.report.figures.polls import polls_figure
from gridsense_bench.report.figures.scores import (
    exposure_figure,
    faults_figure,
    sweep_figure,
    sweeps,
)
from gridsense_bench.report.overview import Overview
from gridsense_bench.results.experiment import load_experiment
from gridsense_bench.results.published import in_brief, records, running_total
from gridsense_bench.results.record import REFERENCES
from gridsense_bench.results.store import Store
from gridsense_bench.results.table import scored_runs
from gridsense_bench.running.resume import Execution
from gridsense_bench.suites.files import load_suite
from gridsense_bench.workflows.bench import run_suite

NAME = r"=1+1 <b>x</b> [red]a|b [l](u) *c* $\oops$ 5% & _d_"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_a_name_stays_text_everywhere_and_the_page_needs_no_other_file(gridsense):
    shutil.copytree(Path(__file__).parent / "format_1", "old")
    file = Path("old/experiment.json")
    file.write_text(file.read_text().replace('"agent": "random"', f'"agent": {json.dumps(NAME)}'))
    Path("old/polls-7.png").write_text("from an earlier experiment")

    done = gridsense("report", "old", "--baseline", NAME)

    def read(name):
        return Path("old", name).read_text(encoding="utf-8")

    assert done.status == 0 and "=1+1 <b>x</b> [red]a|b" in done.out
    page = Page(read("report.html"))
    markdown = Page(MarkdownIt().enable("table").render(read("ranking.md")))
    assert NAME in page.texts and NAME in markdown.texts
    assert not (page.tags | markdown.tags) & {"b", "em", "script"} and not markdown.links
    assert all(link.startswith(("data:", "#")) for link in page.links) and "img" in page.tags
    for name in ("results.csv", "summary.csv"):
        cells = [cell for row in csv.reader(read(name).splitlines()) for cell in row]
        assert f"'{NAME}" in cells and not any(cell.startswith("=") for cell in cells)
    rows = [line for line in read("ranking.tex").splitlines() if line.endswith(r"\\")]
    assert len({len(re.findall(r"(?<!\\)&|multicolumn", row)) for row in rows}) == 1
    assert not re.search(r"(?<!\\)[%$_]|\\oops", "".join(rows))
    assert not Path("old/polls-7.png").exists()


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("paper"))
    suite = load_suite("paper", {"seeds": 2, "horizon": 40})
    finished = run_suite(suite, store, Execution(jobs=1), command="")
    return Sources(store, finished.experiment.groups, summarize(finished.results)), finished.results


def test_the_papers_figure_has_each_dynamics_agent_and_budget_in_its_place(paper):
    sources, results = paper
    means = results.groupby(["scenario", "dynamics", "agent", "budget"])["regret"].mean()
    for scenario in ("paper", "paper-random-pf"):
        panels = iter(paper_figure(sources, scenario).axes)
        for dynamics in ("lindistflow", "ac"):
            for agent in ("spectral-ucb", "lin-ucb", "farthest"):
                axes = next(panels)
                assert agent in axes.get_title() and axes.get_title().lower().startswith(dynamics)
                ends = [line.get_ydata()[-1] for line in axes.lines]
                expected = [means[scenario, dynamics, agent, budget] for budget in (1, 2, 4, 8)]
                assert ends == pytest.approx(expected)


def test_exposure_curves_are_the_pooled_counts_against_the_budget(paper):
    sources, results = paper
    runs = results.query("scenario == 'paper' and dynamics == 'lindistflow'")
    counts = runs.groupby(["agent", "budget"])[
        ["violation_rounds_exposed", "violation_rounds"]
    ].sum()
    shares = (100 * counts.iloc[:, 0] / counts.iloc[:, 1]).astype(float).unstack()
    lines = exposure_figure(sources).axes[0].lines
    assert all(list(line.get_xdata()) == [1, 2, 4, 8] for line in lines)
    drawn = sorted(line.get_ydata().round(6).tolist() for line in lines)
    assert drawn == sorted(shares.round(6).to_numpy().tolist())


def test_an_agent_keeps_its_colour_whoever_else_is_shown(paper):
    sources, _ = paper

    def colours(summary):
        few = Sources(sources.store, sources.groups[:1], summary)
        lines = regret_figure(few).axes[0].lines
        return {
            a.label: b.get_color() for a, b in zip(few.finished(few.groups[0]), lines, strict=True)
        }

    everyone = colours(sources.summary)
    assert colours(sources.summary.query("label == 'lin-ucb'")) == {"lin-ucb": everyone["lin-ucb"]}
    names = [*AGENTS, *REFERENCES, "mine.py", "yours.py"]
    assert len({agent_style(name)["color"] for name in names}) == len(names)


@pytest.fixture(scope="module")
def two_scenarios(tmp_path_factory):
    """The report of a small experiment, one of whose agents has an awkward name."""
    folder = tmp_path_factory.mktemp("two")
    agents = {name: name for name in ("static", "farthest", "round-robin", "exp3", "lin-ucb")}
    agents |= {f"{NAME} é 电 {'long' * 12}": "random"}
    run(agents, scenario=["paper", "prosumer"], horizon=30, seeds=4, jobs=1, out=folder)
    return folder


@pytest.fixture(scope="module")
def one_scenario(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    agents = ["static", "patrol", "random", "round-robin", "farthest", "tracking-ucb"]
    run(agents, horizon=40, seeds=4, jobs=1, out=folder)
    return folder


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("gridsense_bench.report.figures.draw.draw_figures", lambda *_: [])


def test_the_terminal_fits_100_columns_and_sets_searchers_and_references_apart(
    one_scenario, gridsense, no_figures
):
    shutil.copytree(one_scenario, "results")
    lines = gridsense("report").out.splitlines()
    assert max(map(len, lines)) <= 100
    first = next(at for at, line in enumerate(lines) if line.startswith("─")) + 1
    starts = [line.split()[0] for line in lines[first : first + 8]]
    assert starts == ["1", "2", "3", "4", "5", "Made", "patrol", "References,"]
    assert len({line.index("%") for line in lines[first : first + 5]}) == 1
    best = pd.read_csv("results/summary.csv").query("agent != 'patrol'").iloc[0]
    assert lines[first].split()[1:3] == [best.label, f"{best.capture:.1%}"]


def test_the_page_describes_each_agent_and_says_which_limit_was_crossed(one_scenario):
    html = (one_scenario / "report.html").read_text(encoding="utf-8")
    described = dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", html))
    assert len(described) == 8 and AGENTS["static"].__doc__.startswith(described["static"])
    assert "The limits are 0.95 and 1.05 pu." in html
    files = [link for link in Page(html).links if link.endswith(".csv")]
    zones, _ = (pd.read_csv(one_scenario / file) for file in files)
    worst = zones.loc[zones["beyond_limit"].idxmax()]
    assert re.search(r"<td>too (\w+)", html)[1] == ("low" if worst.lowest < 0.95 else "high")


def test_a_choice_of_agents_and_columns_gives_a_small_table_and_loses_no_run(
    two_scenarios, gridsense, no_figures
):
    shutil.copytree(two_scenarios, "results")
    runs = Path("results/results.csv").read_bytes()
    for wrong in (("--agent", "exp4"), ("--column", "zone")):
        done = gridsense("report", *wrong)
        assert done.status == 2 and "Did you mean" in done.err and Path("results/time.png").exists()
    agents = ("--agent", "exp3", "--agent", "round-robin")
    assert gridsense("report", *agents, "--column", "zones", "--column", "lead").status == 0
    lines = Path("results/ranking.md").read_text(encoding="utf-8").splitlines()
    rows = [line.split(" | ") for line in lines if line.startswith("| ")]
    assert rows[0] == ["| Agent", "Zones found", "Capture - round-robin |"]
    assert {row[0] for row in rows} == {"| Agent", "| exp3", "| round-robin"}
    captions = re.findall(r"caption\{.*", Path("results/ranking.tex").read_text(encoding="utf-8"))
    assert len(captions) == 2 and max(map(len, captions)) < 150
    assert Path("results/results.csv").read_bytes() == runs


def test_the_ranking_for_a_paper_has_few_columns(one_scenario):
    latex = (one_scenario / "ranking.tex").read_text(encoding="utf-8")
    heads = re.sub(r"\\multicolumn\{2\}\{c\}|[{}]", "", re.search(r"toprule\n(.*) ", latex)[1])
    assert heads == "Rank & Agent & Capture & Capture - static & Rank by knowledge"
    assert "Regret" not in latex and "Regret" in (one_scenario / "ranking.md").read_text("utf-8")


def test_the_table_of_scenarios_has_the_unbeaten_in_bold(two_scenarios):
    summary = pd.read_csv(two_scenarios / "summary.csv")
    unbeaten = sorted(100 * summary[summary["rank"] == 1]["capture"])
    marks = {"scenarios.md": r"\*\*", "scenarios.tex": r"\\textbf\{", "report.html": "<strong>"}
    for name, mark in marks.items():
        text = (two_scenarios / name).read_text(encoding="utf-8")
        text = text.partition("Aggregate over")[0]
        bold = map(float, re.findall(mark + r"(\d+\.\d+)", text))
        assert sorted(bold) == pytest.approx(unbeaten, abs=0.05)
    assert 2 < len(unbeaten) < 12  # static and farthest tie on `paper`


def test_the_regret_plot_shows_a_few_agents_with_the_users_own_among_them(two_scenarios):
    groups = load_experiment(Store(two_scenarios)).groups
    summary = summarize(read_results(two_scenarios, best_fixed=True))
    figure = regret_figure(Sources(Store(two_scenarios), groups[:1], summary))
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert len(figure.axes[0].collections) == 5 and any("long" in label for label in labels)


class Upside(gym.RewardWrapper):
    def reward(self, reward):
        return -reward


@pytest.mark.parametrize(
    "task", [{}, {"switch_cost": 0.02}, {"wrappers": [Upside]}, {"objective": "discovery"}]
)
def test_the_curves_end_at_the_score_that_ranks(bench, task):
    done = bench(["random", "farthest", "round-robin"], horizon=30, seeds=3, **task)
    summary = summarize(done.results)
    sources = Sources(Store(Path("results")), done.experiment.groups, summary)
    ends = [line.get_ydata()[-1] for line in regret_figure(sources).axes[0].lines]
    metric = summary["metric"].iloc[0]
    lost = {
        "capture": 100 * (1 - summary["capture"]),
        "discovery": (summary["zones_violated"] - summary["zones_found"]) / 3,
        "episode_return": summary["episode_return"].iloc[0] - summary["episode_return"],
    }[metric]
    assert ends == pytest.approx(lost.dropna().tolist()) and ends[:3] == sorted(ends[:3])
    assert (metric == "episode_return") == bool(task.keys() - {"objective"})


class Spendthrift:
    def __init__(self, problem, seed=None):
        pass

    def act(self, observation):
        return [0, 1]

    def update(self, readings):
        pass


def test_a_quotas_spending_is_drawn_and_survives_publishing(bench):
    done = bench([Spendthrift], quota=9, horizon=20, seeds=2)
    store, (group,) = Store(Path("results")), done.experiment.groups
    sources, spent = (
        Sources(store, [group], summarize(done.results)),
        np.arange(2, 42, 2).clip(0, 9),
    )
    assert quota_figure(sources).axes[0].lines[0].get_ydata() == pytest.approx(spent)
    _, polled = polls_figure(sources, group).axes[0].lines
    assert polled.get_xdata().tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4]
    published = records(in_brief(scored_runs(store, group, group.series[0]), "deviation", 20))
    assert running_total(published[0], "polls", 20, np.array([2, 4, 20])).tolist() == [4, 8, 9]


def test_faults_found_stand_in_the_tables_and_figures_of_scenarios_that_have_faults(bench):
    settings = {"scenario": "village", "objective": "discovery", "limits": (0.97, 1.03)}
    done = bench(["random", "farthest"], sweep={"faults": [0, 3]}, seeds=3, **settings)
    overview = Overview(done.experiment, done.results)
    sources = Sources(Store(Path("results")), overview.groups, overview.summary)
    counts = done.results.query("agent == 'random'")[["faults_found", "faults"]].sum()
    share = 100 * counts["faults_found"] / counts["faults"]

    healthy, faulty = (table.columns for table in overview.rankings)
    at = faulty["Agent"].index("random")
    assert "Faults found" not in healthy and faulty["Faults found"][at].value == f"{share:.1f}%"
    across = next(table for table in tables_across(overview) if "Faults" in table.title)
    assert dict(across.rows)["random"].value == f"{share:.1f}"
    found, delay = faults_figure(sources, overview).axes
    assert found.collections[1].get_offsets()[at][0] == pytest.approx(share)
    assert faulty["Fault delay (rounds)"][at].value in [text.get_text() for text in delay.texts]
    _, swept = sweep_figure(sources, *sweeps(overview.groups)[0]).axes
    assert pytest.approx(share) in [line.get_ydata()[-1] for line in swept.lines]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(two_scenarios):
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
        + "".join((two_scenarios / f).read_text("utf-8") for f in ("scenarios.tex", "ranking.tex"))
        + r"\end{document}",
        encoding="utf-8",
    )
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], check=True, input=b"")


@pytest.mark.parametrize("folder", ["one_scenario", "two_scenarios"])
def test_a_phone_shows_the_verdict_first_and_keeps_names_and_headings_in_view(
    folder, request, browser
):
    page = browser.new_page(viewport={"width": 390, "height": 400})
    page.goto((request.getfixturevalue(folder) / "report.html").as_uri())
    verdict = page.locator(".verdict")
    assert re.search(r"fixed meters \(static\).* points \(95% interval", verdict.inner_text())
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    ranking = page.locator(".wide", has_text="Capture - static").first
    lead = ranking.get_by_role("columnheader", name="Capture - static")
    box = verdict.bounding_box()
    assert box["y"] + box["height"] < 400
    for box in (verdict.bounding_box(), lead.bounding_box()):
        assert 0 <= box["x"] < box["x"] + box["width"] <= 390

    ranking.evaluate("table => table.scrollTo(9999, 9999)")
    assert ranking.evaluate("table => Math.min(table.scrollLeft, table.scrollTop)") > 0
    frame, name = ranking.bounding_box(), ranking.get_by_role("rowheader").last.bounding_box()
    assert (name["x"], lead.bounding_box()["y"]) == pytest.approx((frame["x"], frame["y"]), abs=1)
