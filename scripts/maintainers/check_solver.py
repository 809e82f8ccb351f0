"""Check references by another solve and by simulation, for docs/methods/solver.md."""

import argparse

import numpy as np

from cbm_gym.baselines import Solution, reference
from cbm_gym.baselines.exact.solving import solve_quietly
from cbm_gym.model.simulator import Simulator
from cbm_gym.support.confidence import Z_95
from cbm_gym.support.formatting import markdown_table, percent_with_error
from cbm_gym.support.progress import progress

SCENARIOS = ["1oo2", "2oo3", "mixed-2oo3", "4oo5"]


def simulated_cost(solution: Solution, periods: int, seed: int) -> tuple[float, float]:
    """The cost of `solution.policy` in the simulator, with its 95% error.

    For any function V, the cost is V(new) plus the discounted sum of cost + γ·V(next) − V(now):
    the sum telescopes. The solution's V only removes noise. Each copy restarts with probability
    1 − γ, so that its periods are spread as the discount weighs them.
    """
    scenario = solution.scenario
    discount = scenario.discount
    steps = int(np.ceil(20 / (1 - discount)))
    copies = max(periods // steps, 30)
    simulator_seed, restart_seed = np.random.SeedSequence(seed).spawn(2)
    simulator = Simulator(scenario, copies, simulator_seed)
    rng = np.random.default_rng(restart_seed)
    new = float(solution.value(simulator.levels[:1])[0])
    now, residuals = np.full(copies, new), np.zeros(copies)
    for _ in progress(range(steps), description="simulating", unit="period"):
        costs = simulator.step(solution.policy(simulator.levels)).sum(axis=1)
        following = solution.value(simulator.levels)
        residuals += costs + discount * following - now
        restarts = rng.random(copies) > discount
        simulator.reset(rows=restarts)
        now = np.where(restarts, new, following)
    excess = residuals / steps / (1 - discount)
    return new + float(excess.mean()), Z_95 * float(excess.std(ddof=1)) / copies**0.5


def accuracy_table(names: list[str], periods: int, seed: int) -> str:
    """How far a new solve and a simulation lie from each reference, as shares of its cost."""
    rows = [["Scenario", "Stated error", "A solve with another seed", "Its policy, simulated"]]
    for name in names:
        if (best := reference(name).solution) is None:
            raise SystemExit(f"{name} has no exact solution")
        other = solve_quietly(best.scenario, seed=seed)
        figures = (other.cost, other.error), simulated_cost(best, periods, seed)
        shifts = [percent_with_error(cost / best.cost - 1, e / best.cost) for cost, e in figures]
        rows.append([f"`{name}`", f"{best.error / best.cost:.3%}", *shifts])
    return markdown_table(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS, help="presets or files")
    parser.add_argument("--periods", type=int, default=5_000_000, help="periods to simulate")
    parser.add_argument("--seed", type=int, default=1, help="the references have seed 0")
    args = parser.parse_args()
    print(accuracy_table(args.scenarios, args.periods, args.seed))
