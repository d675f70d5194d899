"""Trains three kinds of policy on `village`, and draws their learning curves over the bandits.

    python benchmarks/rl/learning_curves.py --out runs/curves

It writes learning-curves.png there, and prints the final policies' scores on the test split.
A second call goes on where the first stopped.
"""

from pathlib import Path
from typing import Annotated

import pandas as pd
import typer
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

import gridsense_bench
from gridsense_bench import cli
from gridsense_bench.contenders.contender import Contender
from gridsense_bench.core import style
from gridsense_bench.suites.files import load_suite

SCENARIO = "village"
LEARNERS = {  # by folder: a label, and the options of `gridsense train`
    "per-meter": ("per-meter PPO", []),
    "no-filter": ("per-meter PPO, no filter", ["--no-filter"]),
    "mlp": ("PPO with MlpPolicy", ["--policy", "mlp"]),
}
LEVELS = ["kalman", "tracking-ucb", "static", "lin-ucb", "spectral-ucb", "random"]


def main(
    out: Path = Path("runs/curves"),
    steps: int = 300_000,
    seeds: Annotated[int, typer.Option(help="Training runs of each kind.")] = 3,
    episodes: Annotated[int, typer.Option(help="Of the test split.")] = 20,
) -> None:
    runs = {out / f"{kind}-{seed}": (kind, seed) for kind in LEARNERS for seed in range(seeds)}
    for folder, (kind, seed) in runs.items():
        options = f"--scenario {SCENARIO} --steps {steps} --seed {seed}".split()
        gridsense("train", *options, *LEARNERS[kind][1], "--out", str(folder))
    curves = pd.concat(
        pd.read_csv(folder / "curve.csv").assign(kind=kind) for folder, (kind, _) in runs.items()
    )
    tuned = tuned_agents("standard", SCENARIO, LEVELS)
    on_curve = int(curves["episodes"].iloc[0])
    levels = gridsense_bench.run(
        tuned, scenario=SCENARIO, split="train", seeds=on_curve, out=out / "levels"
    )
    with style.house_style():
        figure = _figure(curves, levels.groupby("agent")["capture"].mean())
        (out / "learning-curves.png").write_bytes(style.figure_bytes(figure, "png"))

    agents = {folder.name: str(folder) for folder in runs} | tuned
    tested = gridsense_bench.run(agents, scenario=SCENARIO, seeds=episodes, out=out / "test")
    scores = gridsense_bench.summarize(tested, baseline="kalman").set_index("agent")
    scores["regret / static's"] = scores["regret"] / scores["regret"]["static"]
    leads = {f"capture_difference{end}": f"lead{end}" for end in ("", "_low", "_high")}
    print("On the test split. The lead is in capture, over kalman, with its 95% interval.")
    print(scores[["capture", "regret / static's", *leads]].rename(columns=leads).round(3))


def tuned_agents(suite: str, scenario: str, names: list[str]) -> dict[str, Contender]:
    """With the parameters that the suite gives them. Of two, the first counts."""
    (entry,) = load_suite(suite, {"scenario": scenario}).entries
    by_label = {one.label or one.name: one for one in reversed(entry.agents)}
    return {name: by_label[name] for name in names}


def gridsense(*words: str) -> None:
    try:
        cli.main(words)
    except SystemExit as stop:
        if stop.code:
            raise


def _figure(curves: pd.DataFrame, levels: pd.Series) -> Figure:
    figure = Figure(figsize=(9, 4))
    whole, top = figure.subplots(1, 2)
    for axes in (whole, top):
        _draw_curves(axes, curves)
    # The right panel enlarges the part from a little below `static`.
    highest = max(curves["capture"].max(), levels.max())
    whole.set_ylim(levels.min() - 0.02, highest + 0.02)
    top.set_ylim(levels["static"] - 0.015, highest + 0.005)
    _draw_levels(whole, levels[levels < top.get_ylim()[0]].to_dict() | {"static": levels["static"]})
    _draw_levels(top, levels[levels >= top.get_ylim()[0]].to_dict())
    whole.set(ylabel="Capture", title=f"{SCENARIO}: mean and range over training seeds")
    top.set_title("The same, enlarged")
    figure.legend(*whole.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _draw_curves(axes: Axes, curves: pd.DataFrame) -> None:
    for (kind, (label, _)), look in zip(LEARNERS.items(), style.COLOURS, strict=False):
        captures = curves[curves["kind"] == kind].groupby("steps")["capture"]
        means = captures.mean()
        axes.plot(means.index, means, color=look, label=label)
        axes.fill_between(means.index, captures.min(), captures.max(), color=look, alpha=0.2, lw=0)
    axes.set(xlabel="Training steps (rounds)", xlim=(0, curves["steps"].max()))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(visible=False)


def _draw_levels(axes: Axes, levels: dict[str, float]) -> None:
    low, high = axes.get_ylim()
    label_at = -float("inf")
    for name, capture in sorted(levels.items(), key=lambda level: level[1]):
        axes.axhline(capture, color=style.GREY, linestyle="--", linewidth=0.8, zorder=1)
        label_at = max(capture, label_at + 0.04 * (high - low))  # close levels keep their labels
        axes.text(1.01, label_at, name, va="center", transform=axes.get_yaxis_transform())


if __name__ == "__main__":
    typer.run(main)
