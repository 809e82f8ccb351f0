"""Solve on counts, split the cost, and measure what the period's description is worth."""

import numpy as np

from cbm_gym.baselines.exact.counts import sizing
from cbm_gym.baselines.exact.counts.bellman import CountProblem
from cbm_gym.baselines.exact.counts.growth import Moves
from cbm_gym.baselines.exact.counts.period import Description, describe_period, descriptions
from cbm_gym.baselines.exact.counts.solution import CountsSolution, stored_table
from cbm_gym.baselines.exact.solution import split_cost
from cbm_gym.model.costs import inspections_cost
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.progress import progress as progress_bar

TOLERANCE = 2e-5
_VISITS_TOLERANCE = 3e-3


def solve_counts(scenario: Scenario, seed: int, max_sweeps: int, progress: bool) -> CountsSolution:
    """The optimum where all wear is in whole shocks. `seed` chooses the dependence's mixture."""
    sizing.check_fits(scenario)
    rng = np.random.default_rng(seed)
    with progress_bar(description="solving on counts", unit="sweep", enabled=progress) as bar:
        decisions = sizing.decisions_for(scenario)
        moves = Moves(decisions.states)
        components = [group.component for group in decisions.states.groups]

        def described(description: Description) -> CountProblem:
            period = describe_period(scenario, components, description, rng)
            return CountProblem(decisions, moves, period, bar.update)

        first, *checks = descriptions(scenario)
        problem = described(first)
        solved = problem.solve(TOLERANCE, max_sweeps)
        bar.set_description("checking the solve", refresh=False)
        choices = decisions.choose(solved.table)
        visits = problem.visits(solved, choices, _VISITS_TOLERANCE, max_sweeps)
        greedy = solved.table, choices, visits
        usual = problem.policy_cost(*greedy)
        closer = [described(check).policy_cost(*greedy) for check in checks]
        failures = scenario.discount * visits.maintained @ problem.failure_probability()

    upkeep, inspections = max(float(np.mean(closer)), 0.0), inspections_cost(scenario)
    errors = {
        "period": abs(upkeep - usual) + float(np.ptp(closer)),
        "iteration": solved.bound + abs(usual - solved.cost),
    }
    preventive = problem.preventive_cost(*greedy)
    downtime = visits.maintained @ problem.downtime
    parts, failures = split_cost(scenario, upkeep, preventive, failures, downtime)
    quantum, table = stored_table(scenario, solved.table, upkeep)
    return CountsSolution(
        scenario=scenario,
        method="continuous",
        cost=inspections + upkeep,
        error=sum(errors.values()),
        converged=solved.converged,
        cells=int(scenario.thresholds.max()),
        error_parts=errors,
        parts=parts,
        failures=failures,
        quantum=quantum,
        table=table,
    )
