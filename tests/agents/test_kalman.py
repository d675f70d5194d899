import tracemalloc

import numpy as np
import pytest

from gridsense_agents import Kalman
from gridsense_agents.estimation.correlation import Correlation
from gridsense_agents.estimation.past.profiles import slot_of
from gridsense_agents.estimation.voltage_filter import VoltageFilter
from gridsense_agents.estimation.voltage_prior import _time_shares, fit_prior
from support import dense_matrices, make, play, random_tree, readings_of


@pytest.fixture(scope="module")
def env():
    return make(scenario="village", meter_noise=0.001)


def random_readings(env, seed, count):
    chance = np.random.default_rng(seed)
    env.reset(seed=seed)
    rounds = [env.step(chance.choice(57, 2, replace=False))[4] for _ in range(count)]
    return [one | {"answered": chance.random(2) > 0.2} for one in rounds]


def correct(filter_, *readings):
    keys = ("time", "indices", "voltages", "answered")
    time, *polls = (np.array([one[key] for one in readings]) for key in keys)
    filter_.update(time, *polls)
    return filter_.forecast(time)


def gaussian_process(problem, readings):
    """The mean and spread of the last round's voltages, by one dense solve over all readings."""
    prior, c = fit_prior(problem), Correlation(problem, 0.5).rows(np.arange(problem.n_meters))
    seen = [
        (round_, meter, voltage)
        for round_, one in enumerate(readings)
        for meter, voltage, answered in zip(*list(one.values())[:3], strict=True)
        if answered
    ]
    t, i, v = map(np.array, zip(*seen, strict=True))
    slots, now = slot_of(t * 300.0), len(readings) - 1

    def in_time(lag):
        return np.where(lag == 0, 1, prior.persistent + prior.decaying * prior.decay ** abs(lag))

    noise = np.diag((problem.meter_noise / prior.scale[slots, i]) ** 2)
    among = c[np.ix_(i, i)] * in_time(t[:, None] - t) + noise
    across = c[:, i] * in_time(now - t)
    z = across @ np.linalg.solve(among, (v - prior.mean[slots, i]) / prior.scale[slots, i])
    variance = 1 - (across * np.linalg.solve(among, across.T).T).sum(axis=1)
    slot = slot_of(now * 300.0)
    return prior.mean[slot] + prior.scale[slot] * z, prior.scale[slot] * np.sqrt(variance)


def filtered(problem, readings, rank):
    filter_ = VoltageFilter(problem, rank=rank)
    for one in readings:
        mean, std = correct(filter_, one)
        filter_.predict()
    return mean[0], std[0]


def test_the_filter_at_full_rank_equals_the_dense_gaussian_process(env):
    readings = random_readings(env, 0, 200)
    exact = gaussian_process(env.problem, readings)
    np.testing.assert_allclose(filtered(env.problem, readings, 114), exact, rtol=0, atol=1e-8)


def test_a_low_rank_only_widens_the_posterior(env):
    readings = random_readings(env, 1, 200)
    mean, std = filtered(env.problem, readings, 12)
    exact_mean, exact_std = gaussian_process(env.problem, readings)
    assert (std >= exact_std - 1e-9).all()
    assert (std > exact_std + 1e-6).any()
    assert (abs(mean - exact_mean) < std).all()


def test_a_batch_equals_its_envs_one_by_one(env):
    episodes = [random_readings(env, seed, 70) for seed in range(3)]
    batch = VoltageFilter(env.problem, 3)
    for together in zip(*episodes, strict=True):
        result = correct(batch, *together)
        batch.predict()
    for index, readings in enumerate(episodes):
        alone = filtered(env.problem, readings, 48)
        np.testing.assert_allclose(np.array(result)[:, index], alone, rtol=0, atol=1e-8)


def test_the_physical_correlation_is_that_of_r_sigma_r():
    net = random_tree(0)
    resistance, p = dense_matrices(net)[0], net.load.p_mw.to_numpy()
    covariance = resistance @ np.diag(p**2) @ resistance
    expected = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    rows = Correlation(make(feeder=net, horizon=20).problem, 0.0).rows(np.arange(25))
    np.testing.assert_allclose(rows, expected, atol=0.005)


def test_the_fit_recovers_known_shares_in_time():
    chance, shape = np.random.default_rng(0), (20, 100)
    persistent, decaying, z = chance.normal(size=shape), chance.normal(size=shape), []
    for _ in range(300):
        decaying = 0.9 * decaying + np.sqrt(1 - 0.9**2) * chance.normal(size=shape)
        z.append(0.3**0.5 * persistent + 0.5**0.5 * decaying + 0.2**0.5 * chance.normal(size=shape))
    z = np.stack(z, axis=1)
    assert _time_shares(z, np.isfinite(z)) == pytest.approx((0.3, 0.5, 0.9), abs=0.03)


def test_the_set_is_near_the_best_of_all_pairs_for_the_expected_maximum(env):
    agent = Kalman(env.problem, 0, optimism=1.0)
    observation, _ = env.reset(seed=3)
    for round_ in range(200):
        action = agent.act(observation)
        if round_ % 40 == 20:
            time = np.array([300.0 * round_])
            covariance = np.vstack([agent.filter.covariance(time, one) for one in np.c_[:57]])
            mean = agent.filter.forecast(time)[0][0]
            draws = abs(np.random.default_rng(0).multivariate_normal(mean, covariance, 2000) - 1)
            values = np.maximum(draws[:, :, None], draws[:, None]).mean(axis=0)
            assert values[tuple(action)] > 0.97 * values.max()
        observation, _, _, _, readings = env.step(action)
        agent.update(readings)


def test_the_estimate_keeps_a_reading_and_is_sure_of_its_violation():
    agent = Kalman(make(scenario="village").problem)
    agent.update(readings_of([20, 40], [0.94, 0.99], time=68_400.0))
    estimate = agent.estimate()
    np.testing.assert_allclose(estimate.voltages[[20, 40]], [0.94, 0.99], atol=1e-6)
    assert estimate.violation_probability[[20, 40]] == pytest.approx([1, 0], abs=1e-9)


def test_a_jump_widens_the_posterior_at_other_meters():
    problem, spreads = make(scenario="switching").problem, []
    for jump in (3.5, 1e9):
        agent = Kalman(problem, jump=jump)
        for round_ in range(30):
            agent.update(readings_of([16, 31], [0.97, 0.97], time=60.0 * round_))
        agent.update(readings_of([16], [1.08], time=1800.0))
        spreads.append(agent.estimate().std[31])
    assert spreads[0] > 1.2 * spreads[1]


def test_it_holds_no_square_matrix_on_a_large_feeder():
    net = random_tree(0, 5000)
    net.load["scaling"] = 1e-6
    env = make(feeder=net, horizon=10)
    play(env, Kalman(env.problem))  # compiles the kernels, and fits the prior
    tracemalloc.start()
    play(env, Kalman(env.problem))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 5
