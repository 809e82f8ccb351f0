"""The report's explanations. Every number in them comes from the results."""

import math

from cbm_gym.comparison.records import Results, Row, ScenarioRecord, gap_of, is_reference
from cbm_gym.comparison.report import tables
from cbm_gym.comparison.report.tracks import full_label, labels_of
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
    "plain": (
        "A published run whose reference has been withdrawn is given by the plain mean of its "
        "costs."
    ),
    "paired": (
        "Without the optimal action values, the excess cost is the difference between the "
        "policy's costs and the reference policy's, episode by episode. Control variates of "
        "mean zero take out much of its noise. The plain mean does without both. Under a "
        "noisy gauge, regrets against the fully observed system's solution take the place of "
        "costs, where there is one."
    ),
}
SEEDS = (
    "With several training seeds, a row is their interquartile mean: the mean of the middle half. "
    "Its interval is Student's for a trimmed mean, and covers the seeds and the episodes, so it "
    "is wide when the seeds are few. Pictures show the median seed."
)
IMPROVEMENT = (
    "“A beats B” is the probability that one training run of A costs less than one of B on the "
    "same scenario. Its interval is a binomial one, in which each seed on each scenario is a "
    "trial. A zero-shot method has only one trial for each seed."
)
TRACKS = (
    "A model-free method sees only the environment's observations and rewards. An informed one "
    "may also use the model: its costs, its structure or its draws. Rank methods within a track, "
    "and zero-shot methods within a context."
)
ZERO_SHOT = (
    "A zero-shot policy is one policy for every system, and was not trained on these. With the "
    "context “full” it is shown a description of the whole system. With “structure” it must learn "
    "the wear and the repairs while it acts. The gap with “structure” is still to the optimum of "
    "a controller that knows them, so it cannot reach 0."
)
DIFFERENCES = (
    "A difference is the first policy's gap less the other's, in percentage points. Its 95% "
    "interval covers the episodes, and the seeds of a method that has several. With one seed it "
    "compares two trained policies, and not two methods. A scenario that a policy lacks counts "
    "as worse than any."
)
PUBLISHED = (
    "Published rows are the leaderboard's stored runs. They were scored on episodes of their own, "
    "and their gaps are restated against this report's reference. They have no pictures of "
    "behaviour."
)
BOUND = (
    "A gap whose whole interval is negative beats the best-known policy. “True gap at most” is the "
    "gap to the lower bound, whose argument and confidence are under Method."
)
SUMMARY = (
    "The interquartile mean is the mean of the middle half of a policy's runs, with scenarios "
    "weighing equally. Its 95% interval covers the episodes, and the seeds where there are "
    "several, but not the choice of scenarios. A run that failed or was left out counts as worse "
    "than any. Training is the mean of one run, in processor time."
)


def observed(scenario: ScenarioRecord) -> str:
    """What a policy sees. Where the reference has beliefs, the levels are hidden."""
    return "readings" if "beliefs" in scenario["reference"]["views"] else "levels"


def system(scenario: ScenarioRecord) -> str:
    table = scenario["scenario"]
    families = dict.fromkeys(
        PROCESSES[part["process"]["family"]].label for part in table["components"]
    )
    copula = table["copula"]["family"]
    name = copula if copula in ("t", "normal", "vine") else copula.capitalize()
    dependence = "independently" if copula == "independence" else f"under a {name} copula"
    seen = {"readings": "noisy readings of the levels", "levels": "the levels"}[observed(scenario)]
    crew = f" A crew can maintain at most {table['crew']} at once." if table.get("crew") else ""
    return (
        f"The components of this {table['k']}-out-of-{scenario['n']} system wear "
        f"by {listed(list(families))} processes, {dependence}. Every {table['interval']:g} time "
        f"units a policy sees {seen} and chooses "
        f"{ACTION_SETS[table['actions']].description}.{crew}"
    )


