"""Check the solvers by simulation: the tables of solver.md and large-exact.md in docs/methods."""

import argparse

import numpy as np

from cbm_gym import Scenario, load
from cbm_gym.baselines import Solution, reference, solve, tune_threshold
from cbm_gym.model.simulator import Simulator
from cbm_gym.simulation.batches import evaluation_stream
from cbm_gym.simulation.estimator import Run, simulate
from cbm_gym.support.confidence import Z_95
from cbm_gym.support.formatting import markdown_table, with_error
from cbm_gym.support.progress import progress

SCENARIOS = [
    "1oo2",
    "2oo3",
    "paper-mean-low-high",
    "paper-process-wiener-wiener",
    "paper-copula-gumbel-0.9",
]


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
    now, surprises = np.full(copies, new), np.zeros(copies)
    for _ in progress(range(steps), description="simulating", unit="period"):
        costs = simulator.step(solution.policy(simulator.levels)).sum(axis=1)
        following = solution.value(simulator.levels)
        surprises += costs + discount * following - now
        restarts = rng.random(copies) > discount
        simulator.levels[restarts] = 0
        now = np.where(restarts, new, following)
    excess = surprises / steps / (1 - discount)
    return new + float(excess.mean()), Z_95 * float(excess.std(ddof=1)) / copies**0.5


def accuracy_table(names: list[str], periods: int, seed: int) -> str:
    """Each default solve beside another seed, a third more cells and a simulation."""
    rows = [["Scenario", "Default solve", "Another seed", "Finer grid", "Its policy, simulated"]]
    for name in names:
        solution = solve(scenario := load(name), seed=seed)
        finer = solve(scenario, cells=solution.cells // 3 * 4, seed=seed)
        others = (f"{each.cost:.3f}" for each in (solve(scenario, seed=seed + 1), finer))
        simulated = with_error(*simulated_cost(solution, periods, seed + 2))
        rows.append([name, with_error(solution.cost, solution.error), *others, simulated])
    return markdown_table(rows)


def action_set_table(scenario: Scenario, periods: int, seed: int) -> str:
    """The optimum under each action set, and its saving on "the n worst"."""
    rows = [["`actions`", "Optimal cost", "Its policy, simulated", "Saving on `worst`"]]
    worst = solve(scenario.replace(actions="worst"), seed=seed)
    for actions in ("worst", "remaining_life", "subset"):
        best = worst if actions == "worst" else solve(scenario.replace(actions=actions), seed=seed)
        saving, error = 1 - best.cost / worst.cost, (best.error + worst.error) / worst.cost
        saved = "" if best is worst else f"{saving:.1%} ± {error:.1%}"
        simulated = with_error(*simulated_cost(best, periods, seed + 2))
        rows.append([f"`{actions}`", with_error(best.cost, best.error), simulated, saved])
    return markdown_table(rows)


def optimum_table(names: list[str], episodes: int, seed: int) -> str:
    """Each exact reference beside its simulated policy, and one rule's excess measured two ways."""
    rows = [["Scenario", "Optimum", "Its policy, simulated", "Rule's excess by regret", "Paired"]]
    for name in names:
        if (best := reference(name).solution) is None:
            raise SystemExit(f"{name} has no exact solution")
        runs = [Run(best.policy), Run(tune_threshold(best.scenario), best)]
        own, rule = simulate(runs, best.scenario, evaluation_stream(seed), episodes, controls=True)
        found = own.plain_cost(), rule.regret_over(), rule.excess_over(own)
        figures = [(best.cost, best.error), *found]
        rows.append([name, *(with_error(*figure) for figure in figures)])
    return markdown_table(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["accuracy", "actions", "optimum"])
    parser.add_argument("scenarios", nargs="*", help="presets or scenario files")
    parser.add_argument("--periods", type=int, default=20_000_000, help="periods to simulate")
    parser.add_argument("--episodes", type=int, default=10_000, help="for the table `optimum`")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.table == "accuracy":
        print(accuracy_table(args.scenarios or SCENARIOS, args.periods, args.seed))
    elif args.table == "optimum":
        print(optimum_table(args.scenarios or ["4oo5", "8oo10"], args.episodes, args.seed))
    else:
        for name in args.scenarios or ["mixed-2oo3"]:
            print(action_set_table(load(name), args.periods, args.seed))
