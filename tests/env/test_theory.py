import numpy as np
import pandapower.networks as pn
import pytest

import gridsense_env as gs
from support import dense_matrices, make, radial_net, random_tree

approx = pytest.approx


@pytest.fixture(scope="module")
def problem():
    return make(scenario="paper").problem


def test_spectrum_of_case33bw(problem):
    eigenvalues, _ = gs.fourier_basis(problem.feeder)
    assert eigenvalues[[0, 1, 31]] == approx([0.207762, 0.64026, 348.5960], rel=1e-5)
    assert [gs.effective_dimension(eigenvalues, m) for m in (100, 1000, 10_000)] == [5, 8, 17]


def test_resistances_of_case33bw(problem):
    resistance = dict(zip(problem.meter_ids, problem.feeder.resistance, strict=True))
    assert sum(resistance.values()) == approx(8.379229, abs=1e-6)
    assert [resistance[17], resistance[32]] == approx([0.690236, 0.413981], abs=1e-6)


@pytest.mark.parametrize(
    ("dynamics", "q_share", "lowest"),
    [
        ("lindistflow", 1, 0.919468),
        ("ac", 1, 0.913090),
        ("lindistflow", 0, 0.942831),
        ("ac", 0, 0.939330),
    ],
)
def test_lowest_voltage_of_case33bw(dynamics, q_share, lowest):
    net = pn.case33bw()
    net.load["q_mvar"] *= q_share
    voltages = gs.Feeder.load(net).voltages(dynamics=dynamics)
    assert (voltages.argmin(), voltages.min()) == (17, approx(lowest, abs=1e-6))


def test_largest_sigma_of_case33bw(problem):
    for widths, bus, sigma in (
        (0.01, 17, 0.00798101),
        (problem.injections.fluctuation, 32, 0.00688020),
    ):
        sigmas = gs.sub_gaussian_parameters(problem.feeder, widths)
        assert (problem.meter_ids[sigmas.argmax()], sigmas.max()) == (bus, approx(sigma, abs=1e-8))


def test_kappa_at_which_the_laplacian_turns_indefinite(problem):
    assert np.linalg.eigvalsh(gs.laplacian(problem.feeder, kappa=-0.302520)).min() > 0
    with pytest.raises(gs.GridSenseError, match="on line 5\\."):
        gs.check_positive_definite(problem.feeder, kappa=-0.302522)


def test_the_chain_that_passes_the_printed_condition_is_refused():
    model = make(feeder=radial_net([0, 1], [2.0, 1.0], [1.0, 3.0], 0.1)).problem.feeder
    with pytest.raises(gs.GridSenseError, match="on line 1\\."):
        gs.laplacian(model, kappa=-1)


@pytest.mark.parametrize("seed", range(3))
def test_laplacian_transform_and_sigmas_equal_the_dense_formulas(seed):
    net, chance = random_tree(seed), np.random.default_rng(seed)
    model, (r, x) = make(feeder=net).problem.feeder, dense_matrices(net)
    assert gs.laplacian(model, kappa=0.3) @ (r + 0.3 * x) == approx(np.eye(len(r)), abs=1e-9)

    p, kappa = chance.uniform(-0.5, 0.5, (2, len(r)))
    eigenvalues, basis = gs.fourier_basis(model)
    rho, psi = (gs.graph_fourier_transform(basis, signal) for signal in (p, r @ p))
    assert psi == approx(rho / eigenvalues, abs=1e-10)

    expected = 0.5 * np.sqrt((r + x * kappa) ** 2 @ p**2)
    assert gs.sub_gaussian_parameters(model, abs(p), kappa=kappa) == approx(expected, abs=1e-12)


@pytest.mark.parametrize("noise", ["uniform", "two-point"])
@pytest.mark.parametrize("size", [1, 2, 8, 32])
def test_both_bounds_hold_under_monte_carlo(problem, noise, size):
    chance, widths = np.random.default_rng(size), problem.injections.fluctuation
    r, x = dense_matrices(pn.case33bw())
    kappa = chance.uniform(-0.48, 0.48, 32)
    draws = chance.uniform(-0.5, 0.5, (50_000, 32))
    draws = draws if noise == "uniform" else np.sign(draws) / 2
    meters = chance.choice(32, size, replace=False)
    worst = np.abs((draws * widths) @ (r + x * kappa).T)[:, meters].max(axis=1)
    sigmas = gs.sub_gaussian_parameters(problem.feeder, widths, kappa=kappa)[meters]
    assert gs.expected_maximum_bound(sigmas) / 8 < worst.mean() <= gs.expected_maximum_bound(sigmas)
    for epsilon in sigmas.max() * np.array([0.5, 1.5, 2, 2.5, 3, 3.5]):
        assert (worst > epsilon).mean() <= gs.tail_bound(sigmas, epsilon) <= 1


def test_bounds_and_radius_by_hand():
    assert gs.expected_maximum_bound([0.5, 2.0]) == approx(3.330218)
    assert gs.tail_bound([0.5, 2.0], 6.0) == approx(0.04443599)
    radius = gs.confidence_radius(
        sigma=2, budget=4, log_det_ratio=7, delta=np.exp(-1), norm_bound=1
    )
    assert radius == approx(13)


def test_a_dense_spectrum_of_a_huge_feeder_is_refused_with_the_limit():
    model = make(feeder=radial_net([0] * 10_001, 1.0, 1.0, 0.001)).problem.feeder
    with pytest.raises(gs.GridSenseError, match="10,000"):
        gs.fourier_basis(model)
