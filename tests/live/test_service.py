"""Months of service: wrong stamps, incidents, midnight, the meters' network and nightly uploads."""

import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from gridsense_agents import Incident, Kalman, Monitor
from gridsense_env import GridSenseNotice, Problem, decode_observation
from gridsense_env.core.errors import ArgumentError, DataError
from live_grid import METERS, past, run

ZONES = {11: "north", 12: "north", 13: "south", 14: "south"}


def at(hour):
    return datetime(2025, 1, 15) + timedelta(hours=hour)


class Fixed:
    def __init__(self, polls=(0, 1)):
        self.polls, self.observations, self.rounds = polls, [], []

    def act(self, observation):
        self.observations.append(observation)
        return self.polls

    def update(self, readings):
        self.rounds.append(readings)


def restarted(monitor, problem, folder, agent=None):
    monitor.save(folder / "state")
    return Monitor.load(folder / "state", problem, agent)


@pytest.mark.filterwarnings("ignore::gridsense_env.GridSenseNotice")
@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(("wrong", "year"), [(0, 2034), (5, 2034), (5, 1970)])
def test_one_wrong_stamp_costs_at_most_a_round(problem, timed, wrong, year):
    monitor = Monitor(problem, agent := Fixed())
    for hour in range(20):
        meters = monitor.poll(time=at(hour) if timed else None)
        stamp = at(hour).replace(year=year) if hour == wrong else at(hour)
        monitor.report(dict.fromkeys(meters, 0.94 if hour == 19 else 0.97), stamp)
    assert monitor.rounds >= 19 and agent.rounds[-1]["time"] in (18 * 3600, 19 * 3600)
    assert monitor.incidents[0].start.year == 2025 and monitor.ages[11] <= 3600


def test_a_stamp_from_the_future_gets_a_notice_and_the_time_of_its_round(problem):
    monitor = Monitor(problem, Fixed())
    monitor.poll(time=at(3))
    with pytest.warns(GridSenseNotice, match="ahead of the monitor's clock"):
        monitor.report({11: 0.94}, at(9))
    assert monitor.incidents[0].start == at(3)


def test_answers_stamped_with_their_intervals_start_end_their_rounds(problem, tmp_path):
    monitor = Monitor(problem, Fixed())
    with pytest.warns(GridSenseNotice, match="stamps from before their poll") as notices:
        for hour in range(1, 21):
            monitor.report(dict.fromkeys(monitor.poll(time=at(hour)), 0.97), at(hour - 1))
            monitor = restarted(monitor, problem, tmp_path, Fixed())
    assert (monitor.rounds, len(notices), monitor.silent) == (19, 1, [])
    assert all(readings["answered"].all() for readings in monitor.agent.rounds)


def test_a_backlog_ends_no_round(problem):
    monitor = Monitor(problem, Fixed())
    for hour in range(5):
        monitor.poll(time=at(24))
        monitor.report(dict.fromkeys(METERS, 0.97), at(hour))
    assert monitor.rounds == 0


def test_incidents_open_update_and_close_beyond_the_deadband(problem, tmp_path):
    monitor, alarms = Monitor(problem, "round-robin", deadband=0.01), 0
    readings = [0.97, 0.945, 0.93, 0.955, None, 0.0, 0.949, 0.959, 0.96, 0.94, 1.06, 1.07]
    for hour, voltage in enumerate(readings):
        monitor.poll(time=at(hour))
        alarms += len(monitor.report({14: voltage}))
        monitor = restarted(monitor, problem, tmp_path)
    zone = problem.zone_names[problem.zones[3]]
    assert alarms == 7 and monitor.incidents == [
        Incident(14, zone, "undervoltage", at(1), at(6), 0.93, at(8)),
        Incident(14, zone, "undervoltage", at(9), at(9), 0.94, at(10)),
        Incident(14, zone, "overvoltage", at(10), at(11), 1.07, None),
    ]
    with pytest.raises(ArgumentError, match="deadband"):
        Monitor(problem, "random", deadband=2)


