"""The smoothed dual: the certificate's recursion on a coarse grid, and its gradient.

Minima are smoothed at a temperature (Nesterov, 2005). The values run backwards in time, and then
their adjoint, the discounted number of visits to each window and level, runs forwards.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from cbm_gym.baselines.bounds.moves import interpolated_moves
from cbm_gym.baselines.bounds.probabilities import Probabilities
from cbm_gym.baselines.bounds.relaxation import REPAIRED, Multipliers, Relaxation
from cbm_gym.baselines.bounds.smoothed_backup import Backup, WithoutPlan, WithPlan, softmin

NODES = 40
_CROWDING = 1.3  # the power by which nodes crowd towards the threshold, where decisions are made
_NEGLIGIBLE = 1e-12  # a probability whose products would be subnormal, which is slow
_POLICY_ITERATIONS = 2


class SmoothedDual:
    """Follows the values and the visits from call to call, while the multipliers move slowly.

    `growth` (period, group, copy) is a sample of shared periods, or None if none are needed.
    """

    def __init__(
        self, relaxation: Relaxation, probabilities: Probabilities, growth: np.ndarray | None
    ) -> None:
        self.relaxation, groups = relaxation, relaxation.groups
        cells = probabilities.tables.shape[-1] - 1
        spaced = (cells - 1) * (1 - np.linspace(1, 0, NODES - 1) ** _CROWDING)
        nodes = np.append(np.unique(spaced.round().astype(int)), cells)
        self.probabilities = Probabilities(
            probabilities.weights, probabilities.tables[..., nodes].copy()
        )
        self.levels, interval = nodes / cells, relaxation.scenario.interval

        # Single precision is twice as fast, but cannot resolve the long lives that need no plan.
        self._type: type[np.floating] = np.float32 if relaxation.ahead else np.float64
        moves = [interpolated_moves(group, interval, self.levels) for group in groups]
        self._moves: np.ndarray = np.array(moves, self._type)
        self._given: np.ndarray = self._moves[None]
        if growth is not None:
            samples = zip(groups, growth.swapaxes(0, 1), strict=True)
            given = [interpolated_moves(g, interval, self.levels, x) for g, x in samples]
            self._given = np.stack(given, axis=1, dtype=self._type)
        self._given[self._given < _NEGLIGIBLE] = 0

        self.values: np.ndarray = np.zeros(
            (len(groups), len(relaxation.busy), len(nodes)), self._type
        )
        self._carried: np.ndarray = np.ones_like(self.values)

    def __call__(
        self, multipliers: Multipliers, temperature: float, periods: int, rng: np.random.Generator
    ) -> tuple[float, Multipliers]:
        """An estimate of the bound and its gradient, from `periods` of the last stage."""
        relaxation, last = self.relaxation, len(multipliers.penalty) - 1
        discount, sizes = relaxation.scenario.discount, relaxation.sizes
        cuts = relaxation.weighted_cuts(multipliers)
        costs = [
            relaxation.costs(multipliers, stage, cuts[stage], self.probabilities).astype(self._type)
            for stage in range(last + 1)
        ]
        centres, thetas = multipliers.centre.astype(self._type), multipliers.sharpness.tolist()

        def backup(values: np.ndarray, stage: int) -> Backup:
            given = self._given[rng.integers(len(self._given))]
            ahead: WithPlan | WithoutPlan
            if relaxation.ahead:
                centre = centres[min(stage + 1, last)]
                ahead = WithPlan(relaxation, values, self._moves, given, centre, thetas)
            else:
                ahead = WithoutPlan(values, self._moves, temperature)
            return Backup(relaxation, stage, ahead, costs[stage], temperature)

        # Backwards: the last stage, which repeats for ever, and then the first ones.
        steady, gain = self._settle(lambda values: backup(values, last), periods)
        first, values = [], self.values
        for stage in reversed(range(last)):
            first.append(backup(values, stage))
            values = first[-1].values
        # W(new) is the softmin over the plans, after an idle history, of Σ_i v(0).
        sums = (sizes @ values[..., 0])[: 2 * relaxation.shape[2]]
        theta = thetas[0] if relaxation.ahead else 1 / (temperature * sizes.sum())
        [start], shares = softmin(sums, theta, 0)

        # Forwards, through the same backups.
        visits = np.zeros_like(values)
        visits[:, : len(sums), 0] = np.outer(sizes, shares)
        gradient = Multipliers(*(np.zeros_like(part) for part in multipliers))
        on_costs = np.zeros((last + 1, *costs[0].shape))
        for each in reversed(first):
            visits = each.forward(visits, on_costs, gradient)
        if relaxation.ahead:
            gradient.sharpness[0] += (shares @ sums - start) / theta
            # The last call's visits stand for all the periods after this call's.
            later = sizes * discount ** (last + periods) / (1 - discount**periods)
            visits += self._carried * (later / self._carried.sum(axis=(1, 2)))[:, None, None]
        else:
            visits = _solve(steady[0].linear_system().swapaxes(1, 2), visits)
        for each in reversed(steady):
            visits = each.forward(visits, on_costs, gradient)
        self._carried = visits
        self._through_costs(multipliers, cuts, on_costs, gradient)
        return float(start + discount**last * gain / (1 - discount)), gradient

    def _settle(
        self, backup: Callable[[np.ndarray], Backup], periods: int
    ) -> tuple[list[Backup], float]:
        """Improve the last stage's values. Return its backups, and their mean gain per period."""
        if not self.relaxation.ahead:
            periods = 1
            for _ in range(_POLICY_ITERATIONS):  # they converge however long a life is
                latest = backup(self.values)
                self.values += _solve(latest.linear_system(), latest.values - self.values)
                self.values -= self.values[:, :1, :1]
        backups, gain = [], 0.0
        for _ in range(periods):
            backups.append(latest := backup(self.values))
            rise = (latest.values.min(axis=1) - self.values.min(axis=1)).mean(axis=1)
            self.values = latest.values - rise[:, None, None]
            gain += self.relaxation.sizes @ rise / periods
        return backups, gain

    def _through_costs(
        self, at: Multipliers, cuts: np.ndarray, on_costs: np.ndarray, gradient: Multipliers
    ) -> None:
        """Fill `gradient` from the adjoint of `Relaxation.costs`, by the chain rule.

        `on_costs` is (stage, group, row, kept or repaired, level). A component of the group g pays

            Σ_cuts slopes·(p, bend(p)) + transfer_g + μ·[failed] + λ·[repaired]
            + (Σ_cuts intercept − Σ_g size_g·transfer_g − μ·spares − λ·crew − N·P·[CM]) / N

        and terms without multipliers. A multiplier's gradient is its factor here times the visits.
        """
        relaxation, scenario = self.relaxation, self.relaxation.scenario
        by_group = on_costs.sum(axis=(3, 4))
        by_row = by_group.sum(axis=1) / scenario.n  # the factor of the bracket
        gradient.transfers[:] = by_group - relaxation.sizes[:, None] * by_row[:, None]
        failed = on_costs[:, :, :-1, :, -1].sum(axis=(1, 3))
        gradient.spares[:] = failed - scenario.spares * by_row[:, :-1]
        picks = on_costs[:, :, :-1, REPAIRED].sum(axis=(1, 3))
        gradient.crew[:] = np.where(relaxation.busy, picks - scenario.max_picks * by_row[:, :-1], 0)

        # The adjoint of `cuts`: (stage, row, checkpoint, class, subset, intercept or slopes).
        tables = self.probabilities.tables
        features = tables.reshape(len(tables), -1, 2 * tables.shape[-1]).swapaxes(1, 2)
        mean_features = on_costs.reshape(*by_group.shape, -1) @ features
        on_slopes = np.tensordot(mean_features, relaxation.subsets, axes=(1, 1))
        on_cuts = np.empty(cuts.shape)
        on_cuts[..., 0] = by_row[..., None, None, None] * self.probabilities.weights[..., None]
        on_cuts[..., 1:] = on_slopes.reshape(*at.cuts.shape, -1).swapaxes(-1, -2)

        # A cut is charge × softmax(mixture) × menu(place), so `paid` is the adjoint of the log of
        # either of the first two factors: (stage, checkpoint, class, subset).
        charges, weights = relaxation.charges(at), softmax(at.mixture, axis=-1)
        paid = np.vecdot(on_cuts, cuts).sum(axis=1)
        gradient.mixture[:] = (paid - weights * paid.sum(axis=-1, keepdims=True)).sum(axis=0)
        on_menu = on_cuts * (charges[:, None, :, None, None] * weights)[..., None]
        for axis, order in enumerate(np.eye(2, dtype=int)):
            derivative = relaxation.menu(at.cuts, nu=order)
            gradient.cuts[..., axis] = np.vecdot(on_menu, derivative).sum(axis=-1)

        # The charge at the inspection is γ·N·P of the next stage. The last stage follows itself.
        risk = paid[:, -1].sum(axis=(1, 2)) / np.maximum(charges[:, -1], np.finfo(float).tiny)
        arriving = np.append(0, risk[:-1])
        arriving[-1] += risk[-1]
        gradient.penalty[:] = scenario.n * (scenario.discount * arriving - by_row[:, -1])


def _solve(system: np.ndarray, sides: np.ndarray) -> np.ndarray:
    return np.linalg.solve(system, sides.reshape(len(sides), -1, 1)).reshape(sides.shape)
