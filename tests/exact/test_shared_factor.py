"""The shared factor and the mixtures made from it have the model's distribution."""

import numpy as np
import pytest
from scipy import special, stats

import cbm_gym
from cbm_gym.baselines.exact.symmetric.period import fit_mixture
from cbm_gym.model.copulas import Copula
from cbm_gym.model.factors import conditional_increments, shared_factor
from cbm_gym.model.paths import sample_paths
from cbm_gym.model.processes import Gamma, InverseGaussian, Wiener
from cbm_gym.model.scenario import Component

PROCESSES = [Gamma(25 / 9, 20 / 9), Wiener(1.25, 0.75), InverseGaussian(1.25, 125 / 36)]


@pytest.mark.parametrize("tau", [0.05, 0.5, 0.8])
@pytest.mark.parametrize("family", ["clayton", "frank", "gumbel", "normal", "t"])
def test_the_factor_gives_uniform_margins_and_kendalls_tau(family, tau):
    factor = shared_factor(Copula(family, tau, df=4 if family == "t" else None))
    below = np.cumsum(factor.probabilities, axis=1)
    edges = special.expit(np.linspace(-18, 32, below.shape[1] + 1)[1:])
    assert factor.weights @ below == pytest.approx(edges, abs=1e-4)

    # Given the factors of two draws, the components agree in order independently.
    beats = (factor.probabilities @ (below - factor.probabilities / 2).T) ** 2
    assert 4 * factor.weights @ beats @ factor.weights - 1 == pytest.approx(tau, abs=5e-4)


def test_a_copula_without_a_factor_is_refused():
    with pytest.raises(ValueError, match="no shared factor"):
        shared_factor(Copula("normal", -0.2))


@pytest.mark.parametrize(
    ("process", "distribution"),
    [
        (PROCESSES[0], stats.gamma(25 / 9 * 1.025, scale=9 / 20)),
        (PROCESSES[1], stats.norm(1.25 * 1.025, 0.75 * 1.025**0.5)),
        (PROCESSES[2], stats.invgauss(1.25 / (125 / 36 * 1.025), scale=125 / 36 * 1.025**2)),
    ],
)
def test_independent_sub_steps_add_up_to_scipys_distribution(process, distribution):
    counts = [(0.05, np.array([[20]])), (0.025, np.array([[1]]))]
    distributions = conditional_increments(process, shared_factor(Copula()), counts, reach=3)
    exact = distribution.cdf(distributions.points + distributions.spacing / 2)
    assert np.cumsum(distributions.masses[0]) == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize(
    ("process", "family"), list(zip(PROCESSES, ["gumbel", "clayton", "normal"], strict=True))
)
def test_the_mixture_counts_large_increments_as_the_simulator_does(process, family):
    scenario = cbm_gym.load("4oo5").replace(
        components=[Component(10, process, count=5)], copula=Copula(family, 0.5), substep=0.07
    )
    steps, paths = len(scenario.substep_lengths), 200_000
    mixture = fit_mixture(scenario, steps, 24, 1e-4, np.random.default_rng(0))
    growth = 10 * sample_paths(scenario, paths, 0, [steps]).growth[:, 0]
    for level in (1.0, 2.0, 3.0):
        beyond = 1 - mixture.distributions.masses @ (mixture.distributions.points <= level)
        probabilities = np.array(
            [
                special.comb(5, k) * mixture.weights @ (beyond**k * (1 - beyond) ** (5 - k))
                for k in range(6)
            ]
        )
        seen = np.bincount((growth > level).sum(axis=1), minlength=6) / paths
        assert probabilities == pytest.approx(seen, abs=0.006)
        assert np.abs(stats.binom.pmf(range(6), 5, mixture.weights @ beyond) - seen).max() > 0.03
