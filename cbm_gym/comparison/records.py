"""The contents of results.json, as types. `docs/reference/compare.md` explains each key.

A key that is not required is absent where it has nothing to say, or in an older release's file.
Gaps are fractions, and an error is the half-width of a 95% interval.
"""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, NotRequired, TypedDict, TypeVar, cast

from msgspec import Meta

from cbm_gym.agents.algorithms import Track
from cbm_gym.model.context import Context

Key = TypeVar("Key")
Value = TypeVar("Value")


class Score(TypedDict):
    """The figures of an `Evaluation`."""

    cost: float
    cost_error: float
    gap: float | None
    gap_error: float | None
    gap_at_most: float | None
    plain_cost: float
    plain_cost_error: float
    cost_parts: dict[str, float]
    scored_with: NotRequired[str]


class Curve(TypedDict):
    """The checkpoints before the last one, which is the run itself."""

    steps: list[int]
    gaps: list[float | None]


class RunRecord(Score):
    """One policy with one seed."""

    seed: int | None
    command: NotRequired[str]
    steps: NotRequired[int]
    curve: NotRequired[Curve]
    warnings: NotRequired[list[str]]


class Training(TypedDict):
    """What one run took. In a row it is the mean over the seeds."""

    steps: int | None
    cpu_seconds: float | None
    seeds: list[int | None]


class ActionMap(TypedDict):
    third: float | None
    rows: list[str]
    shocks: NotRequired[list[int]]  # the threshold of each axis that counts whole shocks, or 0


class CountMaps(TypedDict):
    """A line for each number failed, with an entry for each number one shock from failing."""

    share: list[str]  # of the inspections of a working system
    maintained: list[str]  # the mean number
    loss: NotRequired[list[str]]


class Timeline(TypedDict):
    stride: int
    levels: list[str]
    maintained: list[str]


class Response(TypedDict):
    level: float
    near_failure: list[int]
    maintained: list[float]
    share: list[float]
    crew_full: NotRequired[list[float]]


class BeliefTrace(TypedDict):
    """Each line holds one number for each inspection."""

    component: int
    level: str
    reading: str
    mean: str
    low: str
    high: str
    maintained: str


class Beliefs(TypedDict):
    probability: float
    components: list[BeliefTrace]


class Views(TypedDict, total=False):
    """The data of a policy's pictures, as `views.py` makes them."""

    maps: list[ActionMap]
    timeline: Timeline
    loss: list[str]
    counts: CountMaps
    response: Response
    beliefs: Beliefs


class PaperGrid(TypedDict):
    cost: float
    error: float
    cells: int


class About(TypedDict, total=False):
    """What a row says of its policy, beside the scores."""

    track: Track | None
    context: Context  # only on a zero-shot policy
    description: str
    settings: dict[str, object]
    arguments: dict[str, object]  # those settings that were typed after a user's function
    paper_grid: PaperGrid
    training: Training
    estimator: str
    views: Views
    published: bool


class Row(Score, About):
    """One policy on one scenario. With several runs, its figures are interquartile means."""

    name: str
    label: str
    builtin: bool  # a rule or a reference's policy, and not an agent or a user's policy
    source: NotRequired[str]  # what made the policy, in words that no scenario changes
    pictured_seed: int | None
    runs: Annotated[list[RunRecord], Meta(min_length=1)]
    gap_interval: NotRequired[list[float] | None]


class Range(TypedDict):
    """Where the optimum lies."""

    cost: float
    error: float
    exact: bool
    lower_bound: float
    method: str


class ReferenceRecord(Range):
    views: Views
    exact_sight: NotRequired[Range]
    contradiction: NotRequired[str]  # between the lower bound and the cost


class Skipped(TypedDict):
    name: str
    reason: str


class Failure(TypedDict):
    name: str
    seed: int | None
    error: str
    traceback: str


class Estimate(TypedDict):
    """A statistic and the ends of its 95% interval."""

    value: float
    low: float
    high: float


class MeanOverSeeds(Estimate):
    name: str
    label: str
    runs: int


