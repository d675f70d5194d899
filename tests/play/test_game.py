"""The game, played in real Chromium, against the env."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import gridsense_bench
from gridsense_bench.cli import main
from gridsense_bench.workflows.play.page import write_game
from gridsense_env import GridSenseNotice
from gridsense_env.core.errors import ArgumentError
from support import make

FAULTY = {"scenario": "village", "horizon": 30, "limits": (0.994, 1.006), "dropout": 0.3}
FAULTY |= {"meter_noise": 0.002}
HOSTILE = ["</script><img src=x onerror=alert(1)>", "<b>{{ 1 }}", "007", "Müller & Söhne"]
PHONE = {"viewport": {"width": 390, "height": 664}, "has_touch": True, "is_mobile": True}


def data(file):
    return json.loads(re.search(r'json">(.*)</script>', file.read_text(encoding="utf-8"))[1])


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    file = tmp_path_factory.mktemp("game") / "play.html"
    write_game(file, FAULTY, first_seed=5, days=2, turns=4)
    return file


@pytest.fixture
def opened(browser):
    """Opens a game and starts it. No script may fail, and nothing may be fetched."""
    faults, pages = [], []

    def start(file, objective, day=0, **device):
        pages.append(page := browser.new_page(**{"reduced_motion": "reduce"} | device))
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", lambda sent: sent.url == file.as_uri() or faults.append(sent))
        page.goto(file.as_uri())
        page.check(f"[name=objective][value={objective}]")
        page.check(f"[name=day][value='{day}']")
        page.press("#begin", "Enter")
        page.wait_for_selector("#run")
        return page

    yield start
    for page in pages:
        page.close()
    assert faults == []


def choose(page, meter_id):
    page.fill("#meter-id", str(meter_id))
    page.press("#meter-id", "Enter")


def env_reward(settings, objective, seed, firsts, turns):
    env = make(**settings, objective=objective, split="test")
    env.reset(seed=seed)
    return sum(env.step(polls)[1] for polls in np.repeat(turns, np.diff(firsts), axis=0))


def own_reward(page):
    return float(page.get_attribute("#ranking .you", "data-reward"))


@pytest.mark.parametrize("objective", ["deviation", "discovery"])
def test_a_scripted_game_scores_what_the_env_gives(village, opened, objective):
    game, turns = data(village), [[33, 7], [45, 33], [16, 32], [51, 44]]
    page = opened(village, objective, day=1)
    for polls in turns:
        for meter in polls:
            choose(page, game["ids"][meter])
        page.click("#run")
    expected = env_reward(FAULTY, objective, 6, game["turns"], turns)
    assert expected > 0 and own_reward(page) == pytest.approx(expected, abs=30 * 1e-6)
    everyone = FAULTY | {"dropout": 0, "budget": len(game["ids"])}
    most = env_reward(everyone, objective, 6, [0, 30], [range(len(game["ids"]))])
    scale = 100 if objective == "deviation" else 1
    score = (
        f"{scale * expected:.0f} of a possible {scale * most:.0f} points ({expected / most:.1%})"
    )
    assert page.inner_text("#verdict").startswith(score)

    env = make(**FAULTY, split="test")
    env.reset(seed=6)
    for _ in range(21):
        env.step([0, 1])
    page.fill("#time", "20")
    assert page.inner_text("#score") == f"{(env.true_voltages < 0.994).sum()} out of limits"
    assert page.inner_text("#clock") == "01:40"


@pytest.mark.parametrize("objective", ["deviation", "discovery"])
def test_the_rivals_score_as_the_env_and_the_harness_say(village, objective):
    game = data(village)
    rivals = {row["name"]: row for row in game["days"][0]["rivals"][objective]}
    for row in rivals.values():
        expected = env_reward(FAULTY, objective, 5, game["turns"], row["turns"])
        assert row["reward"] == pytest.approx(expected)
    runs = gridsense_bench.run(
        ["static", "kalman"], **FAULTY, objective=objective, first_seed=5, seeds=1, jobs=1
    )
    theirs = runs["capture" if objective == "deviation" else "zones_found"].to_numpy(float)
    ratio = rivals["kalman"]["free_reward"] / rivals["static"]["free_reward"]
    assert ratio == pytest.approx(theirs[1] / theirs[0])


def rightmost_dot(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
    dots = page.evaluate("[...map.querySelectorAll('path')].slice(2).map(p => p.getAttribute('d'))")
    places = np.array(re.findall(r"M([\d.]+),([\d.]+)h0", "".join(dots)), float)
    return places[places[:, 0].argmax()] + [0, page.locator("#map").bounding_box()["y"]]


def test_a_phone_plays_by_touch_in_real_time(village, opened):
    game, page = data(village), opened(village, "deviation", reduced_motion=None, **PHONE)
    rightmost = int(np.argmax([x for x, _ in game["places"]]))
    page.touchscreen.tap(*rightmost_dot(page))
    for turn in range(4):
        page.wait_for_selector(f"text=turn {turn + 1} of 4")
        page.tap("#run")
    page.wait_for_selector("#verdict")
    expected = env_reward(FAULTY, "deviation", 5, game["turns"], [[rightmost] * 2] * 4)
    assert own_reward(page) == pytest.approx(expected, abs=30 * 1e-6)
    double_tap(page, "#again")  # Start comes to lie under the finger
    assert page.is_checked("[name=day][value='1']") and page.is_visible("#begin")


def double_tap(page, selector):
    box = page.locator(selector).first.bounding_box()
    tap_twice(page, box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def tap_twice(page, x, y):
    """The events' clock stands still between the taps, however busy the machine is."""
    page.touchscreen.tap(x, y)
    stopped = "{ value: 0, configurable: true }"
    page.evaluate(f"void Object.defineProperty(UIEvent.prototype, 'timeStamp', {stopped})")
    page.touchscreen.tap(x, y)
    page.evaluate("delete UIEvent.prototype.timeStamp")


