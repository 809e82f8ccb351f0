"""Check presets' exact solutions by simulation: check_optimum.py PRESET... [--episodes N]."""

import argparse

import cbm_gym
from cbm_gym.baselines import reference, tune_threshold
from cbm_gym.benchmark.scoring.episodes import Entrant, simulate

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="+")
    parser.add_argument("--episodes", type=int, default=10_000)
    args = parser.parse_args()
    for scenario in map(cbm_gym.load, args.presets):
        solution = reference(scenario).solution
        if solution is None:
            parser.error(f"{scenario.name} has no exact solution")
        entrants = [Entrant(solution.policy), Entrant(tune_threshold(scenario), solution.regret)]
        own, rule = simulate(
            entrants, scenario, 0, args.episodes, steadied=True, show_progress=True
        )
        print(solution)
        for name, estimate in {
            "its policy, simulated": own.cost,
            "threshold rule's excess, by regret": rule.regret,
            "threshold rule's excess, paired": rule.steadied_cost - own.steadied_cost,
        }.items():
            print(f"  {name}: {estimate.mean:.2f} ± {estimate.error:.2f}")
