"""One period of the smoothed dual: a backup of the values, and its adjoint.

The adjoint of a value is the discounted number of visits to its state. Each class computes values
when it is made, and keeps the derivatives with which `forward` then carries the visits on. The
symbols and the numbered steps are those of docs/methods/lower-bound.md.
"""

import numpy as np

from cbm_gym.baselines.bounds.relaxation import (
    BUSY,
    KEPT,
    MAX_EXCESS,
    REPAIRED,
    Multipliers,
    Relaxation,
)

_LEAST_EXPONENT = -20  # smaller shares would be subnormal in products, which is slow


def softmin(values: np.ndarray, theta: float, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """−log Σ exp(−θ·values) / θ along `axis`, which it keeps, and its derivatives, the shares."""
    least = values.min(axis=axis, keepdims=True)
    shares = np.exp(np.maximum(theta * (least - values), _LEAST_EXPONENT))
    total = shares.sum(axis=axis, keepdims=True)
    shares /= total
    return least - np.log(total) / theta, shares


class WithoutPlan:
    """χ = E softmin over σ of v_σ, of shape (group, 1, 1, kept and repaired levels)."""

    def __init__(self, values: np.ndarray, moves: np.ndarray, temperature: float) -> None:
        least, self.shares = softmin(values, 1 / temperature, 1)
        self.moves = moves
        self.chi = (least @ moves.swapaxes(1, 2))[:, None]

    def forward(self, visits: np.ndarray, stage: int, gradient: Multipliers) -> np.ndarray:
        """From the adjoint of χ to that of v."""
        return self.shares * (visits[:, 0] @ self.moves)


class WithPlan:
    """χ of steps 4 to 6, of shape (group, next history, plan, kept and repaired levels).

    u = softmin at θ_u over z of (v_z − weight_z / θ_u)      the centre
    M_z = E[exp(−θ·(v_z − u)) | Z]                           the mean under `given`
    χ_w = E u + softmin at Nθ over b of −log M_(w,b) / θ
    """

    def __init__(
        self,
        relaxation: Relaxation,
        values: np.ndarray,
        moves: np.ndarray,
        given: np.ndarray,
        weights: np.ndarray,
        thetas: tuple[float, float],
    ) -> None:
        groups, windows, levels = values.shape
        histories, _, plans = relaxation.shape
        self._moves, self._given, self._thetas = moves, given, thetas
        theta, centre_theta = thetas
        values = values.reshape(groups, histories, -1, levels)
        weights = weights.reshape(groups, histories, -1, 1)
        weights = weights - weights.max(axis=2, keepdims=True)
        centre, self._in_centre = softmin(values - weights / centre_theta, centre_theta, 2)
        self._excess = values - centre
        self._tilted = np.exp(-np.minimum(theta * self._excess, MAX_EXCESS))
        means = self._tilted.reshape(groups, windows, levels) @ given.swapaxes(1, 2)
        means = means.reshape(groups, histories, plans, 2, -1)
        merged, shares = softmin(np.log(means) / -theta, relaxation.scenario.n * theta, 3)
        self._merged, self._per_mean = merged[:, :, :, 0], shares / means
        self.chi = (centre[:, :, 0] @ moves.swapaxes(1, 2))[:, :, None] + self._merged

    def forward(self, visits: np.ndarray, stage: int, gradient: Multipliers) -> np.ndarray:
        """From the adjoint of χ to that of v. Those of the weights and the θs go to `gradient`."""
        (theta, centre_theta), shape = self._thetas, self._excess.shape
        groups, levels = shape[0], shape[-1]
        # ∂χ / ∂(v_z − u) = share_b / M_z × P(next level | Z) × exp(−θ·(v_z − u)), below the cap.
        on_means = (visits[:, :, :, None] * self._per_mean).reshape(groups, -1, 2 * levels)
        on_excess = (on_means @ self._given).reshape(shape) * self._tilted
        on_excess = np.where(self._excess < MAX_EXCESS / theta, on_excess, 0)
        # The centre enters through E u, and with a minus sign through every v_z − u.
        on_centre = visits.sum(axis=2) @ self._moves - on_excess.sum(axis=2)
        through_centre = on_centre[:, :, None] * self._in_centre
        gradient.centre[stage] -= through_centre.sum(axis=-1).reshape(groups, -1) / centre_theta
        # Any f(θ·x) / θ has the derivative (x·∂/∂x − itself) / θ in θ.
        gradient.sharpness[0] += (
            np.vdot(on_excess, self._excess) - np.vdot(visits, self._merged)
        ) / theta
        gradient.sharpness[1] += np.vdot(through_centre, self._excess) / centre_theta
        return (on_excess + through_centre).reshape(groups, -1, levels)


class Backup:
    """Step 7 with a softmin: v = payment + γ·χ, where a busy period may wait, repair or replace."""

    def __init__(
        self,
        relaxation: Relaxation,
        stage: int,
        ahead: WithoutPlan | WithPlan,
        costs: np.ndarray,
        temperature: float,
    ) -> None:
        groups, levels = len(costs), costs.shape[-1]
        self._stage, self._ahead, self._discount = stage, ahead, relaxation.scenario.discount
        # The axes are group, history, this period's symbol, plan, kept or repaired, and level.
        self._shape = (groups, *relaxation.shape, 2, levels)
        chi = self._discount * ahead.chi
        later = np.concatenate([chi, chi], axis=1).reshape(self._shape)  # for each oldest symbol
        totals = costs[:, :-1].reshape(self._shape) + later
        busy = totals[:, :, BUSY]
        replaced = later[:, :, BUSY, :, KEPT, :1] + costs[:, -1, KEPT, 0, None, None, None]
        actions = np.empty((3, *busy[..., KEPT, :].shape), costs.dtype)
        actions[0], actions[1], actions[2] = busy[..., KEPT, :], busy[..., REPAIRED, :], replaced
        busy[..., KEPT, :], self._shares = softmin(actions, 1 / temperature, 0)
        self.values = totals[..., KEPT, :].reshape(groups, -1, levels)

    def forward(
        self, visits: np.ndarray, on_costs: np.ndarray, gradient: Multipliers
    ) -> np.ndarray:
        """The next period's visits. This period's are added to `on_costs`, the costs' adjoint."""
        groups, levels = self._shape[0], self._shape[-1]
        chosen = np.zeros(self._shape, visits.dtype)
        chosen[..., KEPT, :] = visits.reshape(*self._shape[:4], levels)
        busy = chosen[:, :, BUSY]
        busy[..., KEPT, :], busy[..., REPAIRED, :], replaced = self._shares * busy[..., KEPT, :]
        on_costs[self._stage, :, :-1] += chosen.reshape(groups, -1, 2, levels)
        on_costs[self._stage, :, -1, KEPT, 0] += replaced.sum(axis=(1, 2, 3))
        busy[..., KEPT, 0] += replaced.sum(axis=-1)  # a replaced component goes on from new
        on_chi = self._discount * chosen.reshape(groups, 2, *self._ahead.chi.shape[1:]).sum(axis=1)
        return self._ahead.forward(on_chi, min(self._stage + 1, len(on_costs) - 1), gradient)

    def linear_system(self) -> np.ndarray:
        """Without a shared plan, I − γP over (symbol, level), for the actions' present shares."""
        assert isinstance(self._ahead, WithoutPlan)
        kept, repaired = np.split(self._ahead.moves, 2, axis=1)
        keep, repair, replace = self._shares[:, :, 0, 0, :, None]
        if_busy = keep * kept + repair * repaired + replace * kept[:, :1]
        to_level = np.concatenate([kept, if_busy], axis=1)
        groups, states, _ = to_level.shape
        moves = (to_level[:, :, None] * self._ahead.shares[:, None]).reshape(groups, states, states)
        return np.eye(states) - self._discount * moves
