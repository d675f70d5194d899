"""Late and unrequested readings, bad ids, time zones and zones of the feeder."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from gridsense_agents import AGENTS, Alarm, Monitor
from gridsense_agents.estimation.past.profiles import slot_of
from gridsense_agents.estimation.voltage_prior import fit_prior
from gridsense_agents.live import journal
from gridsense_agents.live import monitor as monitor_module
from gridsense_env import GridSenseNotice, Problem, decode_observation
from gridsense_env.core.errors import ArgumentError
from live_grid import METERS, grid, past, run
from support import make

HOUR = 3600.0
ZONES = {11: "north", 12: "north", 13: "south", 14: "south"}


class Listening:
    def __init__(self):
        self.rounds = []

    def act(self, observation):
        self.observation = observation
        return [0, 1]

    def update(self, readings):
        self.rounds.append(readings)


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("together", [True, False])
def test_readings_that_were_not_asked_for_raise_alarms_and_inform(problem, name, together):
    monitor, voltages = Monitor(problem, name, seed=0), {11: 0.97, 12: 0.96, 13: 0.94, 14: 0.93}
    polled = monitor.poll()
    first = voltages if together else {meter: voltages[meter] for meter in polled}
    alarms = monitor.report(first)
    if not together:
        alarms += monitor.report({m: one for m, one in voltages.items() if m not in polled})
    assert sorted(alarm.meter_id for alarm in alarms) == [13, 14] and monitor.rounds == 1
    assert monitor.estimate().voltages == pytest.approx(list(voltages.values()), abs=1e-5)
    assert np.isfinite(run(monitor, 3)).all()


def test_a_whole_feeder_can_report_at_once():
    env = make(scenario="village")
    monitor = Monitor(env.problem, "kalman", rank=8)
    env.reset(seed=0)
    env.step([0, 1])
    monitor.report(dict(zip(env.problem.meter_ids, env.true_voltages, strict=True)), time=0)
    np.testing.assert_allclose(monitor.estimate().voltages, env.true_voltages, atol=1e-6)
    assert monitor.estimate().std.max() < 1e-5


def test_a_late_reading_leaves_the_poll_standing_and_shows_its_age(problem):
    monitor = Monitor(problem, Listening())
    run(monitor, 4)
    polled = monitor.poll()
    assert monitor.report({14: 0.93}, time=HOUR) == [Alarm(14, 0.93, "undervoltage")]
    assert monitor.report({14: 0.99, 11: 1.08}, time=0) == [Alarm(11, 1.08, "overvoltage")]
    assert (monitor.rounds, len(monitor.agent.rounds), monitor.poll()) == (4, 4, polled)
    monitor.report({}, time=4 * HOUR + 20)
    monitor.poll()
    seen = decode_observation(monitor.agent.observation, problem)
    assert seen.voltages[[0, 3]] == pytest.approx([grid(3)[11], 0.93])  # nothing older overwrites
    assert seen.ages[[0, 3]].tolist() == [1, 3]


@pytest.mark.parametrize("age", [1, 10, 200])
def test_a_late_reading_counts_as_the_gaussian_conditional_says(age):
    problem = make(scenario="village").problem
    monitor, prior, now = Monitor(problem, "kalman"), fit_prior(problem), 250 * 300.0
    monitor.poll(time=now)
    monitor.report({})
    then, slot = slot_of([now - 300 * age, now])
    reading = prior.mean[then, 30] - 2 * prior.scale[then, 30]
    for _ in range(2):  # a second delivery is no news
        monitor.report({problem.meter_ids[30]: reading}, time=now - 300 * age)
    rho, estimate = prior.persistent + prior.decaying * prior.decay**age, monitor.estimate()
    mean, scale = prior.mean[slot, 30], prior.scale[slot, 30]
    assert estimate.voltages[30] == pytest.approx(mean - 2 * rho * scale, abs=1e-8)
    assert estimate.std[30] == pytest.approx(scale * np.sqrt(1 - rho**2), rel=1e-6)


def test_one_bad_id_does_not_lose_the_batch(problem):
    told, spared = (Monitor(problem, "kalman", seed=0) for _ in range(2))
    batch = dict.fromkeys(told.poll(), 0.94)
    with pytest.warns(GridSenseNotice, match="left out: nobody"):
        alarms = told.report({"nobody": 0.9, **batch})
    spared.poll()
    assert alarms == spared.report(batch) != []
    np.testing.assert_array_equal(run(told, 5), run(spared, 5))


def told_hours(problem, *times):
    hours = []
    for time in times:
        monitor = Monitor(problem, Listening())
        monitor.poll(time=time)
        monitor.report({})
        hours.append(monitor.agent.rounds[0]["time"] / HOUR)
    return hours


@pytest.mark.parametrize("stated_by", ["argument", "option", "index"])
def test_one_instant_is_one_local_time_in_any_zone(feeder, stated_by):
    history, berlin = past(), "Europe/Berlin"
    if stated_by == "index":
        history["path"] = history["path"].tz_localize(berlin)
    if stated_by == "option":
        history["timezone"] = berlin
    zone = berlin if stated_by == "argument" else None
    problem = Problem.from_feeder(feeder, history=history, timezone=zone)
    winter, summer = (datetime(2025, month, 1, 17, tzinfo=UTC) for month in (1, 7))
    elsewhere = winter.astimezone(ZoneInfo("Asia/Tokyo"))
    assert told_hours(problem, winter, elsewhere, summer) == [18, 18, 19]


class Hearing(Listening):
    def __init__(self):
        super().__init__()
        self.heard = []

    def hear(self, readings):
        self.heard.append(readings)


@pytest.mark.parametrize("month, day", [(3, 30), (10, 26)])
def test_readings_keep_their_age_when_the_clocks_change(feeder, month, day, tmp_path):
    problem = Problem.from_feeder(feeder, timezone="Europe/Berlin")
    change = datetime(2025, month, day, 1, tzinfo=UTC)
    before, monitor = change - timedelta(minutes=15), Monitor(problem, Hearing())
    monitor.poll(time=before)
    monitor.report({11: 0.97, 12: 0.97, 13: 0.97})
    monitor.poll(time=change)
    monitor.save(tmp_path / "state.npz")
    monitor = Monitor.load(tmp_path / "state.npz", problem, agent := Hearing())
    monitor.report({14: 0.96}, time=before)
    assert monitor.rounds == 1
    monitor.report({11: 0.97, 12: 0.97, 13: 0.94}, time=change)
    late, unrequested = agent.heard[-2:]
    assert agent.rounds[-1]["time"] - late["time"] == 900
    assert unrequested["voltages"].tolist() == [0.94]


def test_a_stamp_from_the_future_does_not_shut_out_its_meter(problem):
    monitor = Monitor(problem, agent := Hearing())
    monitor.report({14: 0.97}, time=10_000 * HOUR)
    monitor.poll(time=HOUR)
    monitor.report({14: 0.94})
    assert agent.heard[-1]["voltages"].tolist() == [0.94]


def test_the_blanks_of_pandas_are_no_answer_and_no_time(problem):
    monitor = Monitor(problem, agent := Listening())
    with pytest.raises(ArgumentError, match="not NaT"):
        monitor.poll(time=pd.NaT)
    monitor.poll()
    monitor.report(pd.Series([None, 0.96], [11, 12], "Float64"))
    assert agent.rounds[0]["answered"].tolist() == [False, True]


def test_with_no_zone_stated_it_is_this_computers(problem):
    instant = datetime(2025, 1, 1, 17, tzinfo=UTC)
    others = [instant.astimezone(ZoneInfo(zone)) for zone in ("Asia/Tokyo", "America/Lima")]
    with pytest.warns(GridSenseNotice, match="timezone="):
        hours = told_hours(problem, instant.astimezone().replace(tzinfo=None), *others)
    assert len(set(hours)) == 1


def test_a_zone_that_is_unknown_or_not_the_historys_is_refused(feeder):
    with pytest.raises(ArgumentError, match="IANA"):
        Problem.from_feeder(feeder, timezone="Berlin")
    history = past() | {"path": past()["path"].tz_localize("UTC")}
    with pytest.raises(ArgumentError, match='"timezone": "Asia/Tokyo"'):
        Problem.from_feeder(feeder, history=history, timezone="Asia/Tokyo")
    Problem.from_feeder(feeder, history=history | {"timezone": "Asia/Tokyo"}, timezone="Asia/Tokyo")


@pytest.fixture(scope="module")
def search(feeder):
    return Problem.from_feeder(
        feeder, history=past(), budget=1, horizon=10, objective="discovery", zones=ZONES
    )


def play(monitor, rounds, low=()):
    polls = []
    for _ in range(rounds):
        polls += monitor.poll()
        monitor.report({polls[-1]: 0.93 if polls[-1] in low else 0.98})
    return polls


@pytest.mark.parametrize("name", ["patrol", "scout", "ppo"])
@pytest.mark.parametrize("upgraded", [False, True])
def test_found_zones_survive_a_restart_and_last_a_horizon(
    search, tmp_path, monkeypatch, recwarn, name, upgraded
):
    monkeypatch.setattr(journal, "MOST_ROUNDS", 6)
    monitor = Monitor(search, name, seed=0)
    play(monitor, 13)
    assert [alarm.zone for alarm in monitor.report({14: 0.93})] == ["south"] == monitor.found
    monitor.save(tmp_path / "state")
    if upgraded:
        monkeypatch.setattr(monitor_module, "_release", lambda: "9.0")
    monitor = Monitor.load(tmp_path / "state", search)
    if name != "ppo":
        assert monitor.agent.search.found.tolist() == [[False, True]]
    rest_of_it = play(monitor, 7)
    assert monitor.found == ["south"]
    play(monitor, 1)
    assert monitor.found == []
    if name != "ppo":  # scout goes on looking for faults in a zone that it has found
        assert name == "scout" or set(rest_of_it) <= {11, 12}
        assert not monitor.agent.search.found.any() and {13, 14} & set(play(monitor, 9))
    play(monitor, 5, low=METERS)
    assert monitor.found


def test_a_late_violation_of_the_last_horizon_finds_nothing_in_this_one(search):
    monitor = Monitor(search, "patrol")
    play(monitor, 11)
    (unread,) = {13, 14} - set(play(Monitor(search, "patrol"), 2))
    assert monitor.report({unread: 0.93}, time=9 * HOUR)[0].zone == "south"
    assert monitor.found == [] and {13, 14} & set(play(monitor, 2))
