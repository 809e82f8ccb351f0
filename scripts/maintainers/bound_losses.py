"""Split each shipped range into sampling, rounding, risk and set-up.

Risk is what remains of the range when set-ups are free and the policy stays as it is, so it
includes whatever that policy loses. Set-up is the rest. Sampling is scaled from a smaller effort.
"""

import argparse
import dataclasses

import numpy as np

import cbm_gym
from cbm_gym.baselines import Reference, lower_bound, reference
from cbm_gym.baselines.bounds.budget import SECTIONS, Budget
from cbm_gym.baselines.bounds.certificate import Certificate
from cbm_gym.baselines.bounds.probabilities import Probabilities, ProbabilitySampler
from cbm_gym.baselines.bounds.relaxation import Relaxation
from cbm_gym.baselines.bounds.search import choose_multipliers
from cbm_gym.model.scenario import COST_PARTS, Scenario
from cbm_gym.model.simulator import Simulator
from cbm_gym.support.formatting import markdown_table

PRESETS = ("80oo100", "40oo50", "16oo20", "mixed-40oo50", "mixed-8oo10", "crew-40oo50")
SHIPPED_EFFORT, EFFORT, EPISODES, SEED = 7, 0.3, 16, 1


def rounding_losses(scenario: Scenario) -> list[float]:
    """On the shipped bound's grids, and on those of `EFFORT` without a plan.

    The loss is in proportion to a cell, so it equals the further loss from half as many cells.
    """
    relaxation = Relaxation.of(scenario, pooled=True, curved=True, checkpoints=4)
    table_cells = Budget.alone(relaxation, SHIPPED_EFFORT, SECTIONS).table_cells
    (shipped,) = Budget.with_plan(relaxation, SHIPPED_EFFORT, table_cells)
    quick = Budget.alone(relaxation, EFFORT, SECTIONS)
    groups, steps, cuts = relaxation.groups, relaxation.steps, relaxation.cuts
    sampler = ProbabilitySampler(scenario, groups, steps, table_cells, cuts)
    sample = sampler.sample(5000, 200, np.random.SeedSequence(SEED))
    rng = np.random.default_rng(SEED)
    multipliers = choose_multipliers(relaxation, sample, None, quick.rounds[:1], rng)

    def bound(budget: Budget, coarser: int) -> float:
        cells = budget.table_cells // coarser
        tables = Probabilities(sample.weights, sample.tables[..., :: table_cells // cells])
        certificate = Certificate(relaxation, multipliers, budget.cells // coarser, cells)
        return float(certificate.settled_bounds([tables], 1000)[0])

    return [bound(budget, 1) - bound(budget, 2) for budget in (shipped, quick)]


def setups_paid(known: Reference) -> float:
    """The discounted cost of the best-known policy's set-ups."""
    scenario = known.scenario
    simulator, total = Simulator(scenario, EPISODES, SEED), 0.0
    for period in range(scenario.horizon):
        costs = simulator.step(known.policy(simulator.observations))
        total += scenario.discount**period * (costs[:, COST_PARTS.index("preventive")] > 0).mean()
    return scenario.costs.setup * total


def row(name: str) -> list[str]:
    """The preset's range and its parts, as shares of the shipped bound."""
    scenario, known = cbm_gym.load(name), reference(name)
    free = scenario.replace(costs=dataclasses.replace(scenario.costs, setup=0))
    bound = lower_bound(free, effort=EFFORT, seed=SEED)
    rounding, quick_rounding = rounding_losses(scenario)
    sampling = bound.margin * (EFFORT / SHIPPED_EFFORT) ** 0.5
    best = known.cost - setups_paid(known)
    risk = best - bound.value - bound.margin - quick_rounding
    whole = known.cost - known.lower_bound
    parts = whole, whole - risk - rounding - sampling, risk, rounding, sampling
    return [f"`{name}`", *(f"{100 * part / known.lower_bound:.1f}" for part in parts)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=PRESETS, metavar="PRESET")
    header = ["Preset", "Range", "Set-up", "Risk", "Rounding", "Sampling"]
    print(markdown_table([header, *map(row, parser.parse_args().presets)], (0,)))
