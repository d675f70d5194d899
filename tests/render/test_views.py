"""What the text and the picture say, and where the picture puts it."""

import itertools
import json

import numpy as np
import pandapower as pp
import pytest
from matplotlib.text import Text
from scipy.spatial.distance import pdist

from gridsense_agents import make_agent
from gridsense_env.env import SensorSamplingEnv
from gridsense_env.polling.objective import Polls
from gridsense_env.render.layout import layout_of
from gridsense_env.render.panel import GREEN, HALOS, ORANGE, OUTAGE_HALO, PURPLE, VERMILION
from gridsense_env.render.picture import Picture
from gridsense_env.render.scoreboard import BEHIND, CAUGHT, MISSED, MOST_SPANS, Scoreboard
from gridsense_env.world import build_world
from support import make, play, radial_net, random_tree

LEVELS = {"a": 0.93, "b": 0.96, "c": 1.0, "d": 1.04, "e": 1.06}


def pixels_of(frame, colour):
    return np.argwhere((frame == list(bytes.fromhex(colour[1:]))).all(axis=-1))


def placed(net, points):
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": point}) for point in points]
    return layout_of(build_world(feeder=net).meters)


def test_text_shows_levels_polls_the_worst_and_the_score(replaying):
    env = replaying(LEVELS, render_mode="ansi")
    env.reset(seed=0)
    for action in ([0, 2], [1, 2], [4, 4]):
        env.step(action)
    title, worst, levels, polls, _, *words = env.render().splitlines()
    assert title.startswith("custom: round 3 of 24") and title.endswith("02:00")
    assert (worst, levels, polls) == ("|W    |", "|v-.+^|", "|    o|")
    assert words == [
        "polled: e at 1.060 pu",
        "worst: meter a at 0.930 pu, not found",
        "regret 0.040 pu, capture 81%; violation rounds: 2 caught, 1 missed",
    ]


def test_a_poll_with_no_answer_catches_nothing(replaying):
    env = replaying(LEVELS, render_mode="ansi", dropout=1)
    env.reset(seed=0)
    env.step([0, 4])
    assert "|x   x|" in env.render() and "0 caught, 1 missed" in env.render()


def test_text_stays_narrow_and_keeps_the_worst_among_many_meters(replaying):
    levels = {f"m{meter:03}": 0.9 if meter == 201 else 1.0 for meter in range(300)}
    env = replaying(levels, render_mode="ansi", budget=30)
    env.reset(seed=0)
    env.step(np.arange(30))
    lines = env.render().splitlines()
    assert max(map(len, lines)) <= 100 and env.render().isascii()
    assert lines[1].index("W") == lines[2].index("v")


def test_a_long_episode_keeps_exact_totals_in_a_short_timeline():
    env = make(horizon=2 * MOST_SPANS + 501)
    truth, actions, rewards = play(env)
    board = Scoreboard(env.problem, 0.0)
    for voltages, action in zip(truth, actions, strict=True):
        board.record(voltages, Polls(action[None], voltages[action][None]))
    end, deviations = board.snapshot(), np.abs(truth - 1)
    assert len(end.by_span(CAUGHT)) <= MOST_SPANS and end.edges[-1] == len(truth)
    assert end.total(BEHIND) == pytest.approx(deviations.max(axis=1).sum() - rewards.sum())
    assert end.total(CAUGHT) + end.total(MISSED) == (deviations > 0.05).any(axis=1).sum() > 0


def test_the_picture_marks_the_worst_meter_and_each_kind_of_violation(replaying):
    frames = []
    for levels in ({"a": 0.9, "b": 1.0, "c": 1.0}, {"a": 1.0, "b": 1.0, "c": 0.9}):
        env = replaying(levels, render_mode="rgb_array", budget=1)
        env.reset(seed=0)
        env.step([0])
        frames.append(env.render()[:-40])  # without the legend
    caught, missed = frames
    assert len(pixels_of(caught, GREEN)) and not len(pixels_of(caught, VERMILION))
    assert len(pixels_of(missed, VERMILION)) and not len(pixels_of(missed, GREEN))
    assert pixels_of(caught, ORANGE)[:, 1].max() < pixels_of(missed, ORANGE)[:, 1].min()


@pytest.mark.parametrize("levels", [{r"$\nonsense{$": 0.9, "b": 1.0}, {"alone": 0.9}])
def test_odd_names_and_a_single_meter_are_drawn(replaying, levels):
    env = replaying(levels, render_mode="rgb_array", budget=1)
    env.reset(seed=0)
    env.step([0])
    assert len(pixels_of(env.render()[:-40], ORANGE))


