"""One way to ask for actions, whether a policy is a callable or has any library's `predict`."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from cbm_gym.agents.agent import Agent

# A `predict` that takes any keywords is offered these, since it may pass them on to a model.
_USUAL_KEYWORDS = {"deterministic", "state", "episode_start"}


class Predictor:
    """Calls a policy with those of Stable-Baselines3's keywords that it takes.

    With a `sampler` it asks for sampled actions, and otherwise for greedy ones.
    """

    def __init__(self, source: Any, sampler: np.random.Generator | None) -> None:
        self._source, self._sampler = source, sampler
        # `predict` comes first: Stable-Baselines3's networks are callable too, but they sample.
        self._has_predict = hasattr(source, "predict")
        self._function = source.predict if self._has_predict else source
        self._keywords: set[str] = set()
        self._guessed = False
        if self._has_predict:
            self._keywords, self._guessed = _parameters(self._function)
            if self._guessed:
                self._keywords |= _USUAL_KEYWORDS
        elif sampler:
            self._keywords = _parameters(getattr(source, "forward", source))[0] & {"deterministic"}
        self._check_can_sample()
        # DQN makes one ε-greedy draw for a whole batch, which would tie the episodes together.
        self._epsilon_greedy = (
            self._has_predict
            and hasattr(source, "exploration_rate")
            and isinstance(getattr(source, "action_space", None), Discrete)
        )

    def takes(self, keyword: str) -> bool:
        return keyword in self._keywords

    def __call__(
        self, observations: Any, masks: np.ndarray | None, state: object, starts: np.ndarray | None
    ) -> tuple[Any, object]:
        """The actions, and the state to pass in next time."""
        greedy = self._sampler is None or self._epsilon_greedy
        actions = self._call(
            observations,
            deterministic=greedy,
            state=state,
            episode_start=starts,
            action_masks=masks,
        )
        if self._has_predict and isinstance(actions, tuple):
            actions, state = actions[0], actions[1] if len(actions) > 1 else None
        if hasattr(actions, "detach"):
            actions = actions.detach().cpu().numpy()
        if self._sampler and self._epsilon_greedy:
            at_random = self._sampler.random(len(actions)) < self._source.exploration_rate
            any_action = self._sampler.integers(self._source.action_space.n, size=len(actions))
            actions = np.where(at_random, any_action, actions)
        return actions, state

    def _call(self, observations: Any, **offered: object) -> Any:
        keywords = {k: v for k, v in offered.items() if self.takes(k) and v is not None}
        try:
            return self._function(observations, **keywords)
        except (TypeError, ValueError) as error:
            # A scikit-learn pipeline takes any keywords, and its last step then refuses ours.
            refused = {
                each for each in keywords if re.search(f"'{each}'|{each}=|no keyword", str(error))
            }
            if not (self._guessed and refused):
                raise
        self._keywords -= refused
        self._check_can_sample()
        return self._call(observations, **offered)

    def _check_can_sample(self) -> None:
        always_greedy = isinstance(self._source, Agent) or not self.takes("deterministic")
        if self._sampler and self._has_predict and always_greedy:
            raise ValueError(
                f"deterministic is False, but the predict of a {type(self._source).__name__} "
                "cannot be asked to sample; leave it out, or pass a function that samples"
            )


def _parameters(function: Callable[..., object]) -> tuple[set[str], bool]:
    """The names of the parameters, and whether the function may take other keywords too."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # Compiled code may have no signature.
        return set(), True
    return set(parameters), any(each.kind is each.VAR_KEYWORD for each in parameters.values())
