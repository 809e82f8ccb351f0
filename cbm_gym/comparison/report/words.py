"""The report's explanations. Every number in them comes from the results."""

import math

from cbm_gym.comparison.report import tables
from cbm_gym.comparison.report.tables import Record
from cbm_gym.model.action_sets import ACTION_SETS
from cbm_gym.model.processes import PROCESSES
from cbm_gym.simulation.estimates import disagree
from cbm_gym.support.formatting import percent, percent_with_error, with_error

GAP = (
    "A policy's cost is its expected discounted cost from a new system over an infinite horizon, "
    "inspections included. Its gap is how much more it costs than the reference. All policies "
    "face the same random increments and repairs, from streams kept apart from training, "
    "and ± is the half-width of a 95% interval."
)
ESTIMATORS = {
    "regret": (
        "Against an exact solution, the excess cost is measured as regret: at every inspection, "
        "what the chosen action costs more than the best one, by the solver's action values, "
        "discounted and summed. Its mean is the excess, and it is far less noisy than a mean of "
        "costs. It inherits the solver's error, so the plain mean stands beside it as a check."
    ),
    "paired": (
        "Without the optimal action values, the excess cost is the difference between the "
        "policy's costs and the reference policy's, episode by episode. Control variates of "
        "mean zero take out much of its noise. The plain mean does without both. Under a "
        "noisy gauge, regrets against the exact-sight solution take the place of costs, where "
        "there is such a solution."
    ),
}
SEEDS = (
    "With several training seeds, a row is their interquartile mean: the mean of the middle half. "
    "Its interval is Student's for a trimmed mean, and covers the seeds and the episodes, so it "
    "is wide when the seeds are few. Pictures show the median seed."
)
IMPROVEMENT = (
    "“A beats B” is the probability that one training run of A costs less than one of B on the "
    "same scenario. Its interval is a binomial one, which errs on the wide side."
)
SUMMARY = (
    "The interquartile mean is the mean of the middle half of a policy's runs, with scenarios "
    "weighing equally. Its 95% interval covers the episodes, and the seeds where there are "
    "several, but not the choice of scenarios. A run that failed or was left out counts as worse "
    "than any. Training is the mean of one run, in processor time."
)


def system(scenario: Record) -> str:
    table = scenario["scenario"]
    families = dict.fromkeys(
        PROCESSES[part["process"]["family"]].label for part in table["components"]
    )
    copula = table["copula"]["family"]
    name = copula if copula in ("t", "normal", "vine") else copula.capitalize()
    dependence = "independently" if copula == "independence" else f"under a {name} copula"
    seen = "noisy readings of the levels" if tables.is_noisy(scenario) else "the levels"
    crew = f" A crew can maintain at most {table['crew']} at once." if table.get("crew") else ""
    return (
        f"The components of this {table['k']}-out-of-{scenario['n']} system wear "
        f"by {listed(list(families))} processes, {dependence}. Every {table['interval']:g} time "
        f"units a policy sees {seen} and chooses "
        f"{ACTION_SETS[table['actions']].description}.{crew}"
    )


def reference(record: Record) -> str:
    cost = with_error(record["cost"], record["error"])
    if record["exact"]:
        return f"The reference is the exact optimum of the continuous model, {cost}."
    return (
        f"The optimum is not known. The reference is the best-known policy, which costs {cost}, "
        f"and a lower bound says that no policy costs less than "
        f"{tables.lower_bound_text(record)}. "
        "A negative gap beats the best-known policy. “True gap at most” is the gap to the bound, "
        "whose argument and confidence are under Method."
    )


def gauge(scenario: Record) -> list[str]:
    """Under noise, what the gauge costs and what memory is worth."""
    known, found = scenario["reference"], []
    if (sight := known.get("exact_sight")) and sight["lower_bound"] > 0:
        # Neither optimum is known, so each end takes the far end of the other's range.
        least = max(0, known["lower_bound"] / (sight["cost"] + sight["error"]) - 1)
        most = (known["cost"] + known["error"]) / sight["lower_bound"] - 1
        found.append(
            f"The gauge adds between {math.floor(1000 * least) / 10:.1f}% and "
            f"{tables.rounded_up(most)}% to the optimal cost. With exact sight, the "
            f"{'optimum' if sight['exact'] else 'best-known policy'} costs "
            f"{with_error(sight['cost'], sight['error'])}."
        )
    for policy in scenario["policies"]:
        if policy["builtin"] and policy["name"] == "memoryless" and policy["gap"] is not None:
            found.append(
                f"Memory is worth {percent_with_error(policy['gap'], policy['gap_error'])}: that "
                "is how much more the best policy found on the latest readings alone costs than "
                "the reference, which filters them."
            )
    return found


def paper_difference(scenario: Record, paper: Record) -> str:
    grid, known = paper["paper_grid"], scenario["reference"]
    value = f"On the paper's grid this system's value is {with_error(grid['cost'], grid['error'])}"
    cause = (
        f"The grid has {grid['cells']} steps per component and rounds each level to the nearest, "
        "so a working component within half a step of its threshold counts as failed. Components "
        "fail too early on that grid, and its value pays for failures that do not happen."
    )
    if not known["exact"] or not known["cost"]:
        return f"{value}. {cause}"
    excess = grid["cost"] / known["cost"] - 1
    side = "above" if excess >= 0 else "below"
    moral = (
        " So a gap measured against the table would flatter every agent, and be negative for a "
        "good one."
        if excess > 0
        else " Here the rounding of the other levels outweighs that."
    )
    return (
        f"{value}, {percent(abs(excess))} {side} the true optimum. {cause}{moral} The paper's "
        f"policy, run on the continuous model, has a gap of {percent(paper['gap'])}."
    )


def doubts(scenario: Record) -> list[str]:
    """What scoring warned of, and estimates that differ more than sampling does once in 1,000."""
    warned = dict.fromkeys(
        f"{policy['label']} on {scenario['name']}: {warning}"
        for policy in scenario["policies"]
        for run in policy["runs"]
        for warning in run.get("warnings", ())
    )
    return [*warned] + [
        f"The two estimates of {policy['label']}'s cost on {scenario['name']} disagree by more "
        "than their errors explain. The plain one does not depend on the reference; "
        "trust it first."
        for policy in scenario["policies"]
        if disagree(
            policy["cost"], policy["cost_error"], policy["plain_cost"], policy["plain_cost_error"]
        )
    ]


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
