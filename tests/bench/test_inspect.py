import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from PIL import Image

from gridsense_agents import make_agent
from gridsense_bench import run as run_bench
from gridsense_bench import summarize
from gridsense_bench.cli import main
from gridsense_bench.workflows.inspection import facts as inspection
from gridsense_bench.workflows.inspection.report import profile_figure

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "feeder.csv")
HEADER = "from,to,r_ohm,x_ohm,kw,kvar\n"
FORK = HEADER + "sub,east,2,1,500,100\nsub,west,2,1,500,100\nsub,near,0.1,0.1,10,2\n"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main(["inspect", *map(str, arguments)])
        printed = capsys.readouterr()
        assert stop.value.code == code, printed.err
        return printed.err if code else printed.out

    return run


@pytest.fixture
def inspect_table(run, tmp_path):
    def inspect_table(text, *arguments):
        (tmp_path / "lines.csv").write_text(text)
        return json.loads(run("lines.csv", "--nominal-kv", 11, "--json", *arguments))

    return inspect_table


def test_json_has_the_facts_of_case33bw(run, tmp_path):
    facts = json.loads(run("case33bw", "--json", "--budget", 3, "--horizon", 50))
    net = pn.case33bw()
    pp.runpp(net, numba=False)
    assert facts["voltages"] == pytest.approx(net.res_bus.vm_pu.rename(str).to_dict(), abs=1e-7)
    assert (facts["buses"], facts["meters"], facts["sources"]) == (33, 32, [0])
    assert facts["radial"] is True
    assert facts["lowest"] == {"bus": 17, "voltage": pytest.approx(0.91309, abs=1e-5)}
    assert facts["highest"] == {"bus": 0, "voltage": pytest.approx(1)}
    assert len(facts["fixed_set"]["meters"]) == 3
    assert facts["fixed_set"]["meters"][0] == 17
    assert list(tmp_path.iterdir()) == []


def test_lindistflow_error_of_one_line(inspect_table):
    r, p = 6 / 11**2, 1.0
    exact = (1 + np.sqrt(1 - 4 * r * p)) / 2
    facts = inspect_table(HEADER + "1,2,6,0,1000,0\n", "--horizon", 5)
    assert facts["lindistflow_error"] == pytest.approx(1 - r * p - exact, abs=1e-8)


def test_the_effective_dimension_is_the_same_on_any_base(run, tmp_path):
    net, found = pn.case33bw(), set()
    for net.sn_mva in (0.1, 100.0):
        pp.to_json(net, str(tmp_path / "net.json"))
        found.add(json.loads(run("net.json", "--json", "--horizon", 20))["effective_dimension"])
    assert len(found) == 1
    assert 1 < found.pop() < 32


def test_capture_is_what_static_earns_in_the_environment(inspect_table):
    fixed = inspect_table(FORK, "--budget", 1, "--horizon", 15)["fixed_set"]
    feeder = {"path": "lines.csv", "nominal_kv": 11}
    env = gym.make("GridSense-v0", feeder=feeder, budget=1, horizon=15, split="test")
    agent, captures = make_agent("static", env.unwrapped.problem), []
    for seed in range(20):
        observation, _ = env.reset(seed=seed)
        rounds = [
            (env.step(agent.act(observation))[1], abs(env.unwrapped.true_voltages - 1).max())
            for _ in range(15)
        ]
        captures.append(np.divide(*np.sum(rounds, axis=0)))
    assert fixed["meters"] in (["east"], ["west"])
    assert fixed["capture"] == pytest.approx(np.mean(captures))
    assert fixed["capture_interval"][0] < fixed["capture"] < fixed["capture_interval"][1] < 0.95


@pytest.mark.parametrize("option", ["--voltages", "--loads"])
def test_the_set_is_chosen_on_history_and_scored_on_later_days(inspect_table, tmp_path, option):
    times = pd.date_range("2024-03-01", periods=16 * 24, freq="h", name="time")
    is_history = np.arange(len(times)) < 4 * 24
    bad, mild, unit = (0.92, 0.98, "pu") if option == "--voltages" else (4000, 1000, "kW")
    series = {"east": np.where(is_history, bad, mild), "west": np.where(is_history, mild, bad)}
    pd.DataFrame(series, times).to_csv(tmp_path / "series.csv")
    facts = inspect_table(FORK, option, "series.csv", "--unit", unit, "--budget", 1)
    fixed = facts["fixed_set"]
    assert (fixed["meters"], fixed["recorded"], fixed["episodes"]) == (["east"], True, 8)
    assert fixed["capture"] == pytest.approx(0.25, abs=0.02)
    assert (fixed["violation_rounds"], fixed["violation_rounds_exposed"]) == (8 * 24, 0)


