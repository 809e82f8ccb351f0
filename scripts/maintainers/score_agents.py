"""Train and score the agents that do not ship, into `docs/leaderboard-runs.json`. It resumes.

`drawn` is PPO and DQN on the test set: run it once, with settings that are frozen. `stock` is the
library's defaults on the presets. `scripts/maintainers/leaderboard.py` reads the file.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from docs_pages import DOCS

from cbm_gym import agents, evaluate, load
from cbm_gym.agents.settings import AGENTS, applies, settings_for
from cbm_gym.baselines import reference
from cbm_gym.model.presets import PRESETS
from cbm_gym.support.files import fingerprint, read_json, write_json

RESULTS = DOCS / "leaderboard-runs.json"
FORMAT = 1
STOCK_STEPS, STOCK_SEEDS, EPISODES = 51_200, 3, 256

Run = tuple[str, str, int]  # scenario, agent, seed


def planned(part: str) -> Iterator[Run]:
    """The runs of one part."""
    if part == "drawn":
        for index in range(20):
            yield from ((f"drawn-{index}", name, 0) for name in AGENTS)
        return
    for preset in PRESETS:
        for name in ("stock_ppo", "stock_dqn"):
            for seed in range(STOCK_SEEDS if applies(load(preset), name) else 0):
                yield preset, name, seed


def trained(run: Run, folder: Path) -> agents.Agent:
    """The run's agent. It is kept in `folder`, so that a new reference needs no new training."""
    scenario, name, seed = run
    home = folder / f"{scenario}-{name}-seed{seed}-{_settings(run)}"
    if not (home / "agent.json").exists():
        agents.train(scenario, name, seed=seed, steps=_steps(name)).save(home)
    return agents.load_agent(home, scenario=scenario)


def record(run: Run, folder: Path, path: Path = RESULTS) -> bool:
    """Add the run to the file if it is missing or stale, and say whether it was."""
    scenario, name, seed = run
    known = reference(load(scenario))
    key = {"scenario": scenario, "agent": name, "seed": seed}
    entry = key | {"settings": _settings(run), "reference": known.cost, "episodes": EPISODES}
    if any(entry.items() <= other.items() for other in stored_runs(path)):
        return False
    agent = trained(run, folder)
    result = evaluate(agent, scenario, episodes=EPISODES, reference=known)
    entry |= {"steps": agent.steps, "seconds": agent.seconds}
    entry |= {"gap": result.gap, "gap_error": result.gap_error}
    kept = [other for other in stored_runs(path) if not key.items() <= other.items()]
    write_json(path, {"kind": "agent-results", "format": FORMAT, "runs": [*kept, entry]})
    return True


def _steps(name: str) -> int | None:
    return None if name in AGENTS else STOCK_STEPS


def _settings(run: Run) -> str:
    scenario, name, _ = run
    return fingerprint(settings_for(load(scenario), name, _steps(name)))


def stored_runs(path: Path = RESULTS) -> list[dict[str, object]]:
    """The runs that `record` has written."""
    return read_json(path, "agent-results", FORMAT)["runs"] if path.exists() else []


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("drawn", "stock"))
    parser.add_argument("--keep", type=Path, default=Path("results/agents"), metavar="DIR")
    args = parser.parse_args()
    for run in planned(args.part):
        print(*run, "scored" if record(run, args.keep) else "up to date", flush=True)
