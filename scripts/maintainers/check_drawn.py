"""Check that the drawn systems are worth solving, and can be solved."""

import argparse

import numpy as np

from cbm_gym import Scenario, load
from cbm_gym.baselines import reference
from cbm_gym.model.actions import actions_for
from cbm_gym.model.simulator import Simulator
from cbm_gym.support.formatting import markdown_table, percent
from cbm_gym.support.progress import progress

LIMITS = np.array([np.inf, 0.4, 0.55, 0.7, 0.8, 0.9, 1.0])  # the first never maintains
EPISODES = 64


def excess_of_doing_nothing(scenario: Scenario) -> float:
    """Over a rough threshold rule, and so at most its gap to the optimum.

    Half of the episodes choose the threshold, and the other half measure it.
    """
    simulator = Simulator(scenario, len(LIMITS) * EPISODES, 0)
    limits, costs = np.repeat(LIMITS, EPISODES)[:, None], np.zeros(simulator.copies)
    for period in range(scenario.horizon):
        actions = actions_for(scenario, simulator.levels >= limits)
        costs += scenario.discount**period * simulator.step(actions).sum(axis=1)
    choosing, measuring = costs.reshape(len(LIMITS), 2, -1).mean(axis=2).T
    return float(measuring[0] / measuring[choosing.argmin()] - 1)


def relative_error(scenario: Scenario) -> float:
    """That of the default reference, or infinity if it is no exact optimum."""
    known = reference(scenario, progress=False)
    return known.error / known.cost if known.exact else np.inf


if __name__ == "__main__":
    measures = {"nothing": excess_of_doing_nothing, "error": relative_error}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=300, help="how many seeds")
    args = parser.parse_args()
    seeds = progress(range(args.first, args.first + args.count), description="checking")
    found = np.array([measures[args.measure](load(f"drawn-{seed}")) for seed in seeds])
    shares = {"Least": 0, "1%": 0.01, "5%": 0.05, "Median": 0.5, "95%": 0.95, "Most": 1}
    quantiles = np.quantile(found, list(shares.values()), method="nearest")
    print(markdown_table([list(shares), [percent(each) for each in quantiles]], ()))
    print(
        f"least at drawn-{args.first + found.argmin()}, most at drawn-{args.first + found.argmax()}"
    )
