"""Least-squares policy iteration for the value after maintenance.

The method is Lagoudakis and Parr's (NIPS 2001), here with a model and a post-decision state.
With q the value of a maintained system and P its probability of failing in the next period,

    q = downtime + γ·P·(c_c + q(new)) + γ·(1 − P)·(cost of the next PM + q after it).

q is linear in its features, so for a fixed policy the equation is solved over many sampled
systems by least-squares temporal differences (Bradtke and Barto, Machine Learning 22, 1996).
The greedy policy for the solution is sampled in turn, exploring choices that look nearly as good.
With a noisy gauge, failures and costs follow the true levels, and features what the policy sees.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.heuristics.failure_probabilities import costs_by_kind, groups, table_rows
from cbm_gym.baselines.heuristics.improvement import basis, kernels
from cbm_gym.baselines.heuristics.improvement.exploration import explored
from cbm_gym.baselines.heuristics.improvement.features import moment_table, spline_table, summaries
from cbm_gym.baselines.heuristics.improvement.policy import ValuePolicy
from cbm_gym.baselines.heuristics.policy import BaselinePolicy
from cbm_gym.baselines.heuristics.rollouts import PathSample, observed
from cbm_gym.baselines.heuristics.search import periods_for
from cbm_gym.model.actions import first_of, system_failed, urgency
from cbm_gym.model.beliefs import Memory, new_memory
from cbm_gym.model.costs import failure_cost, periods_ahead, pm_cost

# Money is counted in the policy's own cost per component life, so nothing depends on the user's.
_UNIT_EFFORT = 0.2  # spent on measuring that unit
_POPULATION_LEVELS, _FEWEST_COPIES, _MOST_COPIES = 50_000, 64, 1024
_WARM_UP_LIVES = 3
_BLOCKS_TRIED = 3  # for each system's probability of failure
_PLACING_STEPS = 8  # of the population, among whose states the basis functions are placed
_SAMPLES_PER_FUNCTION, _FEWEST_FUNCTIONS, _MOST_FUNCTIONS = 7000, 40, 200
_PRIOR_SAMPLES, _PRIOR_SHARE = 2.0, 2e-5  # how much data the assumed weights count for
_RISK_SCALE = 15.0  # money: a sample whose risk is far above this counts for little
_DEVIATION_COST = 0.15  # money: the made-up cost of picking one more or less than a rule does
_NUDGE = 0.01  # of a moment, in failed components


class Phase(NamedTuple):
    """Rounds of policy iteration on one set of features."""

    shares: np.ndarray  # of all samples, for each round
    exploration: float  # the scale of the noise on the costs of PM, in the unit of money
    retained: float  # the weight that earlier rounds' samples keep
    step: float  # how far the weights move towards each round's solution

    def counts(self, samples: float) -> np.ndarray:
        """Each round's samples, out of so many in all."""
        return np.ceil(samples * self.shares).astype(int)


# Features suit only the states that they were laid among, and a crew takes the policy far from
# where any rule goes. The last phase forgets slowly, or it would return to choices found poor.
PHASES = (
    Phase(np.full(5, 0.01), exploration=0.15, retained=0.5, step=0.7),
    Phase(np.full(8, 0.02), exploration=0.1, retained=0.5, step=0.7),
    Phase(np.linspace(0.029, 0.07, 16), exploration=0.06, retained=0.8, step=0.5),
)


