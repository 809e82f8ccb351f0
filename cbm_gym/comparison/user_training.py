"""Call a user's function, and score the policy that it returns or those that it yields."""

import inspect
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from cbm_gym.agents import Agent
from cbm_gym.comparison import user_code
from cbm_gym.comparison.built import Built, as_plain, described
from cbm_gym.comparison.policy_text import keywords
from cbm_gym.comparison.scorer import CURVE_POINTS, Scored, Scorer, fixed_answers
from cbm_gym.comparison.specs import UserCode
from cbm_gym.evaluation.policies import check_policy
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import shown, whole
from cbm_gym.tasks.process_tree import tree_seconds


class UserTraining:
    """One call of a user's function. Iterating over it runs it, up to each checkpoint in turn.

    Attributes:
        budget: The steps that it is to train for, if it has such a parameter.
        waited: The seconds by the clock that the function itself has taken so far.
        warnings: What went amiss after its last checkpoint.
    """

    def __init__(self, spec: UserCode, scenario: Scenario, files: str | None) -> None:
        self._spec, self._scenario = spec, scenario
        self._maker = user_code.load(spec.code, files)
        self._factory = user_code.with_arguments(self._maker, spec.code)
        self._seeded = "seed" in user_code.open_parameters(self._factory)
        self.budget = spec.steps or user_code.default_steps(self._factory)
        self._yields, self._seconds, self.waited = False, 0.0, 0.0
        self.warnings: list[str] = []

    def __iter__(self) -> Iterator[Built]:
        began = time.time_ns()
        made = self._timed(user_code.call, self._factory, self._scenario, self._spec)
        if inspect.isgenerator(made):
            self._yields = True
            yield from self._checkpoints(made)
            return
        built = self._built(made)
        # Stable-Baselines3 notes when a model's training began. A loaded model's began earlier.
        loaded = built.steps is not None and getattr(made, "start_time", began) < began
        trained = self._seeded or built.steps is not None
        if trained and not loaded and not isinstance(made, Agent):
            built.seconds = self._seconds
        yield built

    def is_done(self, built: Built) -> bool:
        """Whether no later checkpoint is expected."""
        if not self._yields:
            return True
        return self.budget is not None and (built.steps or 0) >= self.budget

    def _checkpoints(self, generator: Iterator[Any]) -> Iterator[Built]:
        least = None
        while True:
            try:
                item = self._timed(next, generator)
            except StopIteration as end:
                if least is None:
                    raise ValueError("the function yielded no checkpoint") from None
                if end.value is not None:
                    self.warnings.append(
                        "what it returned is ignored: its last yield is the result"
                    )
                return
            if not isinstance(item, tuple | list) or len(item) != 2:
                raise ValueError(f"the function yielded {shown(item)}; yield steps, policy")
            least = whole("the count of steps that was yielded", item[0], at_least=least or 0)
            built = self._built(item[1])
            built.steps, built.seconds, built.checkpoints = least, self._seconds, []
            yield built

    def _built(self, policy: Any) -> Built:
        check_policy(policy)
        spec = self._spec
        built = described(policy, spec.seed if self._seeded else None, spec.context, self._maker)
        if given := as_plain(keywords(spec.code.arguments)):
            built.about["arguments"] = given
            built.about["settings"] = built.about.get("settings", {}) | given
        return built

    def _timed(self, function: Any, *arguments: Any) -> Any:
        """The time between checkpoints counts as training, and their scoring does not."""
        clock, processor = time.monotonic(), tree_seconds()
        try:
            return function(*arguments)
        finally:
            self.waited += time.monotonic() - clock
            self._seconds += tree_seconds() - processor


class _Point(NamedTuple):
    steps: int
    gaps: list[float | None]  # on each scenario


def score_training(training: UserTraining, scorers: Sequence[Scorer]) -> tuple[Built, list[Scored]]:
    """The last policy, and its score on each scenario with the curve of those before it.

    A checkpoint is scored before training goes on, because training may change it in place. Which
    one is the last shows only afterwards. So the first that completes its budget is scored in
    full at once, and any other result once the function has ended.
    """
    points: list[_Point] = []
    first_done, scores = None, []
    for built in training:
        steps = built.steps or 0
        if first_done is None and training.is_done(built):
            first_done, scores = built, [scorer.score([built])[0] for scorer in scorers]
            points.append(_Point(steps, [each["run"]["gap"] for each in scores]))
            continue
        answers = fixed_answers(built, scorers[0].scenario)
        if _is_due(steps, points, training.budget):
            gaps = [scorer.rough_gaps([built.policy], built.context)[0] for scorer in scorers]
            points.append(_Point(steps, gaps))
    if built is not first_done:
        if fixed_answers(built, scorers[0].scenario) != answers:
            training.warnings.append(
                f"the policy went on changing after its last yield, at {steps:,} steps, and is "
                "scored as it ended; yield once more at the end"
            )
        scores = [scorer.score([built])[0] for scorer in scorers]
    earlier = {point.steps: point.gaps for point in points if point.steps < steps}
    for index, run in enumerate(each["run"] for each in scores):
        if earlier:
            run["curve"] = {"steps": list(earlier), "gaps": [g[index] for g in earlier.values()]}
        if training.warnings:
            run["warnings"] = [*run.get("warnings", []), *training.warnings]
    return built, scores


def _is_due(steps: int, points: Sequence[_Point], budget: int | None) -> bool:
    """Whether a checkpoint becomes a point. However many are yielded, the points stay few.

    The first half of `CURVE_POINTS` are taken as they come. The others are spread evenly over a
    logarithmic axis, up to the budget: with r of them left, the next is due at
    last · (budget / last)^(1 / (r + 1)). Without a budget to aim at, all `CURVE_POINTS` are taken
    as they come, and then one each time that the steps have doubled.
    """
    if len(points) < CURVE_POINTS // 2:
        return True
    last, left = points[-1].steps, CURVE_POINTS - len(points)
    if budget is None or not 0 < last < budget:
        return left > 0 or steps >= 2 * last > 0
    return left > 0 and steps >= last * (budget / last) ** (1 / (left + 1))
