"""How often the intervals of `evaluate` cover the truth: the table of docs/methods/estimator.md.

The truth is a run of many episodes on another seed. The presets are discounted steeply and take
ten sub-steps, so that thousands of scorings are affordable; that also makes failures rarer.
"""

import argparse
import dataclasses
from collections.abc import Callable

import numpy as np

from cbm_gym import Scenario, load
from cbm_gym.baselines import Reference, Solution, reference, solve
from cbm_gym.evaluation.scoring import evaluate_all
from cbm_gym.model.actions import actions_for
from cbm_gym.support.formatting import markdown_table
from cbm_gym.support.progress import progress

# A preset, the levels above which its scored rules maintain, and that of a paired reference.
CASES = {
    "1oo2": ((0.6, 0.75, 0.9), None),
    "mixed-8oo10": ((0.65, 0.8, 0.9), 0.7),
    "16oo20": ((0.8, 0.88, 0.95), 0.85),
}


def rule(scenario: Scenario, level: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda levels: actions_for(scenario, levels > level)


def coverage(name: str, sizes: list[int], trials: int, seed: int, truth: int) -> list[list[str]]:
    """For the plain cost and for the gap: the coverage of the worst rule, and of all together."""
    scenario = load(name).replace(discount_rate=0.25, substep=0.12)
    levels, rival = CASES[name]
    known: Reference | Solution
    if rival is None:
        known = solve(scenario, cells=40, paths=200_000)
    else:
        known = dataclasses.replace(
            reference(name), scenario=scenario, policy=rule(scenario, rival), lower_bound=0
        )
    policies = [rule(scenario, level) for level in levels]

    def figures(seed: int, episodes: int) -> np.ndarray:
        results = evaluate_all(policies, scenario, seed, episodes=episodes, reference=known)
        return np.array(
            [[(r.plain_cost, r.plain_cost_error), (r.gap, r.gap_error)] for r in results]
        )

    right = figures(seed, truth)[..., 0]
    rows = [[f"`{name}`", "plain"], [f"`{name}`", "regret" if rival is None else "paired"]]
    for column, episodes in enumerate(sizes):
        first = seed + 1 + column * trials
        seeds = progress(range(first, first + trials), description=f"{name}, {episodes} episodes")
        found = np.array([figures(each, episodes) for each in seeds])
        shares = (abs(found[..., 0] - right) <= found[..., 1]).mean(axis=0)
        for row, share in zip(rows, shares.T, strict=True):
            row.append(f"{share.mean():.1%} ({share.min():.1%})")
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--episodes", nargs="+", type=int, default=[8, 128])
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--truth", type=int, default=30_000, help="episodes behind the truth")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    table = [["Scenario", "Estimator", *(f"{count:,} episodes" for count in args.episodes)]]
    for case in args.cases:
        table += coverage(case, args.episodes, args.trials, args.seed, args.truth)
    print(markdown_table(table, text_columns=(0, 1)))
