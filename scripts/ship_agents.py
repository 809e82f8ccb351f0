"""Train the agents that ship with the package. Those that are up to date are kept."""

import argparse

from cbm_gym.agents.settings import AGENTS
from cbm_gym.agents.shipping import ship
from cbm_gym.model.presets import PRESETS

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=list(PRESETS), metavar="PRESET")
    parser.add_argument("--agent", choices=AGENTS, help="only this one (default: both)")
    args = parser.parse_args()
    for agent, new in ship(args.presets, [args.agent] if args.agent else AGENTS):
        state = f"trained in {agent.seconds:.0f} s" if new else "up to date"
        print(f"{agent.scenario.name} {agent.name}: {state}", flush=True)
