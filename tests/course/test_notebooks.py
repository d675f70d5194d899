import ast
from importlib import import_module

import pytest

from lessons import run_lesson

# What each lesson's prose says of its results, in terms of the notebook's own variables.
CLAIMS = {
    1: """
assert abs(captures[SpectralUCB][2] - captures[Random][-1]) < 0.03
assert captures[Farthest][2] - captures[Farthest][0] < 0.06
whole, hindsight, pseudo = np.mean([list(three_regrets(e).values()) for e in steady], axis=0)
assert abs(hindsight[-1] - pseudo[-1]) < 0.1
assert pseudo[-1] - pseudo[2000] < 0.15 * pseudo[1000] < whole[-1] - whole[2000]
assert np.mean([three_regrets(e)["hindsight regret"][-1] for e in moving]) < 0
""",
    2: """
assert len(np.unique(greedy.polls)) == 1
best = {key: value for one in list(tuned.values())[1:] for key, value in one.keywords.items()}
assert best["k"] in (4, 16) and best["epsilon"] in (0.04, 0.15) and best["c"] == 0.015
assert all(list(runs[0].polls[:8, 0]) == list(range(8)) for runs in results.values())
lead, margin = table.iloc[:, 1], table.iloc[:, 2]
assert (lead - margin).drop(["UCB", "Thompson"]).min() > 0 and len(table) == 6
assert abs(lead["Thompson"]) < lead.drop(["UCB", "Thompson"]).min() / 3
quarters = {name: np.diff(curve[3999::4000]) for name, curve in long_run.items()}
assert quarters["ε-greedy"].min() > 0.8 * quarters["ε-greedy"].max()
assert max(quarters["UCB"][-1], quarters["Thompson"][-1]) < 0.1 * quarters["ε-greedy"][-1]
assert all(1.5 < later / earlier < 2.1 for earlier, later in zip(exp3[1:], exp3[2:]))
""",
    3: """
assert share > 0.99
assert [effective_dimension(in_use * eigenvalues, T) // 16 for T in (10, 1000)] == [0, 2]
assert in_use < 0.01 and effective_dimension(eigenvalues, 1000) < 16
tables = [lab.compare(runs, "LinUCB") for runs in (small, large, paper)]
leads = [table.loc["SpectralUCB"].to_numpy()[1:] for table in tables]
assert all(lead + margin < 0 for lead, margin in leads) and leads[1][0] < leads[0][0]
assert lab.mean_regret(paper["Farthest"]) < lab.mean_regret(paper["SpectralUCB"]) + 0.01
assert large["LinUCB"][0].voltages.shape[1] == 159
""",
    4: """
assert abs(np.argsort(-alone)[1] - first) == 1 and (added <= alone).all()
assert (np.divide(greedy_worth[:3], best_worth) > 0.99).all()
assert (np.divide(bounds, simulated) > 2).all() and (tails <= tail_bounds).all()
_, theory, at_random = map(lab.mean_regret, cautious.values())
assert theory > 0.7 * at_random
assert discounts[0] < best_discount < discounts[-1]
lead, margin = table.iloc[:, 1], table.iloc[:, 2]
assert lead["SpectralUCB"] > 0 > lead["TrackingUCB"] > -margin["TrackingUCB"]
assert lead["Kalman"] + margin["Kalman"] < 0
""",
    5: """
assert list(plans["morning poll"]) == ["Long Lane"] * 3 + ["Bakery Row"]
rewards = plans["reward a day"].to_numpy()
assert rewards[0] == rewards[1] and np.allclose(rewards[2:], [1.6, 2.2], atol=0.1)
gain = found["Patrol"] - found["Kalman"]
assert gain.mean() > lab.margin(gain) and -ahead["Patrol"].mean() < gain.mean()
assert extra.min() > 0 and finds["planner"].sum() > 1.4 * finds["myopic"].sum()
assert spent.loc[6, "planner"] < spent.loc[6, "myopic"] / 2 and spent.max().max() <= 144
plain, scaled, subtracted = map(np.array, validation.values())
assert validate(Random) + 0.1 < min(*scaled, *subtracted) and plain.mean() < scaled.mean() - 0.05
assert abs(scaled.mean() - subtracted.mean()) < 0.05
assert max(*plain, *scaled, *subtracted) < validate(Static)
assert len(np.unique(days["our PPO"].polls)) < len(np.unique(days["Kalman"].polls))
assert (runs["status"] == "ok").all()
capture = summary["capture"]
assert capture[list(ours)].min() > capture[["random", "spectral-ucb"]].max()
assert summary.loc[list(ours), "capture_difference_high"].max() < 0
assert summary.loc["ppo", "capture_difference_low"] > 0
assert abs(capture["ppo"] - capture["kalman"]) < 0.02
""",
}
PACKAGES = ("gridsense_env", "gridsense_agents", "gridsense_bench")


def printed(cells, stream):
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    return "".join(output.text for output in outputs if output.get("name") == stream)


@pytest.mark.parametrize("lesson", CLAIMS)
def test_a_lesson_runs_blank_and_solved_and_its_prose_holds(lesson, path, blanks):
    as_given, solved = run_lesson(path, afterwards=CLAIMS[lesson])
    for name in blanks:
        assert f"{name}: not written yet." in printed(as_given, "stdout")
        assert f"{name}: passed." in printed(solved, "stdout")
    assert "Warning" not in printed(as_given + solved, "stderr")
    outputs = [output for cell in as_given for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 4


@pytest.mark.parametrize("lesson", CLAIMS)
def test_a_lesson_is_stored_clean_and_imports_only_what_it_may(lesson, notebook, course):
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)
    shared = [course / "lab.py", *course.glob("checks/*.py")]
    sources = [cell.source for cell in code] + [path.read_text(encoding="utf-8") for path in shared]
    modules = set()
    for node in ast.walk(ast.parse("\n".join(sources))):
        if isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            modules.add(node.module)
            if node.module in PACKAGES:
                assert {alias.name for alias in node.names} <= {*import_module(node.module).__all__}
    assert {module for module in modules if module.startswith("gridsense")} <= {*PACKAGES}
    tops = {module.partition(".")[0] for module in modules}
    assert "solutions" not in tops
    assert bool(tops & {"torch", "stable_baselines3"}) == (lesson == 5)
