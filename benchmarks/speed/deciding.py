"""Agents' rounds: `spectral-ucb`, `kalman` and `scout` against their dense forms in BLAS."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dger, dsyrk
from stepping import runpp_solves
from timing import QUICK, Work, generated_network, print_comparison, seconds_a_unit

from gridsense_agents import Kalman, Scout, SpectralUCB
from gridsense_agents.estimation.kalman_equations import JITTER
from gridsense_agents.estimation.past.profiles import slot_of
from gridsense_agents.estimation.voltage_filter import Belief, VoltageFilter
from gridsense_env import Readings, laplacian
from gridsense_env.core.arrays import Bools, Floats, Ints

METERS = 100 if QUICK else 3000


class DenseUCB(SpectralUCB):
    """The fastest dense form: P = W V⁻¹ Wᵀ kept by rank-one updates, so W is never applied."""

    def __init__(self, problem: Any, seed: int, prior: Floats) -> None:
        super().__init__(problem, seed)
        self.covariance = np.asfortranarray(prior / self.regression.beta)
        self.no_load = self.regression.model.no_load
        self.mean = np.zeros(problem.n_meters)

    def predict(self) -> tuple[Floats, Floats]:
        return self.no_load + self.mean, np.sqrt(self.covariance.diagonal())

    def update(self, readings: Readings) -> None:
        for meter, voltage in zip(readings["indices"], readings["voltages"], strict=True):
            column = self.covariance[:, meter].copy()
            gain = column / (1 + column[meter])
            self.mean += gain * (voltage - self.no_load[meter] - self.mean[meter])
            dger(-1.0, gain, column, a=self.covariance, overwrite_a=True)


class DenseFilter:
    """The fastest dense Kalman filter, for one env, of the persistent and the decaying part.

    A round is one `dsyrk` on what readings have explained of their 2n × 2n covariance. Decay is
    kept as a factor `faded` on the second part, so that it costs no pass through the matrix.
    """

    def __init__(self, like: VoltageFilter) -> None:
        self.problem, self.prior, n = like.problem, like.prior, like.problem.n_meters
        self.table = like.correlation.correlation.rows(np.arange(n))
        self.explained, self.x = np.zeros((2 * n, 2 * n), order="F"), np.zeros((2, n))
        self.faded, self.variance = 1.0, np.ones(n)

    def reset(self, envs: Bools) -> None:
        self.explained[:], self.x[:], self.faded, self.variance[:] = 0, 0, 1.0, 1

    def covariance(self, time: Floats, meters: Ints) -> Floats:
        scale, rows = self.prior.scale[slot_of(time)[0]], self._explained(meters).sum(axis=1)
        return np.asarray((self.table[meters] - rows) * scale[meters] * scale)

    def step(self, time: float, meters: Ints, voltages: Floats, jump: float, rounds: int) -> Belief:
        prior, slot, n = self.prior, slot_of(np.array(time)), self.problem.n_meters
        rows, explained = self.table[meters], self._explained(meters)
        shares = np.array([[prior.persistent], [prior.decaying]])
        with_state, with_z = shares * rows[:, None] - explained, rows - explained.sum(axis=1)
        usual, scale, z = prior.mean[slot], prior.scale[slot], self.x.sum(axis=0)
        noise = np.diag((self.problem.meter_noise / scale[meters]) ** 2 + JITTER)
        whiten = solve_triangular(
            np.linalg.cholesky(with_z[:, meters] + noise), np.eye(len(meters)), lower=True
        )
        innovations = whiten @ ((voltages - usual[meters]) / scale[meters] - z[meters])
        new, on_z = np.tensordot(whiten, with_state, 1), whiten @ with_z
        self.x += np.tensordot(innovations, new, 1)
        new[:, 1] /= self.faded
        dsyrk(1.0, new.reshape(len(meters), -1).T, 1.0, self.explained, overwrite_c=True)
        left = np.maximum(self.variance - (on_z**2).sum(axis=0), JITTER)

        self.x[1] *= prior.decay**rounds
        self.faded *= prior.decay**rounds
        own, shared = self.explained.diagonal(), self.explained.diagonal(n)
        self.variance = 1 - own[:n] - 2 * self.faded * shared - self.faded**2 * own[n:]
        return (usual + scale * (z + innovations @ on_z))[None], (scale * np.sqrt(left))[None]

    def _explained(self, meters: Ints) -> Floats:
        """Of these meters' z with each part, as (meters, parts, n), from the upper triangle."""
        n, upper = self.problem.n_meters, self.explained
        places = np.add.outer(meters, [0, n]).ravel()
        rows = np.array([np.append(upper[:at, at], upper[at, at:]) for at in places])
        fading = np.array([1, self.faded])
        return np.asarray(np.einsum("a,kabn,b->kbn", fading, rows.reshape(-1, 2, 2, n), fading))