def gauge(scenario: ScenarioRecord) -> list[str]:
    """Under noise, what the gauge costs and what memory is worth."""
    known, found = scenario["reference"], []
    if (sight := known.get("exact_sight")) and sight["lower_bound"] > 0:
        # Neither optimum is known, so each end takes the far end of the other's range.
        least = max(0, known["lower_bound"] / (sight["cost"] + sight["error"]) - 1)
        most = (known["cost"] + known["error"]) / sight["lower_bound"] - 1
        found.append(
            f"The gauge adds between {math.floor(1000 * least) / 10:.1f}% and "
            f"{tables.rounded_up(most)}% to the optimal cost. Fully observed, the "
            f"{'optimum' if sight['exact'] else 'best-known policy'} costs "
            f"{with_error(sight['cost'], sight['error'])}."
        )
    for policy in scenario["policies"]:
        if policy["builtin"] and policy["name"] == "memoryless" and policy["gap"] is not None:
            found.append(
                f"Memory is worth {percent_with_error(*gap_of(policy))}: that "
                "is how much more the best policy found on the latest readings alone costs than "
                "the reference, which filters them."
            )
    return found


def paper_difference(scenario: ScenarioRecord, paper: Row) -> str:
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
        f"policy, run on the continuous model, has a gap of {percent(gap_of(paper)[0])}."
    )


def doubts(scenario: ScenarioRecord) -> list[str]:
    """Contradictions, what scoring warned of, and estimates that disagree."""
    name, rows = scenario["name"], scenario["policies"]
    warned = dict.fromkeys(
        f"{row['label']} on {name}: {warning}"
        for row in rows
        for run in row["runs"]
        for warning in run.get("warnings", ())
    )
    disagreeing = [
        f"The two estimates of {row['label']}'s cost on {name} disagree by more than their errors "
        "explain. The plain one does not depend on the reference; trust it first."
        for row in rows
        if disagree(row["cost"], row["cost_error"], row["plain_cost"], row["plain_cost_error"])
    ]
    return [*_contradictions(scenario), *warned, *disagreeing]


def _contradictions(scenario: ScenarioRecord) -> list[str]:
    """No cost can lie below the lower bound, be it the reference's own or another policy's."""
    known = scenario["reference"]
    own = [known["contradiction"]] if "contradiction" in known else []
    return [text[0].upper() + text[1:] for text in own] + [
        f"Contradiction on {scenario['name']}: the lower bound, {tables.lower_bound_text(known)}, "
        f"is above the measured cost of {row['label']}, "
        f"{with_error(row['cost'], row['cost_error'])}. One of the two is wrong."
        for row in scenario["policies"]
        if row["cost"] + row["cost_error"] < known["lower_bound"]
        and not is_reference(row, scenario)
    ]


def scored_with(results: Results) -> list[str]:
    """For each policy that had any, what stood between it and the simulator."""
    places: dict[tuple[str, str], list[str]] = {}
    for scenario in results["scenarios"]:
        for row in scenario["policies"]:
            for text in dict.fromkeys(run.get("scored_with", "") for run in row["runs"]):
                places.setdefault((full_label(row), text), []).append(scenario["name"])
    return [
        f"{label} was scored{_where(names, results)} with {text}."
        for (label, text), names in places.items()
        if text
    ]


def left_out(results: Results) -> list[str]:
    """Why policies lack rows, with one sentence for each reason."""
    labels = labels_of(results)
    places: dict[tuple[str, str], list[str]] = {}
    for scenario in results["scenarios"]:
        for each in scenario["skipped"]:
            label = labels.get(each["name"], each["name"])
            places.setdefault((label, each["reason"].rstrip(".")), []).append(scenario["name"])
    alike: dict[tuple[str, str], list[str]] = {}
    for (label, reason), names in places.items():
        alike.setdefault((_where(names, results), reason), []).append(label)
    return [
        f"{listed(names)} {'is' if len(names) == 1 else 'are'} left out{where}: {reason}."
        for (where, reason), names in alike.items()
    ]


def _where(names: list[str], results: Results) -> str:
    return "" if len(names) == len(results["scenarios"]) else f" on {listed(names)}"


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