def test_a_few_episodes_that_agree_get_no_interval_of_no_width(run):
    times = pd.date_range("2024-03-01", periods=8 * 24, freq="h", name="time")
    pd.DataFrame({"far_pu": 0.92, "near_pu": 0.99}, times).to_csv("voltages.csv")
    assert "100.0% on 4 test episodes" in run("--voltages", "voltages.csv", "--budget", 1)


def test_a_loop_leaves_out_only_lindistflow(inspect_table):
    facts = inspect_table(FORK + "east,west,1,1,0,0\n", "--horizon", 5)
    assert (facts["radial"], facts["lindistflow_error"]) == (False, None)
    assert list(facts["not_computed"]) == ["lindistflow_error"]
    assert "line 5" in facts["loop_branches"]
    assert "loop" in facts["notices"][0]


def test_a_large_feeder_gets_shorter_episodes_and_no_spectrum(inspect_table, monkeypatch):
    monkeypatch.setattr(inspection, "MOST_SPECTRUM_NODES", 2)
    monkeypatch.setattr(inspection, "MOST_VALUES", 800)
    facts = inspect_table(FORK)
    assert "this feeder has 3" in facts["not_computed"]["effective_dimension"]
    assert (facts["fixed_set"]["episodes"], facts["fixed_set"]["rounds"]) == (4, 50)


@pytest.mark.parametrize(
    ("row", "reason"), [("1,2,6,0,0,0", "no load"), ("1,2,6,0,4900,0", "round")]
)
def test_a_feeder_that_cannot_be_polled_is_still_described(run, tmp_path, row, reason):
    (tmp_path / "lines.csv").write_text(f"{HEADER}{row}\n")
    printed = " ".join(run("lines.csv", "--nominal-kv", 11).split())
    assert "Buses 2 energised" in printed
    assert reason in printed.partition("Fixed set not computed.")[2]


def test_the_summary_names_the_meters_and_writes_the_plot(run, tmp_path):
    printed = " ".join(run(EXAMPLE, "--nominal-kv", 11, "--horizon", 50).split())
    assert "Lowest voltage 0.95358 pu at bus 22" in printed
    assert "Fixed set meters 22, 12" in printed
    with Image.open(tmp_path / "feeder-profile.png") as picture:
        assert picture.format == "PNG"


def test_the_plot_puts_each_bus_at_its_resistance_from_the_source():
    feeder = {"path": EXAMPLE, "nominal_kv": 11}
    found = inspection.Inspection({"feeder": feeder, "budget": 1, "horizon": 50})
    buses, fixed = profile_figure(found).axes[0].lines[:2]
    assert len(buses.get_xdata()) == 12
    ohms = 0.35 + 0.61 + 1.41 + 2.05 + 1.96
    assert fixed.get_xydata().tolist() == [pytest.approx([ohms, 0.95358], abs=1e-5)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([EXAMPLE], "--nominal-kv"),
        (["missing.m"], "does not exist"),
        ([EXAMPLE, "--nominal-kv", 0.4], "no power flow solution"),
        ([EXAMPLE, "--nominal-kv", 11, "--budget", 11], "there are 10 meters"),
        ([EXAMPLE, "--nominal-kv", 11, "--loads", "missing.csv"], "missing.csv"),
        (["case33bw", "--plot", "profile.doc"], "--plot must end in"),
        (["case33bw", "--out", "lines.csv"], "--out must end in .html"),
        (["case33bw", "--standard", "en50160"], "--voltages"),
        (["--voltages", "week.csv", "--standard", "en5016"], "Did you mean 'en50160'"),
    ],
)
def test_bad_input_exits_2_with_its_cause(run, arguments, cause):
    assert cause in run(*arguments, code=2)


