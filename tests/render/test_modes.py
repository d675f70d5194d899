import io
import pickle
import subprocess
import sys
import warnings
from types import SimpleNamespace

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from moviepy import VideoFileClip
from PIL import Image

from gridsense_env import GridSenseError, GridSenseNotice
from support import make, play

MODES = ["rgb_array", "ansi", "human"]


def after(rounds, **arguments):
    env = make(**arguments)
    env.reset(seed=0)
    for _ in range(rounds):
        env.step([3, 16])
    return env


def test_gymnasium_finds_nothing_to_warn_of_in_any_mode():
    env = make(horizon=5, render_mode="rgb_array")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env)  # it makes the env again in each of the other modes


@pytest.mark.parametrize("mode", MODES)
def test_rendering_leaves_the_episode_as_it_is(mode):
    shown, unseen = play(make(horizon=6, render_mode=mode)), play(make(horizon=6))
    np.testing.assert_equal(shown, unseen)


def test_each_frame_is_a_new_array_of_the_same_even_size():
    env = after(0, render_mode="rgb_array")
    first = env.render()
    kept = first.copy()
    env.step([3, 16])
    second = env.render()
    assert (first.dtype, first.shape) == (np.uint8, second.shape)
    assert first.shape[2] == 3 and first.shape[0] % 2 == first.shape[1] % 2 == 0
    assert (first == kept).all() and (first != second).any()


def test_a_frame_owes_nothing_to_earlier_episodes_or_to_the_users_style():
    expected = after(3, render_mode="rgb_array").render()
    with matplotlib.rc_context({"font.size": 30, "figure.facecolor": "black"}):
        env = after(200, render_mode="rgb_array")
        env.render()
        env.reset(seed=0)
        for _ in range(3):
            env.step([3, 16])
        assert (env.render() == expected).all()
        assert matplotlib.rcParams["font.size"] == 30
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize("mode", MODES)
def test_a_copy_made_in_mid_episode_shows_the_same(mode, capsys):
    env = after(4, render_mode=mode)
    env.render()
    views = []
    for one in (pickle.loads(pickle.dumps(env)), env):
        capsys.readouterr()
        one.step([0, 31])
        views.append((one.render(), capsys.readouterr().out))
    np.testing.assert_equal(*views)


def test_nothing_is_imported_or_drawn_until_a_frame_is_asked_for(replaying):
    replaying({"a": 1.0, "b": 0.97})  # a recording, since pandapower itself imports matplotlib
    program = """
import sys, gymnasium as gym
recording = {"path": "voltages.csv", "unit": "pu"}
for mode in ("ansi", "rgb_array"):
    env = gym.make("gridsense_env:GridSense-v0", voltages=recording, render_mode=mode)
    env.reset(seed=0)
    env.step([0, 1])
    print("matplotlib" in sys.modules)
    env.render()
print("matplotlib" in sys.modules, "matplotlib.pyplot" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["False", "False", "True", "False"], done.stderr


def test_record_video_writes_a_frame_for_each_round():
    env = gym.make("GridSense-v0", horizon=8, render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, "videos", episode_trigger=lambda _: True)
    env.reset(seed=0)
    for _ in range(8):
        env.step([3, 16])
    last = env.unwrapped.render()
    env.close()
    with VideoFileClip("videos/rl-video-episode-0.mp4") as clip:
        frames = list(clip.iter_frames())
    assert len(frames) == 1 + 8
    assert np.abs(frames[-1].astype(int) - last).mean() < 3


def test_human_prints_text_where_there_is_no_screen(capsys):
    env = after(2, render_mode="human")
    assert capsys.readouterr().out.endswith(after(2, render_mode="ansi").render() + "\n")
    assert env.render() is None and pyplot.get_fignums() == []


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_human_draws_in_one_window_and_plays_on_when_it_is_closed(monkeypatch):
    mine = pyplot.figure()
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "headless")
    env = after(2, render_mode="human")
    assert pyplot.gcf() is mine
    pyplot.close(mine)
    (number,) = pyplot.get_fignums()
    shown = pyplot.figure(number).axes[0].images[0].get_array()
    assert (shown == after(2, render_mode="rgb_array").render()).all()
    pyplot.close(number)
    env.step([0, 1])
    env.close()
    assert pyplot.get_fignums() == []


def test_human_updates_one_picture_in_a_notebook(monkeypatch):
    import IPython.display

    first, later = [], []

    def display(image, display_id):
        first.append(image)
        return SimpleNamespace(update=later.append)

    monkeypatch.setattr(IPython, "get_ipython", lambda: SimpleNamespace(kernel=None))
    monkeypatch.setattr(IPython.display, "display", display)
    after(2, render_mode="human")
    assert (len(first), len(later)) == (1, 2)
    shown = np.asarray(Image.open(io.BytesIO(later[-1].data)))
    assert (shown == after(2, render_mode="rgb_array").render()).all()


@pytest.mark.filterwarnings("ignore:.*not in the possible render_modes")
def test_mistakes_in_rendering_name_their_fix():
    with pytest.raises(GridSenseError, match="reset"):
        make(render_mode="rgb_array").render()
    with pytest.raises(GridSenseError, match="Did you mean 'rgb_array'"):
        make(render_mode="rgb-array")
    with pytest.warns(GridSenseNotice, match="render_mode="):
        assert after(1).render() is None
