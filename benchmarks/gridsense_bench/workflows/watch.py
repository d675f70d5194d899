"""An animation of agents side by side: the work behind `gridsense watch`."""

import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from gridsense_bench.contenders.contender import Contender, contenders
from gridsense_bench.core.progress import progress_bar
from gridsense_bench.scoring.play import play_run
from gridsense_bench.scoring.truth import Truth, read_truth
from gridsense_env.core.arrays import Ints
from gridsense_env.core.calls import spelled
from gridsense_env.core.checks import whole_number
from gridsense_env.core.errors import ArgumentError, listing
from gridsense_env.core.files import write_atomically
from gridsense_env.env import SensorSamplingEnv
from gridsense_env.render.picture import Frame, Picture
from gridsense_env.render.scoreboard import Scoreboard
from gridsense_env.world import World, build_world

MOST_AGENTS = 4
MOST_FRAMES = 500  # Pillow holds them all in memory
_FRAME_MILLISECONDS, _LAST_FRAME_MILLISECONDS = 120, 3000
_LEAST_MILLISECONDS = 6000  # for all frames, so that a few do not flash by
_COLOURS = 127  # and one more for "as in the frame before"
_NEARLY_WHITE = 245


def write_animation(
    agents: Iterable[str],
    settings: Mapping[str, Any],
    *,
    seed: int,
    frames: int,
    skip: int,
    out: Path,
) -> list[tuple[str, Scoreboard]]:
    """Write a GIF of the very runs that `bench` scores at `seed`. Return how each one ended."""
    whole_number("--seed", seed, 0)
    whole_number("--frames", frames, 1, MOST_FRAMES)
    if out.suffix.lower() != ".gif" or out.is_dir():
        raise ArgumentError(f"--out must name a GIF file, such as day.gif, not {out}.")
    players = [player for agent in agents for player in contenders(agent)]
    names = [spelled(player.name, player.params) for player in players]
    if len(players) > MOST_AGENTS:
        raise ArgumentError(
            f"At most {MOST_AGENTS} agents fit side by side, and --agent names {len(players)}: "
            f"{listing(names)}. Name fewer."
        )

    world = build_world(**{"split": "test", **settings}).cached()
    truth, horizon = read_truth(world, seed), world.problem.horizon
    drawn = horizon - whole_number("--skip", skip, 0, horizon - 1)
    count = min(frames, drawn)
    shown = {skip + drawn * (frame + 1) // count for frame in range(count)}
    runs = [_replay(world, seed, _actions(world, seed, one, truth), shown) for one in players]
    ends = [run[-1] for run in runs]
    most = max(end.shortfall.max() for end in ends)
    picture = Picture(world, names, most_regret=most)
    with progress_bar(transient=True) as bar:
        moments = bar.track(zip(*runs, strict=True), count, description="Drawing")
        gif = _gif(map(picture.draw, moments), last=picture.draw(ends))
    write_atomically(out, gif, fix="Give another --out.")
    return list(zip(names, ends, strict=True))


def _actions(world: World, seed: int, player: Contender, truth: Truth) -> Ints:
    record = play_run(world, seed, player, truth)
    if record.status != "ok":
        reached = record.summary.get("failed_round")
        when = "start" if reached is None else f"play round {reached}"
        raise ArgumentError(f"Agent {player.name!r} could not {when}: {record.summary['error']}")
    return np.asarray(record.arrays["actions"], np.int64)


def _replay(world: World, seed: int, actions: Ints, shown: set[int]) -> Sequence[Scoreboard]:
    env = SensorSamplingEnv.from_world(world)
    env.reset(seed=seed)
    scoreboard = Scoreboard.of(world, seed, world.episode(seed))
    snapshots = []
    for played, action in enumerate(actions, 1):
        env.step(action)
        scoreboard.record(env.true_voltages, env.last_polls)
        if played in shown:
            snapshots.append(scoreboard.snapshot())
    return snapshots


def _gif(frames: Iterable[Frame], *, last: Frame) -> bytes:
    # With one palette, nothing flickers and each frame stores only the pixels that changed.
    # The last frame has every colour: its timeline is full, and the colour bar is in it.
    palette = Image.fromarray(last).quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
    colours = np.array(palette.getpalette(), np.uint8).reshape(-1, 3)
    colours[colours.min(axis=1) >= _NEARLY_WHITE] = 255  # or the page comes out grey
    palette.putpalette(colours.tobytes())
    images = [
        Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in frames
    ]
    each = max(_FRAME_MILLISECONDS, _LEAST_MILLISECONDS // len(images))
    durations = [each] * (len(images) - 1) + [_LAST_FRAME_MILLISECONDS]
    file = io.BytesIO()
    images[0].save(file, "gif", save_all=True, append_images=images[1:], duration=durations, loop=0)
    return file.getvalue()
