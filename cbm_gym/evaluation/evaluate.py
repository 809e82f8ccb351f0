"""`evaluate`: a user's policy and arguments, made ready for scoring."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cbm_gym.evaluation.interface import Wrap
from cbm_gym.evaluation.policies import as_policy
from cbm_gym.evaluation.result import Evaluation
from cbm_gym.evaluation.scoring import evaluate_all
from cbm_gym.model.context import Context
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.simulator import Simulator
from cbm_gym.simulation.batches import Batch, evaluation_stream
from cbm_gym.simulation.estimates import disagree
from cbm_gym.simulation.estimator import Visit
from cbm_gym.support.checks import shown, whole
from cbm_gym.support.files import PathLike

if TYPE_CHECKING:
    from cbm_gym.baselines import Reference, Solution


def evaluate(
    policy: Any,
    scenario: Scenario | PathLike,
    seed: int = 0,
    *,
    episodes: int | None = None,
    reference: Reference | Solution | Literal[False] | None = None,
    progress: bool = True,
    wrap: Wrap | None = None,
    wrappers: Sequence[Wrap] | None = None,
    context: Context | None = None,
    deterministic: bool = True,
) -> Evaluation:
    """Estimate a policy's cost, and its gap to the reference.

    Args:
        policy: A callable from observations (B, N) to a batch of actions, or an object with a
            method `predict`. It keeps no state unless it has `start_episodes(count)`, or its
            `predict` returns one. A live Stable-Baselines3 model brings its wrappers.
        scenario: A Scenario, a preset's name or a path.
        seed: Equal seeds and episodes give every policy the same increments and repairs.
        episodes: How many to start. The default is a fixed amount of work: a few seconds' worth.
        reference: A Reference or Solution of this scenario. By default `reference(scenario)`;
            with False, only the plain cost is estimated.
        progress: Whether a scoring that lasts shows a progress bar on standard error.
        wrap: A function from a Stable-Baselines3 VecEnv to the wrapped one of training.
        wrappers: Functions that wrap one Gymnasium environment as in training, innermost first.
            An empty list confirms that there were none.
        context: "full" or "structure" shows the policy the spaces of `CBM-drawn-v0`.
        deterministic: False scores sampled actions, and `seed` repeats them.

    Returns:
        The cost and the gap with their errors, and what the policy was scored with.

    Raises:
        ValueError: If the policy would certainly not act as it did in training. Where that cannot
            be seen, there is a warning instead.
    """
    scenario, seed = load(scenario), whole("seed", seed)
    if not isinstance(deterministic, bool | np.bool_):
        raise ValueError(f"deterministic is {shown(deterministic)}; it must be True or False")
    policy = as_policy(
        policy,
        scenario,
        wrap=wrap,
        wrappers=wrappers,
        context=context,
        deterministic=deterministic,
        seed=seed,
    )
    [result] = evaluate_all(
        [policy], scenario, seed, episodes=episodes, reference=reference, progress=progress
    )
    for warning in policy.warnings:
        warnings.warn(warning, stacklevel=2)
    if disagree(result.cost, result.cost_error, result.plain_cost, result.plain_cost_error):
        warnings.warn(
            f"cost ({result.cost:.6g}) and plain_cost ({result.plain_cost:.6g}) disagree by more "
            "than their errors explain; the plain one does not depend on the reference",
            stacklevel=2,
        )
    return result


def one_episode(policy: Any, scenario: Scenario, seed: int) -> Iterator[Visit]:
    """The inspections of one endless episode, which is none of those that are scored."""
    stream = evaluation_stream(seed)
    system = Simulator(scenario, 1, stream)
    for actions in as_policy(policy, scenario).play(Batch(scenario, range(1), stream)):
        yield Visit(1.0, system.levels.copy(), system.observations.copy(), actions, None)
        system.step_checked(actions)
