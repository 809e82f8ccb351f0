"""Anything that acts, as one kind of policy: a callable, a model, or either inside wrappers."""

from __future__ import annotations

import copy
import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cbm_gym.baselines.heuristics.policy import BaselinePolicy
from cbm_gym.evaluation.torch_modules import evaluation_mode, torch_modules
from cbm_gym.model.actions import action_masks, checked_actions
from cbm_gym.model.scenario import Scenario
from cbm_gym.simulation.batches import Batch, invalid_answer

if TYPE_CHECKING:
    from cbm_gym.evaluation.wrapping import Wrapping

Wrap = Callable[[Any], Any]


def check_policy(policy: object) -> None:
    if isinstance(policy, type):
        raise ValueError(f"policy is the class {policy.__name__}; it must be an instance of it")
    if not (callable(policy) or hasattr(policy, "predict")):
        raise ValueError(
            "policy must be a callable from observations (B, N) to actions, or have "
            f"Stable-Baselines3's predict, not a {type(policy).__name__}"
            + ("; pass its .policy" if hasattr(policy, "policy") else "")
        )


def as_policy(
    policy: Any,
    scenario: Scenario,
    *,
    wrap: Wrap | None = None,
    wrappers: Sequence[Wrap] | None = None,
) -> Policy:
    """The policy as it was trained, or a ValueError that says what is missing for that."""
    given = wrap is not None or wrappers is not None
    if isinstance(policy, Policy) and not given and policy.scenario == scenario:
        return policy
    if isinstance(policy, Policy):
        policy, wrap, wrappers = policy.source, wrap or policy.wrap, wrappers or policy.wrappers
    check_policy(policy)
    return Policy(policy, scenario, wrap, wrappers)


class Policy:
    """A user's policy that cannot change its input, and returns only valid actions.

    Attributes:
        source: The object that was given.
        memory: Whether it must `play` whole episodes. Otherwise it can be called on any batch.
        stepped_singly: Whether each episode runs through Python wrappers of its own, slowly.
    """

    def __init__(
        self, source: Any, scenario: Scenario, wrap: Wrap | None, wrappers: Sequence[Wrap] | None
    ) -> None:
        self.source, self.scenario, self.wrap, self.wrappers = source, scenario, wrap, wrappers
        if isinstance(source, BaselinePolicy) and hasattr(source, "start_episodes"):
            # Left unstarted, it refuses a caller who forgot that it has memory.
            source = copy.copy(source)
        self._actor = source
        self._keywords = _parameters(source.predict) if hasattr(source, "predict") else None
        self._masked = "action_masks" in (self._keywords or ())
        owner = getattr(source, "__self__", None) if inspect.ismethod(source) else source
        self._start = getattr(owner, "start_episodes", None)
        self._wrapping: Wrapping | None = None
        if wrap is not None or wrappers is not None or _from_stable_baselines(source):
            from cbm_gym.evaluation.wrapping import wrapping_of

            self._wrapping = wrapping_of(source, scenario, wrap, wrappers)
        wrapping = self._wrapping
        self._modules = torch_modules(source) + (wrapping.modules if wrapping else [])
        self.stepped_singly = bool(wrapping and wrapping.wrappers)
        self.memory = callable(self._start) or bool(wrapping and wrapping.memory)
        if not self.memory and "state" in (self._keywords or ()):
            # Only an answer shows whether `predict` makes use of its state.
            self.memory = self._on_raw(np.zeros((1, scenario.n), np.float32))[1] is not None

    def __call__(self, observations: NDArray[Any]) -> NDArray[Any]:
        """The actions of a policy without memory."""
        if self.memory:
            raise TypeError("a policy with memory acts only along whole episodes")
        actions, _ = self._on_raw(observations)
        try:
            return checked_actions(self.scenario, actions, len(observations))
        except ValueError as error:
            raise invalid_answer(observations, error) from None

    def is_just(self, other: Any) -> bool:
        """Whether this is `other` itself, with no wrappers that could change what it does."""
        same = self.source is other or (inspect.ismethod(self.source) and self.source == other)
        return same and self.wrap is None and self.wrappers is None

    def play(self, batch: Batch) -> Iterator[NDArray[Any]]:
        """Run new episodes, and yield the actions that reach the simulator in each period."""
        if callable(self._start):
            with evaluation_mode(self._modules):
                self._start(len(batch.rows))
        state, starts = None, np.ones(len(batch.rows), bool)
        if self._wrapping is None or not self._wrapping.memory:
            while True:
                actions, state = self._on_raw(batch.simulator.observations, state, starts)
                batch.step(actions)
                starts = np.zeros_like(starts)
                yield batch.actions
        with evaluation_mode(self._modules):
            env = self._wrapping.episodes(batch)
        while True:
            with evaluation_mode(self._modules):
                masks = env.masks() if self._masked else None
                actions, state = self._answer(env.observations, masks, state, starts)
                taken = env.step(actions)
            starts = np.zeros_like(starts)
            yield taken

    def _on_raw(self, seen: NDArray[Any], state: Any = None, starts: Any = None) -> tuple[Any, Any]:
        """The answer to the simulator's own observations, where no wrapper keeps a state."""
        crew = self._masked and self.scenario.crew is not None
        masks = action_masks(self.scenario, seen) if crew else None
        observations = self._wrapping.normalised(seen.copy()) if self._wrapping else seen.copy()
        with evaluation_mode(self._modules):
            return self._answer(observations, masks, state, starts)

    def _answer(self, observations: Any, masks: Any, state: Any, starts: Any) -> tuple[Any, Any]:
        # predict comes first: Stable-Baselines3's networks are callable too, but sample.
        if self._keywords is None:
            actions = self._actor(observations)
        else:
            offered = {"state": state, "episode_start": starts, "action_masks": masks}
            keywords = {k: v for k, v in offered.items() if k in self._keywords and v is not None}
            actions = self._actor.predict(observations, deterministic=True, **keywords)
            if isinstance(actions, tuple):
                actions, state = actions[0], actions[1] if len(actions) > 1 else None
        if hasattr(actions, "detach"):
            actions = actions.detach().cpu().numpy()
        return actions, state


def _parameters(function: Callable[..., Any]) -> set[str]:
    """The names that `function` takes. One that passes any on is taken to know SB3's."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return set()
    passes_on = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return set(parameters) | ({"state", "episode_start"} if passes_on else set())


def _from_stable_baselines(policy: object) -> bool:
    if "stable_baselines3" not in sys.modules:
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    return isinstance(policy, BaseAlgorithm | BasePolicy)
