"""phases=3, against `runpp_3ph`; and homes by phase."""

import dataclasses

import numpy as np
import pandapower as pp
import pytest

from gridsense_agents import make_agent
from gridsense_agents.estimation.correlation import Correlation
from gridsense_env import Feeder, Households
from gridsense_env.core.errors import ArgumentError, FeederError, GridSenseNotice
from gridsense_env.core.seeds import EpisodeSeeds
from support import make, play, random_tree

pytestmark = pytest.mark.filterwarnings("ignore:.*(zero-sequence data|counts as wye)")


def unbalanced_net(seed, vector_group):
    """Wye and delta customers on a meshed LV network, and one at the source."""
    chance, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=0.01)
    source, buses = pp.create_bus(net, 20, index=40), pp.create_buses(net, 9, 0.4)
    pp.create_ext_grid(net, source, 1.02, s_sc_max_mva=50, rx_max=0.2, x0x_max=1.5, r0x0_max=0.3)
    zero = {"vk0_percent": 5, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0}
    pp.create_transformer_from_parameters(
        net, source, buses[0], 0.4, 20, 0.4, 1.2, 6, 1, 0.3,
        shift_degree=0 if vector_group == "YNyn" else 150,
        vector_group=vector_group, si0_hv_partial=0.9, **zero,
    )  # fmt: skip
    ends = [(buses[chance.integers(at)], buses[at]) for at in range(1, 8)] + [(buses[0], buses[7])]
    zero = {"r0_ohm_per_km": 0.7, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100}
    for one, other in ends:
        length = chance.uniform(0.05, 0.2)
        pp.create_line_from_parameters(net, one, other, length, 0.2, 0.08, 200, 0.3, **zero)
    pp.create_switch(net, buses[7], buses[8], "b")
    for bus, kind in zip([source, *buses[3:]], ["wye", "delta"] * 4, strict=False):
        pp.create_asymmetric_load(net, bus, *chance.uniform(0, 0.008, 6), type=kind, scaling=0.9)
    pp.create_asymmetric_sgen(net, buses[2], p_b_mw=0.005)
    pp.create_load(net, buses[1], 0.02, 0.005)
    pp.create_sgen(net, buses[4], 0.01, type="wye")
    return net


def runpp_3ph_voltages(net, ids):
    pp.runpp_3ph(net, numba=False, max_iteration=100)
    voltages = []
    for bus, *phases in (name.split(".") for name in ids):
        row = net.res_bus_3ph.loc[int(bus)]
        letters = ["abc"[int(phase) - 1] for phase in phases]
        ends = [row[f"vm_{x}_pu"] * np.exp(1j * np.deg2rad(row[f"va_{x}_degree"])) for x in letters]
        voltages.append(abs(ends[0]) if len(ends) == 1 else abs(ends[0] - ends[1]) / np.sqrt(3))
    return voltages


@pytest.mark.parametrize(("seed", "vector_group"), [(0, "Dyn"), (1, "YNyn"), (2, "Yzn")])
def test_it_equals_runpp_3ph(seed, vector_group):
    net = unbalanced_net(seed, vector_group)
    net.sn_mva = 1 if vector_group == "Yzn" else net.sn_mva
    feeder = Feeder.load(net, phases=3)
    assert not [notice for notice in feeder.notices if "loop" not in notice]
    truth = runpp_3ph_voltages(net, feeder.bus_ids)
    for dynamics in ("ac", "pandapower"):
        np.testing.assert_allclose(feeder.voltages(dynamics=dynamics), truth, rtol=0, atol=3e-7)
    ids = set(feeder.bus_ids[feeder.meter_buses()])
    assert {"43.2", "44.1.2", "44.3.1", "42.1"} <= ids
    assert not {"43.1", "43.3"} & ids