def test_a_late_violation_joins_its_incident_or_is_one_that_has_ended(problem):
    monitor = Monitor(problem, "round-robin")
    for hour, voltage in ((5, 0.94), (7, 0.94), (8, 0.99)):
        monitor.poll(time=at(hour))
        monitor.report({14: voltage})
    for hour, voltage in ((6, 0.92), (1, 0.93), (1, 0.93), (2, 0.99)):
        monitor.report({14: voltage}, at(hour))
    seen = [(one.start, one.worst, one.end) for one in monitor.incidents]
    assert seen == [(at(1), 0.93, at(5)), (at(5), 0.92, at(8))]


def test_ages_are_true_seconds_when_the_clocks_change(feeder):
    monitor = Monitor(Problem.from_feeder(feeder, timezone="Europe/Berlin"), Fixed())
    first = datetime(2025, 3, 30, 0, 30, tzinfo=UTC)
    monitor.poll(time=first)
    monitor.report({11: 0.94, 12: 0.97})
    monitor.poll(time=first + timedelta(hours=1))
    monitor.report({12: 0.97, 13: 0.0})
    assert monitor.ages == {11: 3600, 12: 0, 13: np.inf, 14: np.inf}
    assert monitor.incidents[0].start == first


@pytest.mark.parametrize("name", ["patrol", "scout"])
@pytest.mark.parametrize("hours", [range(20, 30), [20, 21, 27, 28, 29]])
def test_the_search_starts_again_at_midnight(feeder, name, hours):
    problem = Problem.from_feeder(
        feeder, history=past(), budget=1, objective="discovery", zones=ZONES
    )
    monitor, south = Monitor(problem, name, seed=0), []
    for hour in hours:
        (meter,) = monitor.poll(time=at(hour))
        monitor.report({meter: 0.98} | ({14: 0.93} if hour == 20 else {}))
        assert monitor.found == (["south"] if hour < 24 else [])
        south += [hour] * (hour > 20 and ZONES[meter] == "south")
    assert south and min(south) >= 24


def test_no_poll_goes_beyond_the_capacity_or_a_days_quota(feeder):
    problem = Problem.from_feeder(feeder, budget=3, concentrators=ZONES, capacity=1, quota=3)
    monitor, polls = Monitor(problem, agent := Fixed([0, 1, 2])), []
    with pytest.warns(GridSenseNotice, match="beyond the capacity or the quota"):
        for hour in (21, 22, 23, 24):
            polls.append(monitor.poll(time=at(hour)))
            monitor.report(dict.fromkeys(polls[-1], 0.97))
    assert polls == [[11, 13], [11], [], [11, 13]]
    seen = decode_observation(np.array(agent.observations), problem)
    assert seen.quota_left * 3 == pytest.approx([3, 1, 0, 3])
    assert seen.progress * 24 == pytest.approx([21, 22, 23, 0])


@pytest.mark.parametrize("change", [{"delay": 0}, {"meters": METERS[1:]}])
def test_a_changed_problem_gives_no_more_of_the_days_quota(feeder, tmp_path, change):
    network = {"quota": 8, "delay": 2}
    monitor = Monitor(Problem.from_feeder(feeder, **network), Fixed())
    for hour in range(4):
        monitor.poll(time=at(hour))
        monitor.report({})
    with pytest.warns(GridSenseNotice):
        changed = Problem.from_feeder(feeder, **network | change)
        assert restarted(monitor, changed, tmp_path, Fixed()).poll(time=at(4)) == []


@pytest.mark.parametrize("arrival", ["when due", "at once", "between rounds"])
def test_a_delay_makes_no_meter_silent(feeder, arrival):
    problem = Problem.from_feeder(feeder, history=past(), delay=2)
    monitor, sent = Monitor(problem, "round-robin"), []
    for hour in range(40):
        sent.append(dict.fromkeys(monitor.poll(time=at(hour)), 0.97) | {12: None})
        if arrival == "when due":
            monitor.report(sent[hour - 2] if hour >= 2 else {}, at(hour - 2))
        elif arrival == "at once":
            monitor.report(sent[hour], at(hour))
        else:
            monitor.report({})
            monitor.report(sent[hour], at(hour))
        assert set(monitor.silent) <= {12}
    assert (monitor.rounds, monitor.silent) == (40, [12])