class PolicyIteration:
    """A population of systems that follows ever better policies, starting from `rule`.

    The policies are of the class `kind`, which decides whether they filter their readings.
    """

    def __init__(
        self,
        sample: PathSample,
        rule: BaselinePolicy,
        rng: np.random.Generator,
        kind: type[ValuePolicy],
    ) -> None:
        self._sample, self._rng, self._policy, self._kind = sample, rng, rule, kind
        self._scenario = scenario = sample.scenario
        self._kinds, self._groups = np.array(scenario.kinds), groups(scenario)
        self._moments, self._splines = moment_table(scenario), spline_table(scenario)
        self._restart = 1 / periods_ahead(scenario)
        self._lives = np.maximum(scenario.lives / scenario.interval, 1)
        copies = min(max(_POPULATION_LEVELS // scenario.n, _FEWEST_COPIES), _MOST_COPIES)
        self._copies = copies
        self._levels = self._seen = np.zeros((copies, scenario.n), np.float32)
        self._memory = new_memory(scenario, copies) if kind.filters else Memory(copies)
        self._picks = np.zeros(self._levels.shape, bool)
        self._unit, self._exploration = self._cost_per_life(), PHASES[0].exploration
        for _ in range(math.ceil(_WARM_UP_LIVES * min(self._lives.max(), scenario.horizon))):
            self._step()

    def rounds(self, phase: Phase, samples: float) -> Iterator[ValuePolicy]:
        """Lay the features anew, and give an improved policy for each of the phase's rounds."""
        self._exploration, counts = phase.exploration, phase.counts(samples)
        functions = counts.sum() / _SAMPLES_PER_FUNCTION
        self._lay_features(int(np.clip(functions, _FEWEST_FUNCTIONS, _MOST_FUNCTIONS)))
        equations, weights = np.zeros(()), None
        for count in counts:
            steps = math.ceil(count / self._copies)
            equations = phase.retained * equations + self._sampled_equations(steps)
            matrix, target = equations[:, :-1], equations[:, -1]
            # A weight is held near its assumed value, the less firmly the larger that is.
            firmness = _PRIOR_SAMPLES + _PRIOR_SHARE * matrix[-1, -1]
            ridge = firmness / (1 + np.abs(self._assumed)) ** 2
            ridge[-1] = 0
            solved = np.linalg.solve(matrix + np.diag(ridge), target + ridge * self._assumed)
            weights = solved if weights is None else weights + phase.step * (solved - weights)
            self._policy = self._greedy(weights)
            yield self._policy

    def _cost_per_life(self) -> float:
        [cost] = self._sample.costs([self._policy], periods_for(self._sample, _UNIT_EFFORT), seed=0)
        return float(cost * self._restart / (1 / self._lives).sum()) or 1.0

    def _lay_features(self, count: int) -> None:
        """Put the basis functions where the present policy goes, and centre the features there."""
        scenario, seen = self._scenario, []
        for _ in range(_PLACING_STEPS):
            self._step()
            seen.append((self._seen, self._picks))
        levels, picks = (np.concatenate(side) for side in zip(*seen, strict=True))
        self._directions = basis.directions(self._summaries(levels, picks), count, self._rng)
        self._centre = np.zeros((), np.float32)
        self._centre = self._features(levels, picks).mean(axis=0)
        self._centre[-1] = 0
        self._unit = self._cost_per_life()
        self._failure = failure_cost(scenario) / self._unit
        heights = basis.assumed_heights(self._failure, len(self._directions))
        self._assumed = np.pad(heights, (self._splines.shape[2], 1)).astype(np.float32)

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
            now = self._features(self._seen, self._picks)
            # A risky choice needs only to look poor, and its large cost must not bend the fit.
            risk = np.maximum(self._failure + (now + self._centre) @ self._assumed, 0)
            weighted = now.T / (1 + (risk / (_RISK_SCALE + 2 * np.median(risk))) ** 2)
            probability, downtime, levels, picks = self._step()
            following = self._features(levels, picks)
            following += probability[:, None].astype(np.float32) * (new - following)
            following[:, -1] = 0
            next_cost = pm_cost(scenario, picks, levels)
            next_cost += probability * (scenario.costs.corrective - next_cost)
            cost = ((downtime + discount * next_cost) / self._unit).astype(np.float32)
            total = total + weighted @ np.column_stack([now - discount * following, cost])
        return total

    def _step(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Move the population on, and return its probabilities of failure and expected downtime
        costs, what is seen next given survival, and the policy's picks there."""
        sample, rng = self._sample, self._rng
        tried = rng.integers(sample.blocks, size=(_BLOCKS_TRIED, self._copies))
        ahead = [sample.look_ahead(self._levels, self._picks, blocks) for blocks in tried]
        probability, downtime = np.mean([each[:2] for each in ahead], axis=0)
        levels = sample.advance(self._levels, self._picks, ahead[0].survivor)
        readings = observed(self._scenario, levels, rng)
        self._memory.maintain(self._picks)
        seen = self._memory.observe(readings)
        order, costs = self._candidates(seen, readings)
        # Restarts at the rate 1 − γ weigh states as the discounted cost does.
        renewed = rng.random(self._copies) < probability + (1 - probability) * self._restart
        renewed |= system_failed(self._scenario, levels)
        setup = self._scenario.costs.setup / self._unit
        scales = self._exploration, self._exploration * (1 + setup)
        self._picks = explored(self._scenario, order, costs, scales, rng)
        self._levels, self._seen = levels.copy(), seen.copy()
        self._levels[renewed] = self._seen[renewed] = self._picks[renewed] = 0
        self._memory.restart(renewed)
        return probability, downtime, seen, first_of(order, costs.argmin(axis=1))

    def _candidates(self, seen: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`ValuePolicy.candidates`, or for a rule, made-up costs that are least at its choice."""
        if isinstance(self._policy, ValuePolicy):
            return self._policy.candidates(seen, readings)
        picks = self._policy.picks(readings)
        order = np.lexsort((-urgency(self._scenario, readings), ~picks))
        distance = np.arange(self._scenario.max_picks + 1) - picks.sum(axis=1, keepdims=True)
        return order, _DEVIATION_COST * distance**2

    def _summaries(self, levels: np.ndarray, picks: np.ndarray) -> np.ndarray:
        moments = kernels.sums(table_rows(levels, self._kinds), picks, self._moments)
        return summaries(moments.T, self._scenario.spares)

    def _features(self, levels: np.ndarray, picks: np.ndarray) -> np.ndarray:
        own = kernels.sums(table_rows(levels, self._groups), picks, self._splines)
        pooled = basis.values(self._summaries(levels, picks), self._directions)
        return np.column_stack([own, pooled, np.ones(len(levels), np.float32)]) - self._centre

    def _greedy(self, weights: np.ndarray) -> ValuePolicy:
        splines, heights = np.split(weights[:-1], [self._splines.shape[2]])
        return self._kind(
            self._scenario,
            setup=self._scenario.costs.setup / self._unit,
            preventive=(costs_by_kind(self._scenario) / self._unit).tolist(),
            splines=splines.tolist(),
            directions=self._directions.tolist(),
            heights=heights.tolist(),
            slopes=self._slopes(heights).tolist(),
        )

    def _slopes(self, heights: np.ndarray) -> np.ndarray:
        """The basis functions' gradient in the moments, averaged over systems just maintained."""
        busy = self._picks.any(axis=1) if self._picks.any() else slice(None)
        rows = table_rows(self._seen[busy], self._kinds)
        moments = kernels.sums(rows, self._picks[busy], self._moments)
        means = []  # with each moment nudged in turn, and last with none
        for step in _NUDGE * np.eye(moments.shape[1] + 1, moments.shape[1], dtype=np.float32):
            inputs = summaries((moments + step).T, self._scenario.spares)
            means.append(basis.values(inputs, self._directions).mean(axis=0, dtype=float) @ heights)
        return (np.array(means[:-1]) - means[-1]) / _NUDGE