def below(vector_group, *, capacitance=300, sn_mva=0.01, **changes):
    """A transformer, and a cable to bus 2."""
    net = pp.create_empty_network(sn_mva=sn_mva)
    high, near, far = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, high, s_sc_max_mva=2000, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero = {"vk0_percent": 12, "vkr0_percent": 0.3, "mag0_percent": 100, "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(
        net, high, near, 25, 110, 20, 0.3, 12, 0, 0, vector_group=vector_group, mag0_rx=0, **zero
    )
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.5, "c0_nf_per_km": capacitance}
    pp.create_line_from_parameters(net, near, far, 10, 0.2, 0.12, capacitance, 0.3, **zero)
    pp.create_asymmetric_load(net, far, 0.13, 0.1, 0.1)
    for table in (net.line, net.trafo, net.ext_grid):
        for column in changes.keys() & table.columns:
            table[column] = float(changes[column])
    return net


@pytest.mark.parametrize(("given", "modelled"), [("Yy", "Yy"), ("Dd0", "Dd"), ("YNd5", "Yd")])
def test_an_unearthed_grid_equals_runpp_3ph(given, modelled):
    feeder = Feeder.load(below(given), phases=3)
    truth = runpp_3ph_voltages(below(modelled), feeder.bus_ids)
    np.testing.assert_allclose(feeder.voltages(), truth, rtol=0, atol=1e-6)
    assert "asymmetric_load 0 is in wye where no transformer earths" in feeder.notices[-1]


@pytest.mark.parametrize("capacitance", [0, 300])
def test_a_heavy_symmetric_load_needs_no_earth(capacitance):
    net = below("Yd", capacitance=capacitance)
    net.asymmetric_load["in_service"] = False
    pp.create_load(net, 2, 8, 2)
    feeder, balanced = Feeder.load(net, phases=3), Feeder.load(net).voltages()[2]
    assert feeder.bus_ids[feeder.meter_buses()].tolist() == ["2.1.2", "2.2.3", "2.3.1"]
    np.testing.assert_allclose(feeder.voltages()[-6:], balanced, rtol=0, atol=1e-6)


def test_yzn_is_the_same_on_every_base():
    feeder = Feeder.load(below("Yzn", sn_mva=100), phases=3)
    truth = runpp_3ph_voltages(below("Yzn", sn_mva=1), feeder.bus_ids)
    for dynamics in ("ac", "pandapower"):
        np.testing.assert_allclose(feeder.voltages(dynamics=dynamics), truth, rtol=0, atol=1e-7)


def test_an_impedance_of_zero_counts_as_missing():
    zeros = ["r0_ohm_per_km", "x0_ohm_per_km", "vk0_percent", "vkr0_percent", "mag0_percent"]
    net = below("Dyn", **dict.fromkeys([*zeros, "x0x_max"], 0), si0_hv_partial=1, rx_max=np.inf)
    feeder = Feeder.load(net, phases=3)
    assert "r0_ohm_per_km, x0_ohm_per_km of line 0" in feeder.notices[0]
    typical = below("Dyn", x0_ohm_per_km=0.48, si0_hv_partial=0.999999)
    np.testing.assert_allclose(
        feeder.voltages(), runpp_3ph_voltages(typical, feeder.bus_ids), rtol=0, atol=1e-7
    )
    with pytest.raises(FeederError, match="trafo 0 has vkr0_percent above"):
        Feeder.load(below("Dyn", vkr0_percent=20), phases=3)


def test_a_round_of_european_lv_equals_runpp_3ph():
    fast, slow = (make(scenario="european-lv", horizon=2, dynamics=d) for d in ("ac", "pandapower"))
    assert fast.problem.meter_ids[:2].tolist() == ["34.1", "47.2"]
    np.testing.assert_allclose(play(fast)[0], play(slow)[0], rtol=0, atol=1e-8)


