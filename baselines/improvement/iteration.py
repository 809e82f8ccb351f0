"""Least-squares policy iteration for the value after maintenance.

With q the value of a maintained system and P its chance of failing before the next inspection,

    q = downtime + γ·P·(c_c + q(new)) + γ·(1 − P)·(cost of the next PM + q after it).

q is linear in its features, so for a fixed policy the equation is solved over many sampled
systems by least-squares temporal differences. The policy that is greedy for the solution is
then sampled in turn, with some exploration among the choices that look nearly as good.
"""

import math
from collections.abc import Iterator

import numpy as np

from cbm_gym.baselines.chances import groups, table_rows
from cbm_gym.baselines.improvement import kernels
from cbm_gym.baselines.improvement.features import SUMMARIES, moment_table, spline_table, summaries
from cbm_gym.baselines.improvement.policy import ValuePolicy, first_of
from cbm_gym.baselines.policy import BaselinePolicy
from cbm_gym.baselines.rollouts import Bank, expected_lives, maintenance_cost
from cbm_gym.model.actions import system_failed, urgency

_COPIES = 1024
_MEMORY = 0.6  # the weight that earlier rounds' samples keep
_RIDGE = 1e-5
_RANDOM_UNITS = 44
_EXPLORATION = 0.3
_WIDTH = 3.0
_STEP = 0.6


