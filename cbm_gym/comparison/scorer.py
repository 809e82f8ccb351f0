"""Score policies on one scenario: in full, roughly for a learning curve, or for a fingerprint."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from cbm_gym.baselines import Reference
from cbm_gym.comparison.built import Built
from cbm_gym.comparison.records import About, Curve, RunRecord, score_of
from cbm_gym.comparison.views import Observer, policy_views
from cbm_gym.evaluation.interface import MissingWrappersError
from cbm_gym.evaluation.policies import AdaptedPolicy, as_policy
from cbm_gym.evaluation.result import Evaluation
from cbm_gym.evaluation.scoring import estimator_for, evaluate_all
from cbm_gym.model.context import Context
from cbm_gym.model.levels import rounded_down_to_shocks
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.files import fingerprint

# So many points, each on this share of the episodes, together cost less than the final score.
CURVE_POINTS, _CURVE_SHARE = 10, 1 / 64
_FEWEST_CURVE_EPISODES = 4
_PROBE_EPISODES, _PROBE_INPUTS = 32, 4096
_LOAD_WRAPPED = (
    "in compare, load the model with its wrappers on, as PPO.load(path, env=wrapped_env), or "
    "confirm that it needs none with model.wrappers = []"
)


class Scored(TypedDict):
    """One run's part of results.json."""

    run: RunRecord
    about: About


@dataclass(frozen=True)
class Scorer:
    """A scenario, its reference, and the episodes on which every policy is scored."""

    scenario: Scenario
    reference: Reference
    seed: int
    episodes: int

    def score(self, entries: Sequence[Built]) -> list[Scored]:
        """Each policy's record. Together they share one draw of the increments."""
        policies = [_adapted(each.policy, self.scenario, each.context) for each in entries]
        by_regret = estimator_for(self.reference) == "regret"
        observers = [Observer(self.scenario, by_regret) for _ in entries]
        results = evaluate_all(
            policies,
            self.scenario,
            self.seed,
            episodes=self.episodes,
            reference=self.reference,
            watchers=observers,
        )
        scores: list[Scored] = []
        for built, policy, result, observer in zip(
            entries, policies, results, observers, strict=True
        ):
            run = _run_record(built, result)
            # A worker's warning is not seen, so any doubt is kept with the score.
            about_wrappers = [f"{each} ({_LOAD_WRAPPED})" for each in policy.warnings]
            if doubts := built.warnings + about_wrappers:
                run["warnings"] = doubts
            if built.checkpoints:
                run["curve"] = self._curve(built)
            about = _about(built)
            about["estimator"] = result.estimator
            about["views"] = observer.views() | policy_views(policy, self.scenario, self.seed)
            scores.append({"run": run, "about": about})
        return scores

    def rough_gaps(self, checkpoints: Sequence[Any], context: Context | None) -> list[float | None]:
        """Gaps for a learning curve, from few episodes."""
        few = max(_FEWEST_CURVE_EPISODES, int(self.episodes * _CURVE_SHARE))
        results = evaluate_all(
            [_adapted(each, self.scenario, context) for each in checkpoints],
            self.scenario,
            self.seed,
            episodes=min(few, self.episodes),
            reference=self.reference,
        )
        return [each.gap for each in results]

    def _curve(self, built: Built) -> Curve:
        earlier = [(steps, each) for steps, each in built.checkpoints if steps < (built.steps or 0)]
        if not earlier:
            return {"steps": [], "gaps": []}
        steps, policies = zip(*earlier[:: math.ceil(len(earlier) / CURVE_POINTS)], strict=True)
        return {"steps": list(steps), "gaps": self.rough_gaps(policies, built.context)}


def behaviour(built: Built, scenario: Scenario) -> str:
    """A fingerprint of what a policy does, and of what it says about itself.

    A few fixed episodes test the states that it meets often, and fixed inputs the rare ones.
    """
    try:
        policy = _adapted(built.policy, scenario, built.context)
        [result] = evaluate_all([policy], scenario, episodes=_PROBE_EPISODES, reference=False)
    except Exception:  # a policy that cannot be tested must match no other
        return uuid.uuid4().hex
    return fingerprint([result.cost, fixed_answers(built, scenario), built.about, built.steps])


def fixed_answers(built: Built, scenario: Scenario) -> str:
    """A fingerprint of the actions at fixed levels. It is empty for a policy with memory."""
    rng = np.random.default_rng(0)
    wear = rng.uniform(0.2, 1.2, (_PROBE_INPUTS, 1))  # from nearly new systems to failed ones
    levels = np.minimum(wear * rng.random((_PROBE_INPUTS, scenario.n)), 1)
    levels = rounded_down_to_shocks(scenario, levels).astype(np.float32)
    try:
        policy = _adapted(built.policy, scenario, built.context)
        return "" if policy.memory else fingerprint(policy(levels))
    except Exception:  # a table may hold only the states that can occur
        return ""


def _adapted(policy: Any, scenario: Scenario, context: Context | None) -> AdaptedPolicy:
    """An attribute `wrappers = []` confirms what that argument of `evaluate` would."""
    stated = getattr(policy, "wrappers", None)
    wrappers = stated if isinstance(stated, list) and not stated else None
    try:
        return as_policy(policy, scenario, wrappers=wrappers, context=context)
    except MissingWrappersError as refusal:
        refusal.add_note(_LOAD_WRAPPED)
        raise


def _run_record(built: Built, result: Evaluation) -> RunRecord:
    run: RunRecord = {"seed": built.seed, **score_of(vars(result))}
    if built.command:
        run["command"] = built.command
    if built.steps is not None:
        run["steps"] = built.steps
    return run


def _about(built: Built) -> About:
    about = built.about.copy()
    if built.context:
        about["context"] = built.context
    if built.steps is not None or built.seconds is not None:
        about["training"] = {
            "steps": built.steps,
            "cpu_seconds": built.seconds,
            "seeds": [built.seed],
        }
    return about
