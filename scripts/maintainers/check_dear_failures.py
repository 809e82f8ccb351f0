"""How often the intervals hold the truth where failures are dear: docs/methods/estimator.md.

The components wear independently and each is maintained by itself. Failures are so rare that
their renewals change nothing, so the truth follows from one component's Markov chain.
"""

import argparse
import dataclasses

import numpy as np
from scipy import stats

from cbm_gym import Repair, Scenario, evaluate, load
from cbm_gym.support.formatting import markdown_table

_CELLS, _PERIODS = 1000, 150
# The share of perfect repairs, the level from which a component is maintained, and every how
# many periods that is looked at.
CASES = (1, 0.3, 1), (1, 0, 2), (0.5, 0.5, 1), (0.5, 0.3, 1), (0.5, 0, 1)


@dataclasses.dataclass
class Rule:
    level: float
    every: int

    def start_episodes(self, count: int) -> None:
        self.period = -1

    def __call__(self, levels: np.ndarray) -> np.ndarray:
        self.period += 1
        return (levels >= self.level) & (self.period % self.every == 0)


def system(perfect: float) -> Scenario:
    base = load("2oo3")
    costs = dataclasses.replace(base.costs, corrective=1e8, downtime=0, setup=0)
    parts = [dataclasses.replace(base.components[0], repair=Repair(perfect, 1, 1))]
    fields = {"copula": {}, "discount_rate": 0.1, "substep": 0.14, "actions": "subset"}
    return base.replace(costs=costs, components=parts, **fields)


def true_cost(scenario: Scenario, rule: Rule) -> float:
    """Σ γ^t (upkeep + γ·CM·P(more than N − K fail)), by one component's distribution of levels."""
    [part], costs, edges = scenario.components, scenario.costs, np.linspace(0, 1, _CELLS + 1)
    levels = np.concatenate([[0], (edges[1:] + edges[:-1]) / 2, [1]])  # new, the cells, failed
    above = part.process.sf(
        np.maximum(edges - levels[:, None], 0) * part.threshold, scenario.interval
    )
    growth = np.column_stack([0 * levels, -np.diff(above), above[:, -1]])
    kept = np.diff(np.minimum(edges / np.maximum(levels, 1e-9)[:, None], 1))
    repair = np.pad((1 - part.repair.perfect) * kept, [(0, 0), (1, 1)])
    repair[:, 0] = part.repair.perfect
    state, total = np.eye(1, len(levels))[0], 0.0
    for period in range(_PERIODS):
        picked = np.where((levels >= rule.level) & (period % rule.every == 0), state, 0)
        state = (state - picked + picked @ repair) @ growth
        failure = scenario.discount * stats.binom.sf(scenario.spares, scenario.n, state[-1])
        upkeep = costs.inspection + scenario.n * costs.preventive * picked.sum()
        total += scenario.discount**period * (upkeep + costs.corrective * failure)
    return total


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=4096)
    parser.add_argument("--trials", type=int, default=20, help="with seeds from 0")
    args = parser.parse_args()
    table = [["Perfect repairs", "From level", "Every", "Truth", "Cost", "Error", "Coverage"]]
    for perfect, level, every in CASES:
        scenario, rule = system(perfect), Rule(level, every)
        truth, options = true_cost(scenario, rule), {"episodes": args.episodes, "reference": False}
        results = [evaluate(rule, scenario, seed, **options) for seed in range(args.trials)]
        costs, errors = np.array([(each.cost, each.cost_error) for each in results]).T
        figures = [
            f"{x:,.4g}" for x in (perfect, level, every, truth, *np.median([costs, errors], 1))
        ]
        table.append([*figures, f"{np.mean(abs(costs - truth) <= errors):.0%}"])
    print(markdown_table(table))
