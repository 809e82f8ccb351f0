"""Score policies on the continuous model, against the optimum or the best policy known.

Against an optimum, the excess cost is the discounted sum of regrets: the performance difference
lemma (Kakade and Langford, 2002). Otherwise it is a difference under common random numbers, with
control variates (Owen, Monte Carlo theory, methods and examples, sections 8.6 and 8.9).
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from cbm_gym import baselines
from cbm_gym.baselines.exact.solution import check_has_optimum
from cbm_gym.evaluation.policies import AdaptedPolicy, as_policy
from cbm_gym.evaluation.result import Estimator, Evaluation
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.simulation.batches import evaluation_stream
from cbm_gym.simulation.estimator import Run, Visit, simulate
from cbm_gym.simulation.risk import charges_risk
from cbm_gym.simulation.schedule import mean_length, run_length
from cbm_gym.simulation.totals import Interval, Totals
from cbm_gym.support.checks import whole
from cbm_gym.support.files import PathLike
from cbm_gym.support.formatting import with_error

if TYPE_CHECKING:
    from cbm_gym.baselines import Reference, Solution

MOST_EPISODES = 10_000_000
# Work is counted in sub-steps of one component, never in seconds, so results repeat anywhere.
_DEFAULT_WORK, _PAIRED_WORK = 4e9, 9e8
_WORK_PER_DECISION = 600
_FEWEST_DEFAULT, _MOST_DEFAULT = 64, 16_384
# A reference's policy, or an action value past three components, costs several periods' simulation,
# and the estimators that use them need fewer episodes.
_MOST_DEAR = 4_096
_MOST_STEPPED_SINGLY = 2_048  # where each episode has Python wrappers of its own

Simulate = Callable[..., list[Totals]]
Scores = Sequence[tuple[Totals, Interval | None]]  # each with its excess over the reference


def evaluate_all(
    policies: Sequence[Any],
    scenario: Scenario | PathLike,
    seed: int = 0,
    *,
    episodes: int | None = None,
    reference: Reference | Solution | Literal[False] | None = None,
    progress: bool = False,
    watchers: Sequence[Callable[[Visit], None]] | None = None,
) -> list[Evaluation]:
    """What `evaluate` gives for each policy, sooner. Its watcher sees each of its inspections."""
    scenario, seed = load(scenario), whole("seed", seed)
    episodes = None if episodes is None else checked_episodes(episodes)
    policies = [as_policy(policy, scenario) for policy in policies]
    run_length(scenario)  # refuses endless episodes before any work is spent on a reference
    known = _usable_reference(reference, scenario)
    estimator = estimator_for(known)
    if episodes is None:
        episodes = default_episodes(scenario, estimator)
        if any(policy.stepped_singly for policy in policies):
            episodes = min(episodes, _MOST_STEPPED_SINGLY)

    stream = evaluation_stream(seed)
    run_all = partial(simulate, scenario=scenario, stream=stream, episodes=episodes, show=progress)
    runs = [
        _run_of(policy, known)._replace(watch=watchers[index] if watchers else None)
        for index, policy in enumerate(policies)
    ]
    if known is None:
        scores = _score_plainly(run_all, runs)
    elif estimator == "regret":
        scores = _score_by_regret(run_all, runs)
    else:
        scores = _score_in_pairs(run_all, runs, known, policies)
    evaluations = []
    for policy, (totals, excess) in zip(policies, scores, strict=True):
        if known and policy.is_just(known.policy):
            excess = Interval(0.0, 0.0)
        evaluations.append(_evaluation(totals, known, excess, seed, policy.scored_with))
    return evaluations


def checked_episodes(episodes: int) -> int:
    return whole("episodes", episodes, at_least=2, at_most=MOST_EPISODES)


def estimator_for(known: Reference | Solution | None) -> Estimator:
    if known is None:
        return "plain"
    return "regret" if _reliable_solution(known) else "paired"


def default_episodes(scenario: Scenario, estimator: Estimator = "plain") -> int:
    """As many episodes as a fixed amount of work pays for."""
    work = mean_length(scenario) * (scenario.n * len(scenario.substep_lengths) + _WORK_PER_DECISION)
    # Regret on whole shocks is exact in every state, and most periods have none.
    sparing = estimator == "paired" or (estimator == "regret" and scenario.has_shocks)
    affordable = int((_PAIRED_WORK if sparing else _DEFAULT_WORK) / work)
    dear = estimator == "paired" or (estimator == "regret" and scenario.n > 3)
    return min(max(affordable, _FEWEST_DEFAULT), _MOST_DEAR if dear else _MOST_DEFAULT)


def _score_plainly(run_all: Simulate, runs: Sequence[Run]) -> Scores:
    return [(totals, None) for totals in run_all(runs)]


def _score_by_regret(run_all: Simulate, runs: Sequence[Run]) -> Scores:
    """The excess over the optimum is E Σ γ^t (Q*(y_t, a_t) − V*(y_t))."""
    return [(totals, totals.regret_over()) for totals in run_all(runs)]


def _score_in_pairs(
    run_all: Simulate,
    runs: Sequence[Run],
    known: Reference | Solution,
    policies: Sequence[AdaptedPolicy],
) -> Scores:
    """The excess is the difference from the reference's policy on the same episodes.

    Where the fully observed system is solved, that is the difference of the two policies' regrets.
    """
    # The reference's policy runs last, unless it is among those that are scored.
    index = next((at for at, each in enumerate(policies) if each.is_just(known.policy)), len(runs))
    baseline_run = _run_of(as_policy(known.policy, policies[0].scenario), known)
    by_regret = baseline_run.solution is not None
    totals = run_all(runs if index < len(runs) else [*runs, baseline_run], controls=not by_regret)
    excess = Totals.regret_over if by_regret else Totals.excess_over
    return [(own, excess(own, totals[index])) for own in totals[: len(runs)]]


def _run_of(policy: AdaptedPolicy, known: Reference | Solution | None) -> Run:
    if isinstance(known, baselines.Reference):
        known = known.exact_sight or known
    return Run(policy, _reliable_solution(known), player=policy.play if policy.memory else None)


def _reliable_solution(known: Reference | Solution | None) -> Solution | None:
    """The solution to measure regret against, if there is one."""
    solution = known.solution if isinstance(known, baselines.Reference) else known
    if solution is None or not solution.reliable_regret:
        return None
    # A dear failure's risk rises too steeply for a grid to price the states of another policy.
    return None if charges_risk(solution.scenario) else solution


def _usable_reference(reference: object, scenario: Scenario) -> Reference | Solution | None:
    if reference is False:
        return None
    known = baselines.reference(scenario) if reference is None else reference
    if not isinstance(known, baselines.Solution | baselines.Reference):
        raise ValueError(
            f"reference must be a Reference, a Solution, None or False, not {reference!r}"
        )
    if isinstance(known, baselines.Solution) or known.exact:
        check_has_optimum(scenario)
    if known.scenario.fingerprint != scenario.fingerprint:
        fields = scenario.differences(known.scenario)
        raise ValueError(
            f"reference belongs to another scenario, which differs in {', '.join(fields)}; "
            "it must come from solve() or reference() of the scenario being scored"
        )
    if isinstance(known, baselines.Solution) and (known.method == "paper" or not known.converged):
        on_grid = "is on the paper's grid, which overstates the cost"
        fault = on_grid if known.converged else "has not converged"
        warnings.warn(f"no gap is reported: the reference solve {fault}", stacklevel=4)
        return None
    return known


def _evaluation(
    totals: Totals,
    known: Reference | Solution | None,
    excess: Interval | None,
    seed: int,
    scored_with: str,
) -> Evaluation:
    cost, cost_error = plain = totals.plain_cost()
    gap = gap_error = gap_at_most = None
    if known and excess:
        cost, cost_error = known.cost + excess.mean, known.error + excess.error
        if known.cost > 0:
            gap, gap_error = excess.mean / known.cost, excess.error / known.cost
        elif excess.mean == 0:  # free like the reference; any more is no finite fraction of it
            gap = gap_error = 0.0
        if isinstance(known, baselines.Reference) and not known.exact and known.lower_bound:
            gap_at_most = (cost + cost_error) / known.lower_bound - 1
            if cost + cost_error < known.lower_bound:
                warnings.warn(
                    f"contradiction: the cost, {with_error(cost, cost_error)}, is below the lower "
                    f"bound of {known.lower_bound:.6g}, so one of the two is wrong",
                    stacklevel=4,
                )
    return Evaluation(
        cost=cost,
        cost_error=cost_error,
        gap=gap,
        gap_error=gap_error,
        plain_cost=plain.mean,
        plain_cost_error=plain.error,
        cost_parts={name: part.mean for name, part in totals.parts.items()},
        gap_at_most=gap_at_most,
        estimator=estimator_for(known),
        episodes=len(totals.regret.deviations),
        seed=seed,
        scored_with=scored_with,
    )
