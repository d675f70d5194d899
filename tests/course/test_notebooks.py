import ast
import os
from importlib import import_module

import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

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
assert tuned["explore, then commit"].keywords == {"k": 1}
assert 0.01 < tuned["ε-greedy"].keywords["epsilon"] < 1 and tuned["UCB"].keywords["c"] < 0.01
lead, margin = table.iloc[:, 1], table.iloc[:, 2]
assert (lead + margin)[["UCB", "LinUCB"]].max() < 0 < (lead - margin)["ε-greedy"]
""",
    3: """
assert share > 0.99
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
assert all(validate(Random) + 0.1 < curve[-1] < validate(Static) for _, curve in shaped)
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
def test_a_lesson_runs_blank_and_solved_and_its_prose_holds(lesson, notebook, blanks, course):
    as_given = list(notebook.cells)
    checking = [cell.source for cell in as_given if "check" in cell.metadata.get("tags", [])]
    solving = [f"from solutions.lesson{lesson} import {', '.join(blanks)}", *checking]
    solved = [new_code_cell(source) for source in [*solving, CLAIMS[lesson]]]
    notebook.cells += solved
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(notebook, resources={"metadata": {"path": course}}).execute(env=environment)
    for name in blanks:
        assert f"{name}: not written yet." in printed(as_given, "stdout")
        assert f"{name}: passed." in printed(solved, "stdout")
    assert "Warning" not in printed(notebook.cells, "stderr")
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
