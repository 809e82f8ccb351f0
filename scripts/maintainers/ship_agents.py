"""Train the agents that ship with the package. Those that are up to date are kept."""

import argparse

from cbm_gym import agents, load
from cbm_gym.agents import shipping
from cbm_gym.agents.settings import AGENTS, applies, settings_for
from cbm_gym.model.presets import PRESETS
from cbm_gym.support.checks import choice

SEED = 0


def ship(preset: str, name: str) -> bool:
    """Train and save the agent if it is missing or stale, and say whether it was."""
    agent = agents.pretrained(preset, name)
    if agent is not None and agent.settings == settings_for(load(preset), name):
        return False
    agents.train(preset, name, seed=SEED).save(shipping.SHIPPED / f"{preset}-{name}")
    return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=list(PRESETS), metavar="PRESET")
    parser.add_argument("--agent", choices=AGENTS, help="only this one (default: both)")
    args = parser.parse_args()
    for preset in [choice("preset", preset, PRESETS) for preset in args.presets]:
        for name in [args.agent] if args.agent else AGENTS:
            if applies(load(preset), name):
                print(preset, name, "trained" if ship(preset, name) else "up to date", flush=True)
