"""One period's randomness: the growth by its end, and by the times that price its downtime."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from cbm_gym.baselines.symmetric.matrices import growth_matrices, survival_chances
from cbm_gym.baselines.symmetric.mixture import Mixture, fit_mixture
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.jit import kernel


@dataclass(frozen=True)
class Detail:
    """How closely a period is described: `fit_mixture`'s limits, and the times for downtime."""

    laws: int
    tolerance: float
    times: int


@dataclass(frozen=True)
class Period:
    """`growth` covers the whole period. Downtime is Σ price × P(system failed by `steps`).

    Every law comes once for each entry of `lucks` (see `survival_chances`).
    """

    scenario: Scenario
    growth: Mixture
    downtime: tuple[tuple[int, float, Mixture], ...]
    lucks: tuple[float, ...] = (0.0,)

    def transitions(self, levels: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """The chance and the one-component matrix of each law of the whole period."""
        steps, laws = len(self.scenario.substep_lengths), self.growth.laws
        pairs = []
        for luck in self.lucks:
            survival = survival_chances(self.scenario, laws, steps, levels, luck)
            matrices = growth_matrices(self.scenario, laws, survival, levels)
            pairs += list(zip(self.growth.weights / len(self.lucks), matrices, strict=True))
        return pairs

    def downtime_costs(self, levels: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The expected cost of downtime in a period that starts in each of the sorted `states`."""
        if not self.downtime:
            return np.zeros(len(states))
        prices, surviving = [], []
        for steps, price, mixture in self.downtime:
            for luck in self.lucks:
                survival = survival_chances(self.scenario, mixture.laws, steps, levels, luck)
                surviving.append(survival @ mixture.laws.masses.T)
                prices.append(price * mixture.weights / len(self.lucks))
        failing = 1 - np.pad(np.hstack(surviving), ((0, 1), (0, 0)))
        return _priced_failures(states, failing, np.concatenate(prices), self.scenario.spares)


def describe_period(scenario: Scenario, detail: Detail, rng: np.random.Generator) -> Period:
    """Fit every mixture that a period needs."""

    def fit(steps: int) -> Mixture:
        return fit_mixture(scenario, steps, detail.laws, detail.tolerance, rng)

    downtime = tuple((steps, price, fit(steps)) for steps, price in _prices(scenario, detail.times))
    return Period(scenario, fit(len(scenario.substep_lengths)), downtime)


def _prices(scenario: Scenario, times: int) -> list[tuple[int, float]]:
    """A quadrature of Σ_k P(failed by sub-step k) × (the cost of being down during k + 1)."""
    prices = -np.diff(scenario.downtime_cost(np.cumsum(scenario.substep_lengths)))
    if not prices.any():
        return []
    steps = np.arange(len(prices))
    if len(prices) > times:
        steps = np.unique(((legendre.leggauss(times)[0] + 1) / 2 * len(prices)).astype(int))
        basis = legendre.legvander(np.linspace(-1, 1, len(prices)), len(steps) - 1)
        prices = np.linalg.solve(basis[steps].T, prices @ basis)
    return [(int(step) + 1, float(price)) for step, price in zip(steps, prices, strict=True)]


@kernel(fastmath=True)
def _priced_failures(
    states: np.ndarray, failing: np.ndarray, prices: np.ndarray, spares: int
) -> np.ndarray:
    """Σ_j prices[j] × P(more than `spares` fail), each independently with `failing[node, j]`."""
    n, laws = states.shape[1], len(prices)
    # at_least[i, c] is P(c or more of the components from position i up fail). Consecutive states
    # differ in their first few positions only.
    at_least = np.zeros((n + 1, spares + 2, laws))
    at_least[:, 0] = 1
    costs = np.empty(len(states))
    for rank in range(len(states)):
        changed = n - 1
        while rank > 0 and states[rank, changed] == states[rank - 1, changed]:
            changed -= 1
        for position in range(changed, -1, -1):
            chance = failing[states[rank, position]]
            for count in range(max(1, spares + 1 - position), spares + 2):
                enough, one_short = at_least[position + 1, count], at_least[position + 1, count - 1]
                updated = at_least[position, count]
                for law in range(laws):
                    updated[law] = enough[law] + chance[law] * (one_short[law] - enough[law])
        total = 0.0
        for law in range(laws):
            total += prices[law] * at_least[0, spares + 1, law]
        costs[rank] = total
    return costs
