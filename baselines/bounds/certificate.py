"""From any multipliers to a valid bound. This file, `costs` and the cuts carry the whole proof.

The numbered steps are those of docs/methods/lower-bound.md. Values are (group, window, cells + 1).
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import repeat

import numpy as np

from cbm_gym.baselines.bounds.moves import RoundedGrowth, occupied_cells, repair_matrix
from cbm_gym.baselines.bounds.probabilities import Probabilities
from cbm_gym.baselines.bounds.relaxation import (
    BUSY,
    IDLE,
    KEPT,
    MAX_EXCESS,
    REPAIRED,
    Multipliers,
    Relaxation,
)

# Sweeps stop once more of them could add no more than this share of the bound.
TOLERANCE = 1e-4
BURN_IN = 20
_DAMPING = 0.8  # stops a regular cycle of wear and repair from ringing

# For each new draw of a period's shared factors, estimates of the growth given them: one that is
# exact, or two that are independent and unbiased.
Draws = Iterator[Sequence[RoundedGrowth]]


class Certificate:
    """One period of each component's own problem, and the bounds that follow from it.

    `cells` must be a multiple of `table_cells`, those of the probabilities.
    """

    def __init__(
        self, relaxation: Relaxation, multipliers: Multipliers, cells: int, table_cells: int
    ) -> None:
        self._relaxation, self._multipliers = relaxation, multipliers
        self._scenario, groups = relaxation.scenario, relaxation.groups
        self._cuts = relaxation.weighted_cuts(multipliers)
        self._last = len(self._cuts) - 1
        self._growth = RoundedGrowth.marginal(groups, self._scenario.interval, cells)
        self._repairs = [repair_matrix(group, table_cells).T for group in groups]
        self._occupied = np.array([occupied_cells(group, cells) for group in groups])[:, None]
        self._stride = cells // table_cells
        self._table_cell = np.arange(cells + 1) // self._stride
        self._zeros = np.zeros((len(groups), len(relaxation.busy), cells + 1))

    def settled_bounds(self, sections: Sequence[Probabilities], sweeps: int) -> np.ndarray:
        """The bound from each section's tables, with no shared plan or with independent wear."""
        values, bounds = self._zeros, []
        for section in sections:
            values = self.settle(values, section, sweeps)
            bounds.append(self._from_new(values, section, repeat([self._growth])))
        return np.array(bounds)

    def settle(self, values: np.ndarray, probabilities: Probabilities, sweeps: int) -> np.ndarray:
        """Iterate from `values` to values of the last stage that no backup can lower."""
        discount, sizes = self._scenario.discount, self._relaxation.sizes
        costs = self.costs(self._last, probabilities)
        for _ in range(sweeps):
            values = values - values[:, :1, :1]
            change = self.backup(values, self._last, costs, [self._growth]) - values
            # However far from converged, this shift makes the values no greater than their backup.
            safe = values + change.min(axis=(1, 2), keepdims=True) / (1 - discount)
            doubt = sizes @ np.ptp(change, axis=(1, 2)) / (1 - discount)
            if doubt <= TOLERANCE * abs(sizes @ safe[:, 0, 0]):
                break
            values += _DAMPING * change
        return safe

    def simulated_bounds(
        self,
        sections: Sequence[Probabilities],
        draws: Draws,
        periods: int,
        rng: np.random.Generator,
        advance: Callable[[], object] = lambda: None,
    ) -> np.ndarray:
        """A figure from each section's `periods` of one chain of backups, whose mean is a bound."""
        scenario, sizes = self._scenario, self._relaxation.sizes

        def step(values: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, float]:
            values = self.backup(values, self._last, costs, next(draws))
            level = values.min(axis=1).mean(axis=1)
            return values - level[:, None, None], sizes @ level

        values, costs = self._zeros, self.costs(self._last, sections[0])
        for _ in range(BURN_IN):
            values = step(values, costs)[0]
        first, starts, gains = values, [], np.empty((len(sections), periods))
        for section, section_gains in zip(sections, gains, strict=True):
            costs, chosen = self.costs(self._last, section), rng.integers(periods)
            for period in range(periods):
                values, section_gains[period] = step(values, costs)
                if period == chosen:
                    starts.append(self._from_new(values, section, draws))
            advance()
        ends = sizes @ (first - values).max(axis=(1, 2))
        gain = gains.mean(axis=1) - scenario.discount * ends / gains.size
        return np.array(starts) + scenario.discount**self._last * gain / (1 - scenario.discount)

    def _from_new(self, values: np.ndarray, probabilities: Probabilities, draws: Draws) -> float:
        """W of a new system in the first period, from the last stage's `values`."""
        for stage in reversed(range(self._last)):
            values = self.backup(values, stage, self.costs(stage, probabilities), next(draws))
        return float(self.plans(self._relaxation.sizes @ values[..., 0])[0])

    def plans(self, sums: np.ndarray) -> np.ndarray:
        """W without g(F), (..., history), from the sums over the components (..., window)."""
        sums = sums.reshape(*sums.shape[:-1], self._relaxation.shape[0], -1)
        if not self._relaxation.ahead:
            return sums.min(axis=-1)
        return _softmin(sums, self._multipliers.sharpness[0], axis=-1)

    def costs(self, stage: int, probabilities: Probabilities) -> np.ndarray:
        """`Relaxation.costs` of one stage."""
        return self._relaxation.costs(self._multipliers, stage, self._cuts[stage], probabilities)

    def backup(
        self, values: np.ndarray, stage: int, costs: np.ndarray, given: Sequence[RoundedGrowth]
    ) -> np.ndarray:
        """Step 7: this stage's values from the next's, with growth `given` the shared factors."""
        groups, shape = len(values), self._relaxation.shape
        kept, repaired = (
            # The next history drops the oldest symbol and gains this period's.
            self._scenario.discount * np.tile(ahead, (1, 2, 1, 1)).reshape(groups, *shape, -1)
            for ahead in self._ahead(values, min(stage + 1, self._last), given)
        )
        working = costs[:, :-1].reshape(groups, *shape, 2, -1)
        best = kept + working[..., KEPT, self._table_cell]
        replaced = kept[:, :, BUSY, :, :1] + costs[:, -1, KEPT, 0, None, None, None]
        renewed = np.minimum((repaired + working[..., REPAIRED, :])[:, :, BUSY], replaced)
        by_symbol = best[:, :, IDLE], np.minimum(best[:, :, BUSY], renewed[..., self._table_cell])
        best = np.stack(by_symbol, axis=2).reshape(values.shape)
        if self._scenario.has_shocks:
            # No level lies in an empty cell, so what is rounded down to one is at least the next.
            best = np.take_along_axis(best, self._occupied, axis=-1)
        # Rounding down is safe only for values that never fall as the level rises.
        return np.minimum.accumulate(best[..., ::-1], axis=-1)[..., ::-1]

    def _ahead(
        self, values: np.ndarray, stage: int, given: Sequence[RoundedGrowth]
    ) -> list[np.ndarray]:
        """χ (group, next history, plan, level) if kept, and on the tables' levels if repaired."""
        groups, histories = len(values), self._relaxation.shape[0]
        values = values.reshape(groups, histories, -1, values.shape[-1])
        if not self._relaxation.ahead:
            return self._maintained(self._growth.expect(values.min(axis=2, keepdims=True)))

        theta, centre_theta = self._multipliers.sharpness
        weights = self._multipliers.centre[stage].reshape(groups, histories, -1, 1)
        weights = weights - weights.max(axis=2, keepdims=True)
        centre = _softmin(values - weights / centre_theta, centre_theta, axis=2)[:, :, None]
        tilted = np.exp(-np.minimum(theta * (values - centre), MAX_EXCESS))
        estimates = [self._maintained(growth.expect(tilted)) for growth in given]

        aheads = []
        for action, mean_centre in enumerate(self._maintained(self._growth.expect(centre))):
            # Step 5. On average this is at least the log of the true mean: log x <= x − 1.
            one, other = estimates[0][action], estimates[-1][action]
            log_mean = (np.log(one * other) + one / other + other / one) / 2 - 1
            psi = mean_centre - log_mean / theta
            # Step 6.
            by_last_symbol = psi.reshape(groups, histories, -1, 2, psi.shape[-1])
            aheads.append(_softmin(by_last_symbol, self._scenario.n * theta, axis=3))
        return aheads

    def _maintained(self, means: np.ndarray) -> list[np.ndarray]:
        """Means from each level that a component is left at, and from each that it gets PM at."""
        coarse = np.ascontiguousarray(means[..., :: self._stride])
        repaired = [
            part.reshape(-1, len(repair)) @ repair
            for part, repair in zip(coarse, self._repairs, strict=True)
        ]
        return [means, np.reshape(repaired, coarse.shape)]


def _softmin(values: np.ndarray, theta: float, axis: int) -> np.ndarray:
    """−log Σ exp(−θ·values) / θ. scipy's logsumexp takes several times as long."""
    least = values.min(axis=axis, keepdims=True)
    terms = np.exp(np.maximum(theta * (least - values), -600))  # underflow is slow
    return least.squeeze(axis) - np.log(terms.sum(axis=axis)) / theta