def cards(page):
    return page.locator(".card b").all_inner_texts()


def test_a_reload_back_and_quitting_all_keep_the_game(village, opened):
    game, page = data(village), opened(village, "deviation", day=1)
    for meter in (33, 7):
        choose(page, game["ids"][meter])
    page.click("#run")
    page.locator(".card").first.click()
    choose(page, f"#{game['ids'][45]}")
    before = page.inner_text("#hud"), page.inner_text("#cards")

    def leave_and_go_back():
        page.goto("about:blank")
        page.go_back()

    def quit_and_resume():
        page.click("#quit")
        page.reload()
        page.click("#resume")

    for interruption in (page.reload, leave_and_go_back, quit_and_resume):
        interruption()
        page.wait_for_selector("#run")
        assert (page.inner_text("#hud"), page.inner_text("#cards")) == before
    for _ in range(3):
        page.click("#run")
    page.reload()
    expected = env_reward(FAULTY, "deviation", 6, game["turns"], [[33, 7], *[[45, 7]] * 3])
    assert own_reward(page) == pytest.approx(expected, abs=30 * 1e-6)


def test_stray_taps_lose_nothing_and_keys_work_after_a_button(village, opened):
    page = opened(village, "deviation", **PHONE)
    tap_twice(page, *rightmost_dot(page))
    choose(page, data(village)["ids"][0])
    chosen = cards(page)
    assert all("#" in text for text in chosen)
    page.tap(".card")
    choose(page, "nobody")
    assert page.input_value("#meter-id") == ""
    double_tap(page, "#run")
    assert (cards(page), page.inner_text("#progress")) == (chosen, "turn 2 of 4")
    assert "nobody" not in page.inner_text("#news")
    page.click("#zoom-in")
    page.keyboard.down("Enter")
    page.keyboard.down("Enter")  # held
    assert page.inner_text("#progress") == "turn 3 of 4"


COVERED = """selector => [...document.querySelectorAll(selector)].filter((one) => {
  const { left, right, top, bottom, width } = one.getBoundingClientRect();
  const shows = (x, y) => one.contains(document.elementFromPoint(x, y));
  const edges = [[left + 9, top + 2], [right - 9, bottom - 2]];
  return width && !edges.every(([x, y]) => shows(x, y));
}).map((one) => one.outerHTML)"""


@pytest.mark.parametrize("size", [(320, 568), (390, 664)])
def test_a_small_phone_shows_what_matters_uncovered(village, opened, size):
    viewport = dict(zip(("width", "height"), size, strict=True))
    page = opened(village, "discovery", **PHONE | {"viewport": viewport})
    parts = "label, .go, .card, .you, #quit, #meter-id, #heads, #zoom button, #legend > *, #hud > *"
    choose(page, data(village)["ids"][0])
    for _ in range(4):
        assert page.evaluate(COVERED, parts) == []
        page.press("#map", "Enter")
    assert page.evaluate(COVERED, parts) == []
    page.press("#again", "Enter")
    assert page.evaluate(COVERED, parts) == []


