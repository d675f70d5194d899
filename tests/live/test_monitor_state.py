import json
import os
import pickle
import random
from collections import deque
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from gridsense_agents import AGENTS, Kalman, Monitor, PPOAgent, SpectralUCB
from gridsense_agents.live import journal
from gridsense_agents.live import monitor as monitor_module
from gridsense_env import GridSenseNotice, Problem
from gridsense_env.core.errors import DataError
from live_grid import METERS, fork, grid, past, run

FORMAT_1, FORMAT_2 = (Path(__file__).parent / f"monitor_format_{version}" for version in (1, 2))
LAST_POLLS = {"kalman": [12, 13], "round-robin": [11, 12], "spectral-ucb": [11, 12]}

pytestmark = pytest.mark.filterwarnings("error:.*learnt anew")


@pytest.mark.parametrize(
    "build",
    [
        *AGENTS,
        lambda problem: SpectralUCB(problem, exploration="theory", smoothing=3),
        lambda problem: Kalman(problem, optimism=3, empirical=0.9, rank=2),
    ],
)
def test_it_continues_identically_after_a_restart(feeder, problem, tmp_path, build):
    monitor = Monitor(problem, build if isinstance(build, str) else build(problem))
    run(monitor, 12)
    monitor.poll(time=datetime(2025, 1, 1, 7))
    monitor.save(tmp_path / "state")
    rebuilt = Problem.from_feeder(feeder, history=past(), budget=2)
    restarted = Monitor.load(tmp_path / "state", rebuilt)
    assert restarted.poll(time=datetime(2025, 1, 2, 9)) == monitor.poll(time=33 * 3600)
    np.testing.assert_array_equal(run(restarted, 30), run(monitor, 30))


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("in_mid_round", [False, True])
def test_another_release_learns_anew_from_the_saved_readings(
    problem, tmp_path, monkeypatch, name, in_mid_round
):
    params = {"discount": np.float64(0.8)} if name == "tracking-ucb" else {}
    monitor = Monitor(problem, name, seed=1, **params)
    monitor.poll(time=datetime(2025, 1, 1, 7))
    monitor.report({})
    run(monitor, 30)
    if in_mid_round:
        monitor.poll()
    monitor.save(tmp_path / "state")
    monkeypatch.setattr(monitor_module, "_release", lambda: "9.0")
    with pytest.warns(GridSenseNotice, match="learnt anew from 31 rounds"):
        restarted = Monitor.load(tmp_path / "state", problem)
    np.testing.assert_array_equal(run(restarted, 10), run(monitor, 10))


class Tally:
    def __init__(self, attribute):
        self.attribute = lambda: attribute
        setattr(self, attribute, [])

    def act(self, observation):
        return [0, 1]

    def update(self, readings):
        getattr(self, self.attribute()).append(readings["voltages"][0])


