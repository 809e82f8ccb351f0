"""Print what it costs to ignore the crew, and let it cap the actions."""

import argparse
from dataclasses import replace

import numpy as np

from cbm_gym import Scenario, evaluate, load
from cbm_gym.baselines import best_known_policy
from cbm_gym.support.formatting import percent_with_error


def saving(scenario: Scenario, assumed: Scenario, seed: int) -> str:
    """The reference's saving on the best-known policy of the `assumed` scenario, capped."""
    unlimited = best_known_policy(assumed)
    # The environment caps a subset itself, but refuses too high a count.
    score = evaluate(lambda seen: np.minimum(unlimited(seen), scenario.max_picks), scenario, seed)
    assert score.gap is not None and score.gap_error is not None
    return percent_with_error(score.gap / (1 + score.gap), score.gap_error / (1 + score.gap) ** 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=["crew-8oo10", "crew-40oo50"])
    parser.add_argument("--seed", type=int, default=0, help="of the episodes")
    args = parser.parse_args()
    for scenario in map(load, args.scenarios):
        assumed = {"the crew": scenario.replace(crew=None)}
        if "costs" in scenario.features:
            components = [replace(part, costs=None) for part in scenario.components]
            costs = replace(scenario.costs, failed=0)
            plain = scenario.replace(crew=None, costs=costs, components=components)
            assumed["the crew and own costs"] = plain
        for ignored, other in assumed.items():
            saved = saving(scenario, other, args.seed)
            print(f"{scenario.name}: the reference saves {saved} on ignoring {ignored}", flush=True)