@pytest.mark.filterwarnings("ignore:The DataFrame")
def test_a_day_with_nothing_to_find_is_not_offered(opened, tmp_path):
    times = pd.date_range("2026-01-01", periods=24 * 20, freq="h", tz="UTC")
    frame = pd.DataFrame(0.99, times, ["a", "b", "c"])
    frame.iloc[-1] = 0.9
    settings = {"voltages": {"path": frame, "unit": "pu"}}
    with pytest.warns(GridSenseNotice, match="leaves its limits on 1 of"):
        write_game(file := tmp_path / "play.html", settings, ["random"], days=2, turns=1)
    page = opened(file, "discovery")
    choose(page, "a")
    page.click("#run")
    assert page.inner_text("#verdict").startswith("1 of a possible 3 points")
    page.click("#again")
    assert page.locator("#days label:visible").count() == 1
    page.check("[value=deviation]")
    assert page.locator("#days label:visible").count() == 2


def test_rules_that_the_game_lacks_are_refused_with_advice_that_works(tmp_path):
    rules = {"capacity": 1, "quota": 9, "delay": 1, "switch_cost": 0.1}
    with pytest.raises(
        ArgumentError, match="capacity and quota and delay and switch_cost"
    ) as error:
        write_game(file := tmp_path / "play.html", FAULTY | rules)
    advice = {name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", str(error.value))}
    write_game(file, FAULTY | advice, ["random"], days=1)
    write_game(plain := tmp_path / "plain.html", FAULTY, ["random"], days=1)
    assert data(file)["days"][0]["readings"] == data(plain)["days"][0]["readings"]


def test_the_keyboard_alone_plays_and_replays(village, opened):
    game, page = data(village), opened(village, "deviation")
    for key in ["n", "Space", "ArrowLeft", "Space"]:
        page.keyboard.press(key)
    polls = [
        game["ids"].index(text.split("#")[-1]) for text in page.locator(".card b").all_inner_texts()
    ]
    for key in ["Enter"] * 4 + ["Tab", "Tab", "End", "ArrowLeft"]:
        page.keyboard.press(key)
    assert polls[0] == np.argmax(game["usual"][0]) != polls[1]
    expected = env_reward(FAULTY, "deviation", 5, game["turns"], [polls] * 4)
    assert own_reward(page) == pytest.approx(expected, abs=30 * 1e-6)
    assert page.inner_text("#clock") == "02:20"


@pytest.mark.filterwarnings("ignore:The DataFrame")
def test_names_stay_text_and_gaps_and_near_misses_score_as_in_the_env(opened, tmp_path):
    times = pd.date_range("2026-01-01", periods=240, freq="h", tz="UTC")
    frame = pd.DataFrame([[0.95 - 1e-8, 1.05 - 1e-8, 1.07, 0.99]] * 240, times, HOSTILE)
    frame.loc[times.hour < 12, HOSTILE[2]] = np.nan
    settings = {"voltages": {"path": frame, "unit": "pu"}, "budget": 3}
    agent = tmp_path / "<i>mine.py"
    agent.write_text("from gridsense_agents import Random\nclass Mine(Random): pass")
    write_game(file := tmp_path / "play.html", settings, [str(agent)], days=1, turns=2)
    page, ids = opened(file, "discovery"), data(file)["ids"]
    for name in HOSTILE[:3]:
        choose(page, name)
    assert HOSTILE[0] in page.text_content("#cards")
    choose(page, "<u>nobody")
    assert "no meter “<u>nobody”" in page.inner_text("#news")
    page.click("#run")
    choose(page, HOSTILE[3])  # in the place of the one that is found
    page.click("#run")
    turns = [[ids.index(HOSTILE[at]) for at in turn] for turn in ([0, 1, 2], [3, 1, 2])]
    assert own_reward(page) == env_reward(settings, "discovery", 0, data(file)["turns"], turns) == 2
    assert "<i>mine.py" in page.inner_text("#ranking")


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["--out", "play.gif"], "must name an HTML file"),
        (["--days", "0"], "--days"),
        (["--horizon", "1000000"], "fewer --days"),
    ],
)
def test_bad_input_is_refused(words, advice, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as exit_:
        main(["play", "--scenario", "paper", *words])
    assert exit_.value.code == 2 and advice in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