class PolicyIteration:
    """A population of systems that follows ever better policies, starting from `rule`."""

    def __init__(self, bank: Bank, rule: BaselinePolicy, rng: np.random.Generator) -> None:
        self._bank, self._rng, self._policy = bank, rng, rule
        self._scenario = scenario = bank.scenario
        self._kinds, self._groups = np.array(scenario.kinds), groups(scenario)
        self._moments, self._splines = moment_table(scenario), spline_table(scenario)
        self._restart = -math.expm1(-scenario.discount_rate * scenario.interval)
        # Money is counted in the rule's cost per component life, whatever the user's units.
        lives = np.maximum(expected_lives(scenario) / scenario.interval, 1)
        self._unit = bank.cost(rule, 20_000, 0) * self._restart / (1 / lives).sum() or 1.0
        self._levels = np.zeros((_COPIES, scenario.n), np.float32)
        self._mask = np.zeros(self._levels.shape, bool)

        warm_up = min(max(4 * math.ceil(lives.max()), 32), 2000)
        seen = []
        for step in range(warm_up):
            self._step()
            if (warm_up - step) % (warm_up // 16) == 0:
                seen.append((self._levels, self._mask))
        levels, mask = (np.concatenate(side) for side in zip(*seen, strict=True))
        self._directions = _directions(self._summaries(levels, mask), rng)
        self._centre: np.ndarray | float = 0.0
        self._centre = self._features(levels, mask).mean(axis=0)
        self._centre[-1] = 0

    def rounds(self, samples: list[int]) -> Iterator[ValuePolicy]:
        """One improved policy for each number of samples."""
        size = len(self._features(self._levels[:1], self._mask[:1])[0])
        equations, weights = np.zeros((size, size + 1)), None
        for count in samples:
            equations = _MEMORY * equations + self._sampled_equations(-(-count // _COPIES))
            matrix, target = equations[:, :-1], equations[:, -1]
            ridge = np.append(np.full(size - 1, _RIDGE * matrix[-1, -1]), 0)
            solved = np.linalg.solve(matrix + np.diag(ridge), target)
            weights = solved if weights is None else weights + _STEP * (solved - weights)
            self._policy = self._greedy(weights)
            yield self._policy

    def _sampled_equations(self, steps: int) -> np.ndarray:
        """Σ φ·(φ − γ·E φ', cost): the LSTD matrix, with its right-hand side as a last column.

        The last feature is constant. Its weight is (1 − γ) times the value's constant term,
        which keeps the equations well conditioned when γ is nearly 1.
        """
        scenario, discount = self._scenario, self._scenario.discount
        nothing = np.zeros((1, scenario.n), bool)
        new = self._features(nothing.astype(np.float32), nothing)
        total = np.zeros(())
        for _ in range(steps):
            now = self._features(self._levels, self._mask)
            chance, downtime, levels, mask = self._step()
            following = self._features(levels, mask)
            following += chance[:, None] * (new - following)
            following[:, -1] = 0
            next_cost = maintenance_cost(scenario, mask)
            next_cost += chance * (scenario.costs.corrective - next_cost)
            cost = (downtime + discount * next_cost) / self._unit
            total = total + now.T @ np.column_stack([now - discount * following, cost])
        return total

    def _step(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Move the population on, and return its chances of failure and expected downtime
        costs, its next levels given survival, and the policy's picks there."""
        bank, rng = self._bank, self._rng
        ahead = bank.look_ahead(self._levels, self._mask, rng.integers(bank.blocks, size=_COPIES))
        levels = bank.advance(self._levels, self._mask, ahead.survivor)
        order, costs = self._options(levels)
        mask = first_of(order, costs.argmin(axis=1))
        # Restarts at the rate 1 − γ weigh states as the discounted cost does.
        renewed = rng.random(_COPIES) < ahead.chance + (1 - ahead.chance) * self._restart
        kept = ~(renewed | system_failed(self._scenario, levels))[:, None]
        self._levels, self._mask = levels * kept, self._explored(order, costs) & kept
        return ahead.chance, ahead.downtime, levels, mask

    def _options(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(self._policy, ValuePolicy):
            return self._policy.options(levels)
        mask = self._policy.picks(levels)
        order = np.lexsort((-urgency(self._scenario, levels), ~mask))
        distance = np.arange(self._scenario.n + 1) - mask.sum(axis=1, keepdims=True)
        return order, 0.15 * distance**2

    def _explored(self, order: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """The best choices under disturbed prices, and a few wholly random ones."""
        rng, n = self._rng, self._scenario.n
        price, setup = rng.laplace(scale=_EXPLORATION, size=(2, _COPIES, 1))
        counts = np.arange(n + 1)
        setup *= 1 + self._scenario.costs.setup / self._unit
        chosen = (costs + price * counts + setup * (counts > 0)).argmin(axis=1)
        wild = rng.random(_COPIES) < 0.01
        mask = first_of(order, np.where(wild, rng.integers(n + 1, size=_COPIES), chosen))
        if self._scenario.actions == "subset":
            for _ in range(2):
                flipped = np.flatnonzero(rng.random(_COPIES) < 0.1)
                rank = chosen[flipped] + rng.laplace(scale=1 + n / 10, size=len(flipped))
                mask[flipped, order[flipped, np.clip(rank, 0, n - 1).astype(int)]] ^= True
        return mask

    def _summaries(self, levels: np.ndarray, mask: np.ndarray) -> np.ndarray:
        moments = kernels.sums(table_rows(levels, self._kinds), mask, self._moments)
        return summaries(moments.T, self._scenario.spares)

    def _features(self, levels: np.ndarray, mask: np.ndarray) -> np.ndarray:
        own = kernels.sums(table_rows(levels, self._groups), mask, self._splines)
        pooled = kernels.ramps(self._summaries(levels, mask), self._directions)
        return np.column_stack([own, pooled, np.ones(len(levels))]) - self._centre

    def _greedy(self, weights: np.ndarray) -> ValuePolicy:
        splines, heights = np.split(weights[:-1], [self._splines.shape[2]])
        costs = self._scenario.costs
        return ValuePolicy(
            self._scenario,
            setup=costs.setup / self._unit,
            preventive=costs.preventive / self._unit,
            splines=splines.tolist(),
            directions=self._directions.tolist(),
            heights=heights.tolist(),
        )


def _directions(seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Ramps along each margin, and along random mixtures of the summaries `seen`."""
    axes = np.eye(SUMMARIES + 1)
    fixed = [
        (axes[margin] - start * axes[-1]) / width
        for margin, width, starts in (
            (0, 1.5, np.arange(-2.5, 3.6, 0.5)),
            (1, 3.0, np.arange(-5, 3, 1.5)),
        )
        for start in starts
    ]
    scale = seen.std(axis=1) + 1e-3
    mixtures = rng.normal(size=(_RANDOM_UNITS, SUMMARIES)) / scale
    mixtures *= rng.random(mixtures.shape) < 0.4
    projections = mixtures @ seen
    width = _WIDTH * projections.std(axis=1) + 1e-3
    middle = projections[np.arange(_RANDOM_UNITS), rng.integers(seen.shape[1], size=_RANDOM_UNITS)]
    random = np.column_stack([mixtures, width / 2 - middle]) / width[:, None]
    return np.vstack([fixed, random]).astype(np.float32)