def replayed_rounds(agent: Any, recorded: list[Any]) -> Work:
    """The agent's own work alone, on observations and readings that were recorded before."""

    def work() -> int:
        for observation, readings in recorded:
            agent.act(observation)
            agent.update(readings)
        return len(recorded)

    return work


def record(env: Any, agent: Any) -> list[Any]:
    (observation, _), recorded = env.reset(seed=0), []
    for _ in range(env.problem.horizon):
        following, _, _, _, readings = env.step(agent.act(observation))
        agent.update(readings)
        recorded.append((observation, readings))
        observation = following
    return recorded


def compare_decisions() -> None:
    network = generated_network(METERS)
    env: Any = gym.make("GridSense-v0", feeder=network, budget=1, horizon=200).unwrapped
    problem, recorded = env.problem, record(env, SpectralUCB(env.problem, 0))
    nodes = problem.feeder.meter_nodes
    prior = np.linalg.inv(laplacian(problem.feeder))[np.ix_(nodes, nodes)]
    agents = SpectralUCB(problem, 0), DenseUCB(problem, 0, prior)
    ours, theirs = seconds_a_unit(*(replayed_rounds(agent, recorded) for agent in agents))
    np.testing.assert_allclose(agents[0].predict(), agents[1].predict(), rtol=1e-7)
    work = f"A `spectral-ucb` round, {METERS:,} meters, b = 1"
    print_comparison(work, ours, "a dense rank-one update in BLAS", theirs)

    town: Any = gym.make("GridSense-v0", scenario="town", horizon=12 if QUICK else None).unwrapped
    compare_with_dense_filter(Kalman, town, "`town`")
    day = record(town, Kalman(town.problem, 0))
    ours, theirs = seconds_a_unit(
        replayed_rounds(Kalman(town.problem, 0), day), runpp_solves("lv_schutterwald_radial", 5)
    )
    print_comparison("A `kalman` round on `town`", ours, "one `runpp` of that network", theirs)


def compare_scout(name: str, master: Path) -> None:
    env = gym.make(
        "GridSense-v0",
        feeder=master,
        loads="households",
        objective="discovery",
        budget=4,
        horizon=12 if QUICK else 96,
    )
    compare_with_dense_filter(Scout, env.unwrapped, name)


def compare_with_dense_filter(kind: Any, env: Any, feeder: str) -> None:
    """The filter's own work in the agent's rounds: the rows that it asks for, and a step."""
    problem = env.problem
    recorded, low_rank = record(env, kind(problem, 0)), kind(problem).filter
    # The dense filter has no offsets, so here no meter may change for good.
    low_rank.prior = replace(low_rank.prior, farthest=np.full(problem.n_meters, np.inf))
    dense, rows = DenseFilter(low_rank), problem.budget - 1 if kind is Kalman else 0

    def replay(filter_: Any, rounds: list[Any]) -> Belief:
        filter_.reset(np.ones(1, np.bool_))
        for _, read in rounds:
            for meter in read["indices"][:rows, None]:
                filter_.covariance(np.array([read["time"]]), meter)
            belief: Belief = filter_.step(
                read["time"], read["indices"], read["voltages"], np.inf, 1
            )
        return belief

    # Until ours first drops a direction, they are the same filter.
    start = recorded[: 2 * low_rank.rank // problem.budget]
    np.testing.assert_allclose(replay(low_rank, start), replay(dense, start), rtol=0, atol=1e-7)
    ours, theirs = seconds_a_unit(
        lambda: replay(low_rank, recorded) and len(recorded),
        lambda: replay(dense, recorded) and len(recorded),
        repeats=3,
    )
    work = f"A round of `{kind.__name__.lower()}`'s filter on {feeder}, {problem.n_meters:,} meters"
    print_comparison(work, ours, "a dense Kalman filter in BLAS", theirs)
