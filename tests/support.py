"""Small networks, dense formulas and episode loops that many tests share."""

import gymnasium as gym
import numpy as np
import pandapower as pp
from gymnasium.utils.env_checker import data_equivalence

import gridsense_env
from gridsense_agents import make_agent


def make(**arguments):
    return gym.make("GridSense-v0", **arguments).unwrapped


def play(env, agent=None, seed=0):
    """One episode's true voltages, actions and rewards. By default it polls the first meters."""
    observation, _ = env.reset(seed=seed)
    truth, actions, rewards, truncated = [], [], [], False
    while not truncated:
        action = np.arange(env.problem.budget) if agent is None else agent.act(observation)
        observation, reward, _, truncated, readings = env.step(action)
        if agent is not None:
            agent.update(readings)
        truth.append(env.true_voltages)
        actions.append(action)
        rewards.append(reward)
    return np.array(truth), np.array(actions), np.array(rewards)


def regrets(env, name, seeds):
    runs = (play(env, make_agent(name, env.problem, seed), seed) for seed in range(seeds))
    return np.array([abs(truth - 1).max(axis=1).sum() - got.sum() for truth, _, got in runs])


def readings_of(meters, voltages, time=0.0):
    """Of a round in which all of `meters` answered."""
    arrays = {"indices": np.array(meters), "voltages": np.array(voltages)}
    return arrays | {"answered": np.ones(len(meters), bool), "time": time}


def radial_net(parents, r_ohm, x_ohm, p_mw, *, base_mva=1.0):
    """Bus 0 is the source, and bus i + 1 hangs from `parents[i]`, with the load `p_mw[i]`."""
    net = pp.create_empty_network(sn_mva=base_mva)
    buses = pp.create_buses(net, len(parents) + 1, vn_kv=10.0)[1:]
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, parents, buses, 1.0, r_ohm, x_ohm, 0.0, 1.0)
    p_mw = np.broadcast_to(p_mw, len(buses)).astype(float)
    pp.create_loads(net, buses[p_mw != 0], p_mw=p_mw[p_mw != 0], q_mvar=p_mw[p_mw != 0] / 3)
    return net


def random_tree(seed, size=25, *, base_mva=1.0):
    chance = np.random.default_rng(seed)
    parents = [int(chance.integers(max(bus - 4, 0), bus + 1)) for bus in range(size)]
    r, x, p = chance.uniform(0.1, 1.0, (3, size))
    return radial_net(parents, r, x, p / 10, base_mva=base_mva)


def dense_matrices(net):
    """R and X in pu, straight from the table of lines, over all buses but bus 0."""
    lines = net.line[net.line.in_service]
    incidence = np.zeros((len(lines), len(net.bus)))
    incidence[np.arange(len(lines)), lines.from_bus] = 1
    incidence[np.arange(len(lines)), lines.to_bus] = -1
    inverse = np.linalg.inv(incidence[:, 1:])
    to_pu = lines.length_km.to_numpy() * net.sn_mva / net.bus.vn_kv[0] ** 2
    ohms = (lines.r_ohm_per_km.to_numpy(), lines.x_ohm_per_km.to_numpy())
    return tuple(inverse @ np.diag(z * to_pu) @ inverse.T for z in ohms)


def runpp_voltages(net, bus_ids):
    # runpp reads its tolerance in pu, so on a large base its default is too loose to be the truth.
    pp.runpp(net, numba=False, tolerance_mva=1e-8 / max(net.sn_mva, 1))
    return net.res_bus.vm_pu[bus_ids].to_numpy()


def beats(regrets, others):
    """Whether the 95% interval of the paired difference lies below 0."""
    from scipy.stats import ttest_rel

    return ttest_rel(regrets, others).confidence_interval().high < 0


def assert_vector_matches_sync(mode, **arguments):
    native = gym.make_vec("GridSense-v0", 3, autoreset_mode=mode, **arguments)
    sync = gym.make_vec("GridSense-v0", 3, "sync", {"autoreset_mode": mode}, **arguments)
    assert isinstance(native, gridsense_env.SensorSamplingVectorEnv)
    assert (native.action_space, native.observation_space) == (
        sync.action_space,
        sync.observation_space,
    )
    assert data_equivalence(native.reset(seed=5), sync.reset(seed=5), exact=True)
    native.action_space.seed(0)
    ends = 0
    for step in range(4 * native.problem.horizon):
        if step == 2:  # from here on, the envs end at different times
            resets = (
                env.reset(options={"reset_mask": np.array([False, True, False])})
                for env in (native, sync)
            )
            assert data_equivalence(*resets, exact=True)
        actions = native.action_space.sample()
        result = native.step(actions)
        assert data_equivalence(result, sync.step(actions), exact=True)
        going = ~result[3]
        np.testing.assert_array_equal(
            native.true_voltages[going], np.array(sync.get_attr("true_voltages"))[going]
        )
        ends += result[3].sum()
    assert ends >= 9