def test_missing_zero_sequence_data_is_assumed_and_a_balanced_load_stays_balanced():
    net = random_tree(0, 8)
    net.load["type"] = None  # which runpp_3ph would drop
    with pytest.warns(GridSenseNotice, match="z₀ = 4 z₁ for 8 of its lines"):
        env = make(feeder=net, phases=3, loads="nominal", horizon=1)
    balanced = Feeder.load(net).voltages()[1:]
    np.testing.assert_allclose(play(env)[0][0], np.repeat(balanced, 3), rtol=0, atol=1e-8)
    assert "counts as wye" in Feeder.load(net, phases=3).notices[0]
    assert "r0_ohm_per_km" not in net.line
    completed = Feeder.load(net, phases=3).to_pandapower()
    np.testing.assert_allclose(runpp_3ph_voltages(completed, ["8.2"]), balanced[-1], atol=1e-6)


def test_switching_reconfigures_each_phase():
    truth = play(make(scenario="switching", phases=3, loads="nominal", horizon=8))[0]
    balanced = play(make(scenario="switching", loads="nominal", horizon=8))[0]
    np.testing.assert_allclose(truth[:, ::3], balanced, rtol=0, atol=1e-7)


def test_what_cannot_be_by_phase_is_refused():
    with pytest.raises(FeederError, match="modelled by phase"):
        make(scenario="paper", phases=3)
    net = random_tree(0, 3)
    pp.create_xward(net, 2, 0.01, 0, 0, 0, 1, 1, 1)
    with pytest.raises(FeederError, match=r"its xward.*use phases=1"):
        Feeder.load(net, phases=3)
    for wrong in (2, "3", True):
        with pytest.raises(ArgumentError, match="phases must be 1"):
            make(phases=wrong)


def day_of(loads, feeder, phases):
    episode = loads.on(Feeder.load(feeder, phases=phases)).episode(EpisodeSeeds("train", 0))
    return 1000 * episode.draw(288)[0]


def test_a_three_phase_home_is_the_balanced_one_shared_out():
    village = "create_kerber_dorfnetz"
    whole, shared = (day_of(Households(base_kw=0.3), village, phases) for phases in (1, 3))
    np.testing.assert_allclose(shared.reshape(288, -1, 3).sum(axis=2), whole, atol=1e-9)
    for kw, phases_used in ((11, 3), (3.7, 1)):
        cars = day_of(Households(base_kw=0, car_share=1, car_kw=kw, pv_share=0), village, 3)
        assert ((cars.min(axis=0) < 0).reshape(-1, 3).sum(axis=1) == phases_used).all()
        assert cars.min() == pytest.approx(-kw / phases_used)


def test_a_single_phase_home_has_smaller_devices_and_a_fuse():
    assert day_of(Households(base_kw=0, car_share=1), "european_lv", 3).min() == pytest.approx(-4.6)
    assert day_of(Households(base_kw=9, car_share=0), "european_lv", 3).min() == pytest.approx(
        -14.5
    )


def test_the_filters_correlation_is_nearer_the_truth_than_a_tree_for_each_phase():
    problem = make(scenario="european-lv", loads="bounded", horizon=200).problem
    truth = np.corrcoef(problem.history().reshape(-1, problem.n_meters).T)
    trees = dataclasses.replace(
        problem, feeder=dataclasses.replace(problem.feeder, sensitivity=None)
    )
    exact, rough = (Correlation(one, 0).rows(np.arange(55)) for one in (problem, trees))
    np.testing.assert_allclose(exact.diagonal(), 1)
    assert np.std(exact - truth) < 0.06 < 0.1 < np.std(rough - truth)


def test_kalman_beats_fixed_meters_on_european_lv():
    env = make(scenario="european-lv")

    def capture(name):
        runs = [play(env, make_agent(name, env.problem, seed), seed) for seed in range(6)]
        return np.mean([got.sum() / abs(truth - 1).max(axis=1).sum() for truth, _, got in runs])

    assert capture("static") < 0.92 < capture("kalman")