CROWDED = {"objective": "discovery", "outages": 1, "delay": 12, "quota": 1000, "switch_cost": 0.5}


@pytest.mark.parametrize(
    ("scenario", "rules"), [("prosumer", {}), ("village", CROWDED | {"faults": 1}), ("town", {})]
)
def test_no_words_overlap_or_leave_the_frame(scenario, rules):
    world = build_world(scenario, horizon=12, **rules)
    env, faults = SensorSamplingEnv.from_world(world), world.episode(0).faults
    board = Scoreboard(world.problem, 3e7, np.array([[0, 0, 12]]) if rules else None, faults)
    for voltages, action, _ in zip(*play(env), strict=True):
        board.record(voltages, Polls(action[None], voltages[action][None]))
    picture = Picture(world, ["kalman", "handins/a_student_with_a_very_long_name.py:MyAgent"])
    picture.draw([board.snapshot()] * 2)
    figure = picture.figure
    words = [*figure.texts, *figure.legends[0].findobj(Text)]
    boxes = [text.get_window_extent() for text in words if text.get_text()]
    boxes += [axes.get_tightbbox() for axes in figure.axes]
    for box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
    assert [pair for pair in itertools.combinations(boxes, 2) if pair[0].overlaps(pair[1])] == []


def test_coordinates_are_used_unless_they_tangle_a_small_tree():
    chain = radial_net([0, 1, 2], 0.1, 0.1, 0.1)
    square = placed(chain, [(0, 0), (10, 0), (10, 10), (0, 10)])
    assert square.is_map and square.meters.tolist() == [[10, 0], [10, 10], [0, 10]]
    assert not placed(chain, [(0, 0), (10, 10), (10, 0), (0, 10)]).is_map
    assert not placed(chain, [(5, 5)] * 4).is_map


@pytest.mark.parametrize("seed", range(3))
def test_in_the_tree_layout_no_line_runs_over_another_bus(seed):
    layout = layout_of(build_world(feeder=random_tree(seed, 40)).meters)
    buses = np.vstack([layout.meters, layout.sources])
    assert len(layout.lines) == 40 and pdist(buses).min() >= 1
    for line in layout.lines:
        legs = [(np.minimum(a, b), np.maximum(a, b)) for a, b in itertools.pairwise(line)]
        touched = [((low <= buses) & (buses <= high)).all(axis=1) for low, high in legs]
        assert np.any(touched, axis=0).sum() == 2


@pytest.mark.filterwarnings("ignore:.*has a loop")
def test_a_loop_is_drawn_and_an_open_line_is_not():
    net = radial_net([0, 1, 1, 3], 0.1, 0.1, 0.1)
    pp.create_line_from_parameters(net, 2, 4, 1.0, 0.1, 0.1, 0.0, 1.0)
    pp.create_line_from_parameters(net, 0, 4, 1.0, 0.1, 0.1, 0.0, 1.0, in_service=False)
    assert len(layout_of(build_world(feeder=net).meters).lines) == 5


def test_under_discovery_the_views_count_and_shade_the_zones():
    arguments = {"scenario": "village", "objective": "discovery", "limits": (0.99, 1.01)}
    words, picture = (make(render_mode=mode, **arguments) for mode in ("ansi", "rgb_array"))
    farthest = make_agent("farthest", words.problem)
    truth, _, rewards = play(words, farthest)
    violated = len(set(words.problem.zones[(np.abs(truth - 1) > 0.01).any(axis=0)]))
    assert 0 < rewards.sum() < violated
    assert f"{rewards.sum():.0f} of {violated} violated zones found" in words.render()
    picture.reset(seed=0)
    before = picture.render()
    play(picture, farthest)
    for shade in HALOS.values():
        colour = list(bytes.fromhex(shade[1:]))
        shaded = [(frame == colour).all(axis=2).sum() for frame in (before, picture.render())]
        assert shaded[1] > shaded[0] + 100


def test_the_picture_shows_an_outage_while_it_lasts_and_a_fault_once_it_has_appeared():
    env = make(scenario="village", outages=1, faults=1, render_mode="rgb_array", budget=57)
    env.reset(seed=0)
    (fault,) = build_world("village", faults=1).episode(0).faults
    frames = {}
    for now in range(288):
        is_down = not env.step(np.arange(57))[4]["answered"].any()
        if (state := (is_down, now >= fault.onset)) not in frames:
            frames[state] = env.render()[:-40]
    assert len(frames) >= 3
    for (is_down, has_appeared), frame in frames.items():
        assert (len(pixels_of(frame, OUTAGE_HALO["concentrator down"])) > 2000) == is_down
        assert (len(pixels_of(frame, PURPLE)) > 0) == has_appeared