def test_target_gives_the_least_budget_at_which_bench_finds_that_share(run):
    times = pd.date_range("2024-03-04", periods=24 * 24, freq="h", name="time")
    spreads = np.linspace(0.01, 0.03, 10)
    voltages = np.random.default_rng(0).normal(1.0, spreads, (len(times), 10)).round(4)
    pd.DataFrame(voltages, times, [f"m{at}_pu" for at in range(10)]).to_csv("voltages.csv")
    facts = json.loads(run("--voltages", "voltages.csv", "--target", 0.7, "--json"))
    assert (facts["feeder"], facts["meters"], len(facts["zones"])) == (None, 10, 10)
    budgets = sorted(
        {
            at
            for need in facts["bandwidth"].values()
            for at in range(need["budget"] - 1, need["budget"] + 1)
        }
    )
    settings = {"voltages": "voltages.csv", "objective": "discovery", "seeds": 12, "jobs": 1}
    summary = summarize(run_bench(list(facts["bandwidth"]), budget=budgets, **settings))
    found = summary.set_index(["agent", "budget"])["discovery"]
    for agent, need in facts["bandwidth"].items():
        budget, (low, high) = need["budget"], need["budget_interval"]
        assert found[agent, budget - 1] < 0.7 <= found[agent, budget] == need["discovery"]
        assert low <= budget <= high and low < high
        assert need["zones_found"] / need["zones_violated"] == need["discovery"]
    fixed = facts["bandwidth"]["static"]
    assert len(fixed["meters"]) == fixed["budget"]
    tested = abs(voltages[12 * 24 :].reshape(12, 24, 10) - 1).max(axis=1) > 0.05 + 1e-9
    named = [int(meter[1:]) for meter in fixed["meters"]]
    assert (fixed["zones_found"], fixed["zones_violated"]) == (tested[:, named].sum(), tested.sum())
    text = run("--voltages", "voltages.csv", "--target", 1, "--set", "dropout=0.9")
    assert "summed over the 12 episodes" in " ".join(text.split())
    assert "fixed meters       over 10, which finds" in text and not list(Path().glob("*.png"))


def test_target_agrees_with_bench_on_a_narrow_network_with_nightly_history(run):
    volts = healthy([f"m{at}_pu" for at in range(4)], 12, "h", 1)
    volts += np.random.default_rng(1).normal(0, 0.025, volts.shape).round(4)
    volts.to_csv("voltages.csv")
    narrow = {"nightly": True, "delay": 1, "quota": 60}
    options = [word for key in narrow for word in ("--set", f"{key}={narrow[key]}")]
    facts = json.loads(run("--voltages", "voltages.csv", "--target", 0.5, "--json", *options))
    need = facts["bandwidth"]["patrol"]
    settings = {"voltages": "voltages.csv", "objective": "discovery", "seeds": 6, "jobs": 1}
    summary = summarize(run_bench(["patrol"], budget=need["budget"], **settings, **narrow))
    assert summary.set_index("agent")["discovery"]["patrol"] == need["discovery"]


def test_target_says_when_there_is_nothing_to_find_or_to_inspect(run):
    arguments = ("case33bw", "--horizon", 5, "--set", "limits=0.5,1.5", "--json")
    facts = json.loads(run(*arguments, "--target", 0.9))
    assert (
        facts["bandwidth"] is None and "No zone is violated" in facts["not_computed"]["bandwidth"]
    )
    assert "such as 0.95" in run(*arguments, "--target", 95, code=2)
    assert "--voltages" in run(code=2)


def healthy(meters, days, freq, volts):
    times = pd.date_range("2025-01-06", "2026-01-01", freq=freq, name="time")
    times = times[times < times[0] + pd.Timedelta(days=days)]
    noise = np.random.default_rng(0).normal(1, 0.004, (len(times), len(meters)))
    return pd.DataFrame(volts * noise, times, meters).round(2)


def judge(run, table, standard, *arguments):
    table.to_csv("volts.csv")
    facts = json.loads(run("--voltages", "volts.csv", "--standard", standard, "--json", *arguments))
    return facts, {one["meter"]: one for one in facts["judgement"]["meters"]}


def test_en50160_judges_each_week_of_the_whole_recording_by_ten_minute_means(run):
    names = ["50_low", "51_low", "both_weeks", "deep", "high", "on_limit", "spike", "tail"]
    volts, week = healthy([f"m{at}" for at in range(8)], 15, "5min", 230), 2016
    volts.iloc[:100, 0] = volts.iloc[:102, 1] = 206  # 5% of a week is 50.4 means
    volts.iloc[week - 80 : week + 80, 2] = 206
    volts.iloc[10:12, 3], volts.iloc[10:12, 4], volts.iloc[10:12, 5] = 195, 253.2, 253
    volts.iloc[10, 6] = 260
    volts.iloc[-60:, 7] = 206  # a fifth of the last day, yet its week might pass
    facts, meters = judge(run, volts, "en50160")
    assert {names[int(meter[1:])] for meter in facts["failing"]} == {"51_low", "deep", "high"}
    assert facts["not_judged"] == []
    assert meters["m1"]["reason"] == "outside 207 to 253 V for 5.1% of week 1"
    assert (meters["m1"]["hours_outside"], meters["m3"]["reason"]) == (8.5, "below 195.5 V")
    means = volts.resample("10min").mean()
    assert [meters[one]["lowest"] for one in volts] == pytest.approx(means.min().tolist())
    assert [meters[one]["highest"] for one in volts] == pytest.approx(means.max().tolist())


