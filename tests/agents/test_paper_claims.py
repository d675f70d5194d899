import numpy as np
import pandapower.networks as pn
import pytest

from gridsense_agents import SpectralUCB
from support import beats, make, play, regrets


@pytest.mark.parametrize("scenario", ["paper", "paper-random-pf"])
@pytest.mark.parametrize("dynamics", ["lindistflow", "ac"])
def test_spectral_ucb_beats_lin_ucb(scenario, dynamics):
    env = make(scenario=scenario, dynamics=dynamics)
    assert beats(regrets(env, "spectral-ucb", 10), regrets(env, "lin-ucb", 10))


def test_reference_regrets_of_the_rules_that_do_not_learn():
    env = make(scenario="paper")
    assert regrets(env, "random", 10).mean() == pytest.approx(22.7, rel=0.03)
    assert regrets(env, "farthest", 40).mean() == pytest.approx(0.012, rel=0.25)


def test_pseudo_regret_grows_sublinearly():
    env = make(scenario="paper", horizon=8000)
    runs = [play(env, SpectralUCB(env.problem, seed), seed) for seed in range(4)]
    means = abs(np.mean([truth for truth, _, _ in runs], axis=(0, 1)) - 1)
    curve = np.mean([np.cumsum(means.max() - means[actions[:, 0]]) for _, actions, _ in runs], 0)
    assert curve[499] > 0
    assert curve[7999] / curve[499] < 16**0.6


@pytest.mark.parametrize(("sign", "side"), [(1, -1), (-1, 1)], ids=["loads", "generation"])
def test_it_finds_overvoltage_as_well_as_undervoltage(sign, side):
    net = pn.case33bw()
    net.load["p_mw"] *= sign
    env = make(scenario="paper", feeder=net)
    truth, _, rewards = play(env, SpectralUCB(env.problem, 0))
    assert (side * (truth - 1) > 0).all()
    assert rewards.sum() > 0.98 * abs(truth - 1).max(axis=1).sum()