def test_a_renamed_attribute_is_filled_from_the_latest_readings(problem, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MOST_ROUNDS", 4)
    monitor = Monitor(problem, Tally("old"))
    run(monitor, 6)
    monitor.save(tmp_path / "state")
    with pytest.warns(GridSenseNotice, match="from 4 rounds"):
        restarted = Monitor.load(tmp_path / "state", problem, Tally("new"))
    assert restarted.agent.new == [grid(round_)[11] for round_ in (2, 3, 4, 5)]
    assert restarted.rounds == 6


def test_unknown_parameters_are_never_replaced_by_defaults(problem, tmp_path, monkeypatch):
    Monitor(problem, SpectralUCB(problem, smoothing=3)).save(tmp_path / "state")
    Monitor.load(tmp_path / "state", problem).save(tmp_path / "state")
    monkeypatch.setattr(monitor_module, "_release", lambda: "9.0")
    with pytest.raises(DataError, match="same parameters, and pass it as agent"):
        Monitor.load(tmp_path / "state", problem)


class Homemade:
    def __init__(self, problem):
        self.chance = np.random.Generator(np.random.MT19937())
        self.helper = SimpleNamespace(chance=self.chance, owner=self, score=abs)
        self.recent, self.last, self.total = deque(maxlen=3), {}, np.float32(0)

    def act(self, observation):
        pull = int(1e4 * (sum(self.recent) + sum(self.last.values()) + self.helper.owner.total))
        return [(pull + self.chance.integers(4)) % 2, 2 + self.helper.chance.integers(2)]

    def update(self, readings):
        self.recent.append(readings["voltages"][0])
        self.last[tuple(readings["indices"].tolist())] = float(readings["voltages"][1])
        self.total += np.float32(observed := readings["voltages"].sum())
        self.seen = {observed}


def test_an_agent_of_ones_own_continues_too(feeder, tmp_path):
    problem = Problem.from_feeder(feeder, budget=2)
    monitor = Monitor(problem, Homemade(problem))
    run(monitor, 10)
    monitor.save(tmp_path / "state")
    for agent, cause in [(None, "pass it as agent"), ("random", "not a random")]:
        with pytest.raises(DataError, match=cause):
            Monitor.load(tmp_path / "state", problem, agent)
    restarted = Monitor.load(tmp_path / "state", problem, Homemade(problem))
    np.testing.assert_array_equal(run(restarted, 30), run(monitor, 30))


@pytest.mark.parametrize("hidden", [random.Random(), SimpleNamespace(), np.array([None])])
def test_state_that_could_not_come_back_is_refused_when_saving(problem, tmp_path, hidden):
    monitor = Monitor(problem, Homemade(problem))
    monitor.agent.helper.extra = hidden
    with pytest.raises(DataError, match=r"agent\.helper\.extra cannot be saved"):
        monitor.save(tmp_path / "state")


def test_a_failed_save_leaves_the_old_state(problem, tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    monitor = Monitor(problem, "random")
    monitor.save(tmp_path / "state")
    run(monitor, 3)
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(DataError, match="No space"):
        monitor.save(tmp_path / "state")
    assert [path.name for path in tmp_path.iterdir()] == ["state"]
    assert Monitor.load(tmp_path / "state", problem).rounds == 0


def test_another_problem_is_refused(feeder, problem, tmp_path):
    Monitor(problem, "random").save(tmp_path / "state")
    for other, options, cause in [
        (None, {"history": past() | {"path": past()["path"].add_prefix("other")}}, "meters"),
        (feeder, {"reference": 0.99}, "reference"),
        (feeder, {"limits": (0.9, 1.1)}, "limits"),
    ]:
        changed = Problem.from_feeder(other, **{"history": past(), "budget": 2, **options})
        with pytest.raises(DataError, match=f"differs in: {cause}"):
            Monitor.load(tmp_path / "state", changed)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_damaged_foreign_or_newer_file_is_refused_and_runs_nothing(problem, tmp_path):
    path, trap = tmp_path / "state.npz", Trap(tmp_path / "ran")
    Monitor(problem, "kalman").save(path)
    whole = path.read_bytes()
    with np.load(path) as archive:
        members = dict(archive)
    manifest = json.loads(members["manifest"].tobytes())

    def edited(**changes):
        text = json.dumps(manifest | changes).encode()
        np.savez(path, **members | {"manifest": np.frombuffer(text, np.uint8)})

    for spoil, cause in [
        (lambda: path.write_bytes(b""), "damaged"),
        (lambda: path.write_bytes(whole[: len(whole) // 2]), "damaged"),
        (lambda: path.write_bytes(whole[:300] + b"#" + whole[301:]), "damaged"),
        (lambda: path.write_bytes(pickle.dumps(trap)), "damaged"),
        (lambda: np.savez(path, **members, extra=np.array([trap])), "damaged"),
        (lambda: edited(polled=[0, 99]), "damaged"),
        (lambda: edited(format=4), "Upgrade"),
        (path.unlink, "not a file"),
    ]:
        spoil()
        with pytest.raises(DataError, match=cause):
            Monitor.load(path, problem)
    assert not trap.path.exists()


@pytest.mark.parametrize(
    "path", [FORMAT_1 / f"{name}.npz" for name in LAST_POLLS], ids=lambda path: path.stem
)
def test_states_of_format_1_still_open(feeder, problem, path):
    """Never save these again. Each is from after 9 rounds."""
    last = LAST_POLLS[path.stem]
    if path.stem == "spectral-ucb":
        problem = Problem.from_feeder(feeder, budget=2)
    monitor = Monitor.load(path, problem)
    estimate = dict(zip(METERS, monitor.estimate().voltages, strict=True))
    assert monitor.rounds == 9
    assert [estimate[m] for m in last] == pytest.approx([grid(8)[m] for m in last], abs=5e-4)
    assert np.isfinite(run(monitor, 5)).all()


def test_an_instance_of_format_1_keeps_its_parameters_and_its_readings(problem):
    """Never save it again."""
    loaded = Monitor.load(FORMAT_1 / "kalman-instance.npz", problem)
    fresh = Monitor(problem, Kalman(problem, optimism=3, empirical=0.9, rank=2))
    with np.load(FORMAT_1 / "kalman-instance.npz") as saved:
        for time, *polls, first, second in saved["journal"]:
            readings = {"indices": np.int64(polls), "voltages": np.array([first, second])}
            fresh.agent.update(readings | {"answered": np.ones(2, bool), "time": time})
    assert (loaded.agent.optimism, loaded.agent.empirical, loaded.agent.rank) == (3, 0.9, 2)
    np.testing.assert_allclose(loaded.estimate().voltages, fresh.estimate().voltages)


def test_a_saved_ppo_keeps_its_network_through_an_upgrade_and_an_upload(
    problem, tmp_path, monkeypatch
):
    (weights, biases), *others = (network := PPOAgent(problem).network).layers
    network.layers = ((-weights, biases), *others)
    Monitor(problem, PPOAgent(problem, policy=network)).save(tmp_path / "state")
    monkeypatch.setattr(monitor_module, "_release", lambda: "9.0")
    with pytest.warns(GridSenseNotice, match="learnt anew"):
        loaded = Monitor.load(tmp_path / "state", problem)
    loaded.add_history(past())
    np.testing.assert_array_equal(loaded.agent.network.layers[0][0], -weights)


def test_a_state_of_format_2_still_opens(feeder):
    """Never save it again. Meter 12 never answered, and 14 was reported late at 0.93 pu."""
    zones = {11: "north", 12: "north", 13: "south", 14: "south"}
    problem = Problem.from_feeder(feeder, history=past(), objective="discovery", zones=zones)
    with pytest.warns(GridSenseNotice, match="learnt anew from 20 rounds"):
        monitor = Monitor.load(FORMAT_2 / "round-robin.npz", problem)
    assert (monitor.rounds, monitor.silent, monitor.found) == (20, [12], ["south"])
    assert monitor.poll() == [11, 12]
    assert [(one.meter_id, one.worst) for one in monitor.incidents] == [(14, 0.93)]


def test_a_masked_array_keeps_its_mask(problem, tmp_path):
    monitor = Monitor(problem, Homemade(problem))
    monitor.agent.last = np.ma.array([1.0, 2.0], mask=[True, False], fill_value=7, hard_mask=True)
    monitor.agent.seen = [np.ma.masked, np.ma.array([3])]
    monitor.save(tmp_path / "state")
    agent = Monitor.load(tmp_path / "state", problem, Homemade(problem)).agent
    assert agent.last.filled().tolist() == [7, 2] and agent.last.hardmask
    assert agent.seen[0] is np.ma.masked and agent.seen[1].mask.tolist() == [False]


SUMMING = """
WEIGHT = 1.0

def worth(voltage):
    return voltage

class Summing:
    def __init__(self, start=0.0):
        self.total = start

    def act(self, observation):
        return [0, 1]

    def update(self, readings):
        self.total += WEIGHT * worth(float(readings["voltages"][0]))
"""


def summing(old="", new=""):
    names = {"__name__": "notebook"}
    exec(SUMMING.replace(old, new), names)
    return names["Summing"]()


@pytest.mark.parametrize(
    "edit",
    [("+= WEIGHT", "-= WEIGHT"), ("= 1.0", "= 2.0"), ("n voltage", "n -voltage"), ("=0.0", "=5.0")],
)
def test_an_edited_agent_learns_anew_although_its_attributes_are_the_same(problem, tmp_path, edit):
    saved, fresh = Monitor(problem, summing()), Monitor(problem, summing(*edit))
    for monitor in (saved, fresh):
        run(monitor, 5)
    saved.save(tmp_path / "state")
    with pytest.warns(GridSenseNotice, match="other code"):
        loaded = Monitor.load(tmp_path / "state", problem, summing(*edit))
    assert loaded.agent.total == fresh.agent.total != saved.agent.total


def test_ones_own_agent_outlives_a_comment_and_an_upgrade(problem, tmp_path, monkeypatch):
    monitor = Monitor(problem, summing())
    run(monitor, 5)
    monitor.agent.total = 123.0  # no replay could find this
    monitor.save(tmp_path / "state")
    monkeypatch.setattr(monitor_module, "_release", lambda: "9.0")
    loaded = Monitor.load(tmp_path / "state", problem, summing("\nclass", "\n# Sums.\nclass"))
    assert loaded.agent.total == 123
    np.testing.assert_array_equal(run(loaded, 5), run(monitor, 5))


@pytest.mark.filterwarnings("ignore:These meters have no history")
@pytest.mark.parametrize("name", ["kalman", "ppo", "scout", "spectral-ucb", "exp3"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"budget": 1}, "budget"),
        ({"budget": 4}, "budget"),
        ({"meters": [14, 13, 12]}, "meters"),
        ({"meters": [10, *METERS]}, "meters"),
        ({"history": past(72), "reference": "history"}, "history"),
        ({"km": 0.41}, "feeder"),
        ({"delay": 1}, "delay"),
    ],
)
def test_it_carries_on_when_the_problem_changes(feeder, problem, tmp_path, name, change, cause):
    monitor = Monitor(problem, name, seed=0)
    for round_ in range(30):
        monitor.poll()
        monitor.report(grid(round_) | {12: None, 14: 0.91})
    monitor.poll()
    monitor.save(tmp_path / "state")
    options = {"history": past(), "budget": 2, **change}
    changed = Problem.from_feeder(fork(options.pop("km")) if "km" in change else feeder, **options)
    with pytest.warns(GridSenseNotice, match=f"differs in: .*{cause}.*learnt anew"):
        loaded = Monitor.load(tmp_path / "state", changed)
    estimate = dict(zip(changed.meter_ids, loaded.estimate().voltages, strict=True))
    assert loaded.rounds == 30 and estimate[14] == pytest.approx(0.91, abs=1e-5)
    assert len(loaded.poll()) == changed.budget
    loaded.report({})
    loaded.save(tmp_path / "state")
    assert Monitor.load(tmp_path / "state", changed).poll() == loaded.poll()


def test_a_state_of_format_3_still_opens(feeder, monkeypatch):
    """Never save it again. It has an upload, two incidents, a poll under way and one waiting."""
    monkeypatch.setattr(monitor_module, "_release", lambda: "9.0")
    problem = Problem.from_feeder(feeder, history=past(), delay=1, timezone="UTC")
    with pytest.warns(GridSenseNotice, match="learnt anew from 6 rounds"):
        monitor = Monitor.load(Path(__file__).parent / "monitor_format_3/round-robin.npz", problem)
    hours = [datetime(2025, 1, 15, hour, tzinfo=UTC) for hour in range(7)]
    incidents = [(one.meter_id, one.start, one.worst, one.end) for one in monitor.incidents]
    assert incidents == [(11, hours[0], 0.94, hours[4]), (14, hours[3], 1.06, None)]
    assert monitor.ages == {11: 7200, 12: 7200, 13: 10800, 14: 10800}
    np.testing.assert_allclose(monitor.problem.history()[0], past(24)["path"])
    assert (monitor.poll(), len(monitor.problem.history())) == ([11, 12], 3)
    monitor.report({13: 0.97, 14: 1.045})  # not yet inside by its deadband of 0.01
    assert monitor.ages[13] == 3600 and monitor.incidents[1].end is None


def test_an_instance_of_format_2_keeps_its_parameters_and_its_waiting_poll(feeder):
    """Never save it again. Meter 14 was reported at 0.93 pu in the fifth of 9 rounds."""
    zones = {11: "north", 12: "north", 13: "south", 14: "south"}
    problem = Problem.from_feeder(
        feeder, history=past(), objective="discovery", zones=zones, timezone="UTC"
    )
    with pytest.warns(GridSenseNotice, match="learnt anew from 9 rounds"):
        monitor = Monitor.load(FORMAT_2 / "scout-instance.npz", problem)
    assert (monitor.agent.curiosity, monitor.poll(), monitor.found) == (0.3, [12, 11], ["south"])
    assert monitor.incidents[0].start == datetime(2025, 1, 15, 4, tzinfo=UTC)
