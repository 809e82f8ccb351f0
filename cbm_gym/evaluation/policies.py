"""Adapt anything that acts for scoring: a callable, a model, or either inside wrappers."""

from __future__ import annotations

import contextlib
import copy
import inspect
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cbm_gym.evaluation.borrowed_state import evaluation_mode, seeded_globally
from cbm_gym.evaluation.interface import ContextInterface, Interface, Wrap
from cbm_gym.evaluation.introspection import torch_modules
from cbm_gym.evaluation.predictor import Predictor
from cbm_gym.model.context import Context
from cbm_gym.model.policy import OwnPolicy, has_memory, start_episodes
from cbm_gym.model.scenario import Scenario
from cbm_gym.simulation.batches import Batch, evaluation_stream

if TYPE_CHECKING:
    from cbm_gym.evaluation.wrapping import Wrapping

_SAMPLING_KEY = int.from_bytes(b"sample")  # apart from the keys of the episodes' streams


def check_policy(policy: object) -> None:
    if isinstance(policy, type):
        raise ValueError(f"policy is the class {policy.__name__}; it must be an instance of it")
    if not (callable(policy) or hasattr(policy, "predict")):
        raise ValueError(
            "policy must be a callable from observations (B, N) to actions, or have a method "
            f"predict, not a {type(policy).__name__}"
            + ("; pass its .policy" if hasattr(policy, "policy") else "")
        )


def as_policy(
    policy: object,
    scenario: Scenario,
    *,
    wrap: Wrap | None = None,
    wrappers: Sequence[Wrap] | None = None,
    context: Context | None = None,
    deterministic: bool = True,
    seed: int = 0,
) -> AdaptedPolicy:
    """The policy as it was trained. One that is adapted already is returned as it is."""
    if isinstance(policy, AdaptedPolicy):
        assert policy.scenario.fingerprint == scenario.fingerprint
        return policy
    check_policy(policy)
    interface = Interface(scenario) if context is None else ContextInterface(scenario, context)
    wrapping = None
    if wrap is not None or wrappers is not None or _from_stable_baselines(policy):
        from cbm_gym.evaluation.wrapping import Wrapping

        wrapping = Wrapping(policy, interface, wrap, wrappers)
    sampler = None
    if not deterministic:
        sampler = np.random.default_rng(evaluation_stream(seed, _SAMPLING_KEY))
    return AdaptedPolicy(policy, interface, wrapping, sampler)


class AdaptedPolicy:
    """A user's policy that takes the simulator's observations, and returns only valid actions.

    Attributes:
        source: The object that was given.
        memory: Whether it must `play` whole episodes. Otherwise it can be called on any batch.
        stepped_singly: Whether each episode runs through Python wrappers of its own, slowly.
        scored_with: What stands between the simulator and the source, in words.
        warnings: Why its score may not be that of training. The list can grow while it plays.
    """

    def __init__(
        self,
        source: object,
        interface: Interface,
        wrapping: Wrapping | None,
        sampler: np.random.Generator | None,
    ) -> None:
        self.source, self.scenario = source, interface.scenario
        self._interface, self._wrapping, self._sampler = interface, wrapping, sampler
        if isinstance(source, OwnPolicy):
            # The original stays unstarted, and so refuses a caller who forgot that it has memory.
            source = copy.copy(source)
        self._predictor = Predictor(source, sampler)
        self._owner = source.__self__ if inspect.ismethod(source) else source
        self._modules = torch_modules([source, wrapping.users_objects if wrapping else None])
        self.warnings = wrapping.warnings if wrapping else []
        self.stepped_singly = bool(wrapping and wrapping.stepped_singly)
        self.memory = has_memory(self._owner) or bool(wrapping and wrapping.memory)
        if not self.memory and self._predictor.takes("state"):
            # Only an answer shows whether `predict` makes use of its state.
            self.memory = self._answer(np.zeros((1, self.scenario.n), np.float32))[1] is not None

    @property
    def scored_with(self) -> str:
        interface, wrapping = self._interface, self._wrapping
        words = [f"the {interface.context} context"] if interface.context else []
        words += wrapping.names if wrapping else []
        if self._predictor.takes("action_masks") and (wrapping or interface).masked:
            words.append("action masks")
        if self._sampler:
            words.append("sampled actions")
        return ", ".join(words)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        """The actions of a policy without memory."""
        if self.memory:
            raise TypeError("a policy with memory acts only along whole episodes")
        return self._interface.actions(self._answer(observations)[0], observations)

    def is_just(self, other: object) -> bool:
        """Whether this is `other` itself, with nothing around it that could change what it does."""
        same = self.source is other or (inspect.ismethod(self.source) and self.source == other)
        return same and not self.scored_with

    def play(self, batch: Batch) -> Iterator[np.ndarray]:
        """Run new episodes, and yield the actions that reach the simulator in each period."""
        with self._acting():
            start_episodes(self._owner, len(batch.rows))
            wrapping = self._wrapping
            env = wrapping.episodes(batch) if wrapping and wrapping.memory else None
        state, starts = None, np.ones(len(batch.rows), bool)
        while True:
            if env is None:
                readings = batch.simulator.observations
                answer, state = self._answer(readings, state, starts)
                batch.step(self._interface.actions(answer, readings))
                actions = batch.actions
            else:
                with self._acting():
                    masks = env.masks() if self._predictor.takes("action_masks") else None
                    answer, state = self._predictor(env.observations, masks, state, starts)
                    actions = env.step(answer)
            starts = np.zeros_like(starts)
            yield actions

    def _answer(
        self, readings: np.ndarray, state: object = None, starts: np.ndarray | None = None
    ) -> tuple[Any, object]:
        """The source's answer and its next state, where no wrapper keeps a state of its own."""
        masks = self._interface.masks(readings) if self._predictor.takes("action_masks") else None
        observations = self._interface.observations(readings)
        if self._wrapping:
            observations = self._wrapping.normalised(observations)
        with self._acting():
            return self._predictor(observations, masks, state, starts)

    def _acting(self) -> contextlib.ExitStack:
        stack = contextlib.ExitStack()
        if self._modules:
            stack.enter_context(evaluation_mode(self._modules))
        if self._sampler:
            stack.enter_context(seeded_globally(int(self._sampler.integers(2**32))))
        return stack


def _from_stable_baselines(policy: object) -> bool:
    if "stable_baselines3" not in sys.modules:
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    return isinstance(policy, BaseAlgorithm | BasePolicy)