def days(first, count, level=0.98, freq="h"):
    times = pd.date_range(at(24 * first), at(24 * (first + count)), freq=freq, inclusive="left")
    noise = np.random.default_rng(first).normal(0, 0.004, (len(times), 4))
    return pd.DataFrame(level + noise, times, METERS)


def in_pu(table):
    return {"path": table, "unit": "pu"}


def test_uploads_make_a_window_of_the_latest_days():
    table = days(0, 7)
    volts = {"path": 230 * table[:72], "unit": "V", "nominal_voltage": 230}
    monitor = Monitor(Problem.from_feeder(None, history=volts), "kalman")
    monitor.add_history(230 * table[72:100].iloc[:, ::-1], days=5)
    monitor.add_history(230 * table[96:120].drop(columns=12))
    expected = table[:120].to_numpy().copy()
    expected[100:, 1] = np.nan
    latest_first = expected.reshape(5, 24, 4)[::-1]
    np.testing.assert_allclose(monitor.problem.measured_history(), latest_first)
    monitor.add_history(230 * table[120:].resample("15min").ffill())
    np.testing.assert_allclose(monitor.problem.measured_history()[2:], latest_first[:3])
    np.testing.assert_allclose(monitor.problem.measured_history()[1], table[120:144])
    assert (monitor.problem.history_times() % 86400 == 3600 * np.arange(24)).all()


def test_an_upload_joins_the_first_history_by_date(tmp_path):
    table = days(0, 6)
    monitor = Monitor(Problem.from_feeder(None, history=in_pu(table[:84])), "static")
    monitor.add_history(in_pu(table[60:96]), days=3)
    latest_first = table.to_numpy().reshape(6, 24, 4)[::-1]
    np.testing.assert_allclose(monitor.problem.measured_history(), latest_first[2:5])
    newer = Problem.from_feeder(None, history=in_pu(table))
    with pytest.warns(GridSenseNotice, match="learnt anew"):
        monitor = restarted(monitor, newer, tmp_path)
    np.testing.assert_allclose(monitor.problem.measured_history(), latest_first[:3])


def test_an_upload_that_is_too_old_or_thins_the_history_gets_a_notice():
    monitor = Monitor(Problem.from_feeder(None, history=in_pu(days(1, 2))), "static")
    with pytest.warns(GridSenseNotice, match="left out.* latest 2 days, up to 2025-01-17"):
        monitor.add_history(in_pu(days(0, 1)), days=2)
    with pytest.warns(GridSenseNotice, match="every 360 minutes, so all days .* are thinned"):
        monitor.add_history(in_pu(days(3, 1, freq="6h")))


def test_a_quota_may_last_longer_than_the_history():
    problem = Problem.from_feeder(None, history=past(), horizon=7 * 24, quota=14)
    monitor, polls = Monitor(problem, "static"), []
    for hour in range(7 * 24):
        polls += monitor.poll(time=at(hour))
        monitor.report({})
    assert len(polls) == 14 and problem.history().shape == (2, 24, 4)


def test_a_problem_says_what_it_lacks():
    with pytest.raises(ArgumentError, match="Give a feeder, or a recording"):
        Problem.from_feeder(None)
    with pytest.warns(GridSenseNotice, match="all meters share one concentrator"):
        Problem.from_feeder(None, history=past(), capacity=1)


def test_an_upload_in_utc_lands_on_the_feeders_hours(feeder):
    monitor = Monitor(Problem.from_feeder(feeder, timezone="Asia/Tokyo"), "round-robin")
    monitor.add_history(in_pu(days(0, 2).tz_localize("Asia/Tokyo").tz_convert("UTC")))
    np.testing.assert_allclose(monitor.problem.history()[0], days(0, 2)[24:])


