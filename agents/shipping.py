"""The trained agents that come with the package, and the job that makes them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from cbm_gym.agents.agent import KIND, Agent, load_agent
from cbm_gym.agents.settings import AGENTS, applies, settings_for
from cbm_gym.model.loading import load
from cbm_gym.model.presets import PRESETS
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import choice
from cbm_gym.support.files import PathLike

SHIPPED = Path(__file__).with_name("shipped")
SEED = 0


def pretrained(scenario: Scenario | PathLike, agent: str = "ppo") -> Agent | None:
    """The shipped agent that was trained on exactly this scenario, or None if there is none."""
    scenario, agent = load(scenario), choice("agent", agent, AGENTS)
    for preset in PRESETS:
        if load(preset).fingerprint == scenario.fingerprint:
            return _saved(SHIPPED / f"{preset}-{agent}", scenario)
    return None


def ship(
    presets: Sequence[str], agents: Sequence[str], folder: Path = SHIPPED
) -> Iterator[tuple[Agent, bool]]:
    """Train and save what is missing or stale. Yield each agent, and whether it is new."""
    from cbm_gym.agents.sb3.training import train

    for scenario in [load(choice("preset", preset, PRESETS)) for preset in presets]:
        for name in (name for name in agents if applies(scenario, name)):
            home = folder / f"{scenario.name}-{name}"
            agent = _saved(home, scenario)
            if agent is not None and agent.settings == settings_for(scenario, name):
                yield agent, False
            else:
                agent = train(scenario, name, seed=SEED)
                agent.save(home)
                yield agent, True


def _saved(folder: Path, scenario: Scenario) -> Agent | None:
    agent = load_agent(folder) if (folder / f"{KIND}.json").is_file() else None
    return agent if agent and agent.scenario.fingerprint == scenario.fingerprint else None
