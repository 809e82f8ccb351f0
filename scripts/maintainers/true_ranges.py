"""Where the optimum is known: how far from it both ends of a range lie, found without it."""

from collections.abc import Sequence

from cbm_gym.baselines import reference, store
from cbm_gym.baselines.references import BOUND
from cbm_gym.comparison.records import ScenarioRecord, gap_of
from cbm_gym.comparison.report.tables import gap_with_error, rounded_up
from cbm_gym.model.presets import PRESETS
from cbm_gym.support.formatting import markdown_table, with_error

# For each preset with both an optimum and a bound, the most alike that has only a range.
_MOST_ALIKE = {
    "poisson-16oo20": "16oo20",
    "poisson-40oo50": "40oo50",
    "poisson-80oo100": "80oo100",
    "poisson-gumbel-40oo50": "mixed-40oo50",
    "poisson-mixed-16oo20": "crew-40oo50",
    "8oo10": None,
    "crew-8oo10": None,
}
_HEADER = (
    *("Preset", "Optimum", "Best known, above it (%)", "Lower bound, below it (%)", "Range (%)"),
    *("Most alike without an optimum", "Its range (%)"),
)


def shipped_bound(name: str) -> float:
    """A preset's lower bound, which its reference leaves out where there is an optimum."""
    record = store.read(store.SHIPPED / name, BOUND, PRESETS[name])
    if record is None:
        raise ValueError(f"{name} ships no bound; run scripts/maintainers/ship_references.py")
    return record.content["value"]


def table(scenarios: Sequence[ScenarioRecord]) -> str:
    """From scored presets, among whose policies is `best_known`."""
    scored = {scenario["name"]: scenario for scenario in scenarios}
    rows = [_row(scored[name], alike) for name, alike in _MOST_ALIKE.items() if name in scored]
    return markdown_table([_HEADER, *rows], (0, 5))


def _row(scenario: ScenarioRecord, alike: str | None) -> list[str]:
    name, optimum = scenario["name"], scenario["reference"]["cost"]
    [best] = (row for row in scenario["policies"] if row["name"] == "best_known")
    bound = shipped_bound(name)
    beside = ["–", "–"]
    if alike:
        known = reference(alike)
        beside = [f"`{alike}`", rounded_up(known.cost / known.lower_bound - 1)]
    return [
        f"`{name}`",
        with_error(optimum, scenario["reference"]["error"]),
        gap_with_error(best),
        rounded_up(1 - bound / optimum),
        rounded_up(optimum * (1 + gap_of(best)[0]) / bound - 1),
        *beside,
    ]
