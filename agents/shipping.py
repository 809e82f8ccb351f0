"""The trained agents that come with the package."""

from pathlib import Path

from cbm_gym.agents.agent import Agent, load_agent
from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.model.loading import load
from cbm_gym.model.presets import PRESETS
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import choice
from cbm_gym.support.files import PathLike

SHIPPED = Path(__file__).with_name("shipped")


def pretrained(scenario: Scenario | PathLike, agent: str = "ppo") -> Agent | None:
    """Load a trained agent that ships with the package.

    Args:
        scenario: A Scenario, a preset's name or a path.
        agent: "ppo" or "dqn". Only these after-state agents ship trained.

    Returns:
        The agent that was trained on exactly this scenario, or None if there is none.
    """
    scenario, agent = load(scenario), choice("agent", agent, ALGORITHMS)
    for preset in PRESETS:
        folder = SHIPPED / f"{preset}-{agent}"
        if load(preset).fingerprint == scenario.fingerprint and folder.is_dir():
            saved = load_agent(folder)
            if saved.scenario and saved.scenario.fingerprint == scenario.fingerprint:
                return saved
    return None
