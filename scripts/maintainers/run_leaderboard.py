"""Train, score and publish the leaderboard's runs, the most useful first. It resumes.

Each run is stored in `cbm_gym/comparison/leaderboard/` as soon as it is scored, so stop it at any
time. A run is made again if its settings or its scenario have changed. It is scored again if its
reference has changed and its agent is still in the folder `--keep`. Several processes
with different patterns can run side by side, if they share that folder.
"""

import argparse
import fcntl
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from ship_agents import SEED as SHIPPED_SEED, ship

from cbm_gym import agents, baselines, compare, load
from cbm_gym.agents import tuning
from cbm_gym.agents.settings import AGENTS, TUNED, applies, settings_for
from cbm_gym.comparison.published import NotPublishedError, PublishedRun, publish, stored_row
from cbm_gym.comparison.suites import SUITES
from cbm_gym.model.context import CONTEXTS, Context
from cbm_gym.model.presets import PRESETS
from cbm_gym.support.files import fingerprint

SEEDS = 5
DRAWN_EPISODES = 2048  # With the default number, scoring would take as long as training.
_MODEL_FREE = tuple(name for name in TUNED if name not in AGENTS)


class Run(NamedTuple):
    """One training. A zero-shot agent has a context, and is scored on all of the test set."""

    agent: str
    seed: int
    scenarios: tuple[str, ...]
    context: Context | None = None

    def __str__(self) -> str:
        return f"{self.context or self.scenarios[0]}-{self.agent}-seed{self.seed}"

    @property
    def ships(self) -> bool:
        return self.agent in AGENTS and self.seed == SHIPPED_SEED and self.scenarios[0] in PRESETS

    @property
    def settings(self) -> dict[str, object]:
        if self.context:
            return dict(tuning.zero_shot(self.context))
        return dict(settings_for(load(self.scenarios[0]), self.agent))


def planned() -> Iterator[Run]:
    """Every run of the leaderboard. All of one seed come before any of the next."""
    for seed in range(SEEDS):
        yield from _runs(_MODEL_FREE, seed, "exact", "drawn")
        if seed == SHIPPED_SEED:
            yield from _runs(AGENTS, seed, "exact", "large", "hard")
        yield from _runs(AGENTS, seed, "drawn")
        yield from _runs(_MODEL_FREE, seed, "large", "hard", "poisson")
        yield from (Run("mlp_ppo", seed, SUITES["drawn"], context) for context in CONTEXTS)
        if seed == SHIPPED_SEED:
            yield from _runs(AGENTS, seed, "poisson")


def _runs(names: tuple[str, ...], seed: int, *suites: str) -> Iterator[Run]:
    for suite in suites:
        for scenario in SUITES[suite]:
            fitting = [name for name in names if applies(load(scenario), name)]
            yield from (Run(name, seed, (scenario,)) for name in fitting)


def carry_out(run: Run, keep: Path, *, may_train: bool = True) -> bool:
    """Publish what the run lacks, and say whether it lacked anything."""
    stored = {scenario: _stored(run, scenario) for scenario in run.scenarios}
    agent = _kept(run, keep)
    if agent is None and may_train and None in stored.values():
        agent = _trained(run, keep)
    if agent is None:
        return False
    due = [scenario for scenario, old in stored.items() if not _is_current(old, agent, scenario)]
    for scenario in due:
        episodes = None if scenario in PRESETS else DRAWN_EPISODES
        results = compare(scenario, {run.agent: [agent]}, episodes=episodes, zero_shot=run.context)
        with (keep / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # Another process may be adding to the same file.
            publish(results)
    return bool(due)


def _is_current(stored: PublishedRun | None, agent: agents.Agent, scenario: str) -> bool:
    """Whether the stored score is of this very agent, and against today's reference.

    A lost agent is trained again, and on another processor its seed may give a different agent.
    The training time tells the two apart, so that one run never mixes the scores of both.
    """
    return (
        stored is not None
        and stored["cpu_seconds"] == round(agent.seconds, 1)
        and stored["reference"]["cost"] == baselines.reference(load(scenario)).cost
    )


def _stored(run: Run, scenario: str) -> PublishedRun | None:
    try:
        row = stored_row(load(scenario), run.agent, run.context)
    except NotPublishedError:
        return None
    current = row["runs"] if row["settings"] == run.settings else []
    return next((each for each in current if each["run"]["seed"] == run.seed), None)


def _folder(run: Run, keep: Path) -> Path:
    systems = [load(scenario).fingerprint for scenario in run.scenarios]
    return keep / f"{run}-{fingerprint([run.settings, systems])[:8]}"


def _kept(run: Run, keep: Path) -> agents.Agent | None:
    if run.ships:
        agent = agents.pretrained(run.scenarios[0], run.agent)
        return agent if agent and agent.settings == run.settings else None
    folder = _folder(run, keep)
    return agents.load_agent(folder) if (folder / "agent.json").exists() else None


def _trained(run: Run, keep: Path) -> agents.Agent | None:
    if run.ships:
        ship(run.scenarios[0], run.agent)
    elif run.context:
        agents.train_zero_shot(seed=run.seed, context=run.context).save(_folder(run, keep))
    else:
        agents.train(run.scenarios[0], run.agent, seed=run.seed).save(_folder(run, keep))
    return _kept(run, keep)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "only",
        nargs="*",
        metavar="PATTERN",
        help="only the runs with such names, as in '8oo10-mlp_*-seed0' or 'full-*' (default: all)",
    )
    parser.add_argument(
        "--keep",
        type=Path,
        default=Path("results/agents"),
        metavar="DIR",
        help="a folder for the trained agents (default: %(default)s)",
    )
    parser.add_argument("--no-training", action="store_true", help="score only agents that exist")
    args = parser.parse_args()
    args.keep.mkdir(parents=True, exist_ok=True)
    for pattern in args.only or ["*"]:
        for run in planned():
            if fnmatch(str(run), pattern) and carry_out(
                run, args.keep, may_train=not args.no_training
            ):
                print("published", run, flush=True)