@pytest.mark.parametrize(
    ("standard", "failing"), [("ansi-a", ["b", "c", "d", "e"]), ("ansi-b", ["c", "e"])]
)
@pytest.mark.parametrize("base", [120, 240])
def test_ansi_ranges_scale_with_the_service(run, standard, failing, base):
    volts = healthy(list("abcde"), 2, "15min", base)
    volts.iloc[5] = np.array([114, 110, 109.9, 127, 127.1]) * base / 120
    facts, meters = judge(run, volts, standard, "--nominal-voltage", base)
    assert sorted(facts["failing"]) == failing
    assert meters["a"]["verdict"] == "passes"
    assert meters["a"]["lowest"] == pytest.approx(0.95 * base)


def test_patchy_stuck_coarse_or_short_data_can_fail_a_meter_but_not_pass_it(run):
    volts = healthy(["fine", "half", "half_bad", "stuck"], 7, "15min", 230)
    volts.iloc[300:, 1:3], volts.iloc[300:, 3] = np.nan, 230
    volts.iloc[:30, 1], volts.iloc[:40, 2] = 205, 205  # 4.5% and 6% of the whole week
    facts, meters = judge(run, volts, "en50160")
    assert (facts["failing"], facts["not_judged"]) == (["half_bad"], ["half", "stuck"])
    assert "patchy" in meters["half"]["reason"] and "stuck" in meters["stuck"]["reason"]
    facts, meters = judge(run, volts[::4], "en50160")
    assert (facts["failing"], meters["fine"]["reason"]) == (["half_bad"], "too coarse")
    facts, meters = judge(run, volts[:288], "en50160")
    assert (facts["failing"], meters["fine"]["reason"]) == (
        ["half_bad"],
        "under a week of readings",
    )


def test_a_400_volt_feeder_is_judged_around_230_volts_under_its_bus_ids(run):
    Path("lines.csv").write_text(HEADER + "1,2,0.1,0.05,5,1\n2,3,0.1,0.05,5,1\n")
    volts = healthy([2, 3], 7, "15min", 230)
    volts.iloc[7, 1] = 253.5  # within 10% of 400 V / √3
    facts, meters = judge(run, volts, "en50160", "lines.csv", "--nominal-kv", 0.4, "--unit", "V")
    assert (facts["failing"], meters[3]["highest"]) == ([3], pytest.approx(253.5))


def test_the_page_stands_alone_and_keeps_ids_as_text(run):
    volts = healthy(["<b>x", "far", "near"], 8, "h", 120)
    volts.iloc[20::24, 0] = 112
    volts.to_csv("volts.csv")
    printed = run("--voltages", "volts.csv", "--standard", "ansi-a", "--out", "page.html")
    assert "<b>x below 114 V; 112.0 V to" in " ".join(printed.split())
    page = Path("page.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;x" in page and "<b>x" not in page
    assert "http" not in page and "src=" not in page
    for answer in ("1 of 3 meters", "1 poll every 60 min", "4 of 4", "112.0 V", "too coarse"):
        assert answer in page


def test_the_page_of_a_feeder_has_a_dot_for_each_meter_and_no_other_file(run, tmp_path):
    run(EXAMPLE, "--nominal-kv", 11, "--horizon", 10, "--out", "page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert page.count("</title></path>") == 10 and "synthetic" in page
    assert [file.name for file in tmp_path.iterdir()] == ["page.html"]


def test_a_quota_does_not_change_what_the_fixed_set_captures(run):
    arguments = ("case33bw", "--horizon", 20, "--json")
    free, rationed = (json.loads(run(*arguments, *more)) for more in ((), ("--set", "quota=5")))
    assert rationed["fixed_set"]["capture"] == free["fixed_set"]["capture"] <= 1