@pytest.mark.parametrize("build", ["static", "kalman", "scout", "ppo", Kalman])
def test_an_upload_redirects_the_polls_raises_no_alarm_and_survives_a_restart(tmp_path, build):
    problem = Problem.from_feeder(None, history=in_pu(days(0, 3)), budget=1)
    monitor = Monitor(problem, build if isinstance(build, str) else build(problem, optimism=0.5))
    monitor.poll(time=at(96))
    monitor.report({})
    waiting, night = monitor.poll(), days(3, 2)
    night[13] -= 0.04
    with pytest.warns(GridSenseNotice, match="stopped fitting the history.* most at 13"):
        monitor.add_history(in_pu(night), days=2)
    assert (monitor.poll(), monitor.rounds, monitor.incidents, monitor.found) == (
        waiting,
        1,
        [],
        [],
    )
    monitor.report({})
    assert monitor.poll() == ["13"] and monitor.estimate().violation_probability[2] > 0.5
    assert getattr(monitor.agent, "optimism", 0.5) == 0.5 or build == "kalman"
    for given in (problem, monitor.problem):
        again = restarted(monitor, given, tmp_path)
        np.testing.assert_array_equal(again.estimate().voltages, monitor.estimate().voltages)
        np.testing.assert_array_equal(again.problem.history(), monitor.problem.history())


@pytest.mark.parametrize("name", ["exp3", "lin-ucb", "scout"])
def test_an_upload_loses_nothing_of_the_day(feeder, tmp_path, name):
    problem = Problem.from_feeder(feeder, history=past(), objective="discovery", zones=ZONES)
    monitor = Monitor(problem, name, seed=0)
    for hour in range(20):
        polls = monitor.poll(time=at(hour))
        monitor.report(dict.fromkeys(polls, 0.97) | {12: None} | ({14: 0.93} if hour == 2 else {}))
    before, agent = (monitor.silent, monitor.found, monitor.incidents, monitor.ages), monitor.agent
    monitor.add_history(past())
    assert (monitor.silent, monitor.found, monitor.incidents, monitor.ages) == before
    assert monitor.agent.search.found.sum() == 1 if name == "scout" else monitor.agent is agent
    again = restarted(monitor, problem, tmp_path)
    np.testing.assert_array_equal(run(again, 10), run(monitor, 10))


@pytest.mark.parametrize("name", ["kalman", "patrol"])
def test_the_timetable_of_revisit_runs_on_through_uploads(name):
    history = days(0, 2) - [0.02, 0, 0, 0]
    problem = Problem.from_feeder(None, history=in_pu(history), budget=1)
    monitor = Monitor(problem, name, seed=0, revisit=60, **{"k": 1} if name == "patrol" else {})
    for hour in range(48, 170):
        (meter,) = monitor.poll(time=at(hour))
        monitor.report({meter: history[int(meter)].iloc[hour % 48]})
        assert hour < 108 or max(monitor.ages.values()) < 60 * 3600
        if hour % 24 == 23:
            monitor.add_history(in_pu(history))


class Refitting(Fixed):
    def refit(self, problem):
        self.n_days = len(problem.history())


def test_an_agent_of_ones_own_is_handed_the_new_problem(problem, tmp_path):
    monitor = Monitor(problem, Refitting())
    monitor.add_history(in_pu(days(0, 1)))
    assert restarted(monitor, problem, tmp_path, Refitting()).agent.n_days == 3


def test_an_upload_of_other_meters_is_refused_and_changes_nothing(problem):
    monitor = Monitor(problem, "kalman")
    with pytest.raises(DataError, match="none of the problem's meters"):
        monitor.add_history(in_pu(days(0, 1).add_prefix("m")))
    assert monitor.problem is problem
    with pytest.warns(GridSenseNotice, match="left out of the history: 99"):
        monitor.add_history(in_pu(days(0, 1).rename(columns={14: 99})))


@pytest.mark.parametrize(("level", "notices"), [(0.98, 0), (0.96, 1)])
def test_one_notice_says_that_the_answers_have_stopped_fitting(level, notices):
    monitor = Monitor(Problem.from_feeder(None, history=in_pu(days(0, 5))), "kalman", seed=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for now, voltages in days(5, 3, level).rename(columns=str).iterrows():
            monitor.report(voltages[monitor.poll(time=now)])
    assert ["stopped fitting" in str(one.message) for one in caught] == [True] * notices