class ChanceOfBeating(Estimate):
    name: str
    rival: str


class Difference(Estimate):
    """The gap of the policy named `first` less that of `second`."""

    first: str
    second: str


class OverSeeds(TypedDict):
    interquartile_means: list[MeanOverSeeds]
    chances_of_beating: list[ChanceOfBeating]


class ScenarioRecord(TypedDict):
    name: str
    fingerprint: str
    n: int
    episodes: int
    scenario: dict[str, Any]  # the tables of its file
    reference: ReferenceRecord
    policies: list[Row]
    skipped: list[Skipped]
    failures: list[Failure]
    over_seeds: OverSeeds | None
    differences: NotRequired[list[Difference]]


class WorstCase(TypedDict):
    scenario: str
    gap: float
    gap_error: float


class Profile(TypedDict):
    gaps: list[float]
    shares: list[float]


class Summary(TypedDict):
    """One policy over all scenarios."""

    name: str
    label: str
    scenarios: int
    missing: list[str]
    runs: int
    seeds: int
    interquartile_mean: Estimate | None
    worst: WorstCase | None
    profile: Profile
    training: Training | None


class Arguments(TypedDict):
    """What `compare` was asked for. Merged results list each part's under `merged`."""

    scenarios: list[str]
    policies: list[str] | None
    from_names: bool  # whether a command line could hold all of it
    seed: int
    seeds: int
    steps: int | None
    episodes: int | None
    pretrained: bool
    suite: NotRequired[str | None]
    published: NotRequired[bool]
    zero_shot: NotRequired[Context | None]
    merged: NotRequired[list["Arguments"]]


class Work(TypedDict):
    """Apart from the results, which are the same however and wherever they were run."""

    runs: int
    reused: int
    unchecked: NotRequired[int]  # reused runs of a user's code that was too slow to call again
    failed: int
    cpu_seconds: float


class Results(TypedDict):
    """The whole of results.json."""

    kind: str
    format: int
    settings: Arguments
    versions: dict[str, str]
    work: Work
    summary: NotRequired[list[Summary] | None]
    differences: NotRequired[list[Difference]]
    overall: OverSeeds | None
    scenarios: Annotated[list[ScenarioRecord], Meta(min_length=1)]


def grouped(pairs: Iterable[tuple[Key, Value]]) -> dict[Key, list[Value]]:
    """The values that come with each key, all in the order in which they come."""
    groups: dict[Key, list[Value]] = {}
    for key, value in pairs:
        groups.setdefault(key, []).append(value)
    return groups


def all_rows(results: Results) -> list[Row]:
    return [row for scenario in results["scenarios"] for row in scenario["policies"]]


def rows_by_name(scenarios: Iterable[ScenarioRecord]) -> dict[str, list[Row]]:
    """Each policy's rows, from the scenarios on which it has a gap."""
    return grouped((row["name"], row) for each in scenarios for row in rows_with_gaps(each))


def score_of(figures: Mapping[str, object]) -> Score:
    """The entries of a run, or the fields of an `Evaluation`, that make up a `Score`."""
    return cast(Score, {key: figures[key] for key in Score.__annotations__ if key in figures})


def is_reference(row: Row, scenario: ScenarioRecord) -> bool:
    """Whether the row is the policy that the others are measured against."""
    own = "optimal" if scenario["reference"]["exact"] else "best_known"
    return row["builtin"] and row["name"] == own


def gap_of(score: Score) -> tuple[float, float]:
    """The gap and its error, of a score that is known to have them."""
    assert score["gap"] is not None and score["gap_error"] is not None
    return score["gap"], score["gap_error"]


def rows_with_gaps(scenario: ScenarioRecord) -> list[Row]:
    """A reference that costs nothing leaves a dearer policy without a gap."""
    rows = scenario["policies"]
    return [row for row in rows if all(each["gap"] is not None for each in [row, *row["runs"]])]


def qualified(name: str, context: Context | None) -> str:
    """A name that tells a zero-shot agent from its namesake that was trained on each system."""
    return f"{name} (zero-shot, {context})" if context else f"{name} (per system)"
