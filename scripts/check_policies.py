"""Print the table of docs/policies.md: the shipped policies, scored on draws of their own."""

import argparse

from cbm_gym.baselines import best_known_policy, reference, tune_risk, tune_threshold
from cbm_gym.benchmark.evaluation import evaluate_all
from cbm_gym.model.presets import PRESETS


def row(name: str, seed: int, episodes: int | None) -> list[str]:
    scenario = PRESETS[name]
    known = reference(scenario)
    policies = {
        "best": best_known_policy(scenario) if known.exact else None,
        "risk": tune_risk(scenario),
        "threshold": tune_threshold(scenario),
        "by kind": tune_threshold(scenario, per_kind=True) if max(scenario.kinds) else None,
    }
    scored = {key: policy for key, policy in policies.items() if policy is not None}
    scores = evaluate_all(list(scored.values()), scenario, seed, episodes=episodes, progress=True)
    gaps = {
        key: f"{100 * score.gap:.2f} ± {100 * score.gap_error:.2f}"
        for key, score in zip(scored, scores, strict=True)
        if score.gap is not None and score.gap_error is not None
    }
    kind = "optimum" if known.exact else "best known"
    figure = f"{known.cost:.2f} ± {known.error:.2f}"
    return [f"`{name}`", kind, figure, *(gaps.get(key, "") for key in policies)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", metavar="PRESET", help="default: all ten")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--episodes", type=int, help="default: by size")
    args = parser.parse_args()
    if unknown := set(args.presets) - set(PRESETS):
        parser.error(f"{', '.join(unknown)}: the presets are {', '.join(PRESETS)}")
    print("| Preset | Reference | Its cost | Best-known policy | Risk | Threshold | By kind |")
    print("|---" * 7 + "|")
    for name in args.presets or PRESETS:
        print(f"| {' | '.join(row(name, args.seed, args.episodes))} |", flush=True)
