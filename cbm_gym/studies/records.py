"""The types of a run's `results.json`."""

from typing import Literal, NotRequired, TypedDict

Method = Literal["paper", "continuous"]
Part = Literal[Method, "samples"]  # of a case, each from one task
METHODS: tuple[Method, ...] = ("paper", "continuous")
ScenarioTable = dict[str, object]  # as `Scenario.to_dict` gives it


class Sweep(TypedDict):
    """One case under one method: the best interval's figures, and then every interval's."""

    cells: int
    paths: int | None
    interval: float
    tied: list[float]
    cost: float
    error: float
    parts: dict[str, float]
    intervals: list[float]
    costs: list[float]
    errors: list[float]
    difference_errors: list[float]
    inspection: list[float]
    # At the nodes of a table, for up to three components.
    policy: NotRequired[list[int]]
    unsure: NotRequired[list[int]]
    value: NotRequired[list[float]]
    shape: NotRequired[dict[str, list[float]]]  # each measure with its error
    # For each interval, at the paper's sample size.
    noise: NotRequired[list[float | None]]
    best_interval_shares: NotRequired[list[float]]


class Samples(TypedDict):
    """Draws of a two-component case, and the dependence in them."""

    substep_tau: float
    inspection_tau: list[float]  # with its error
    increments: list[list[float]]
    levels: list[list[float]]
    paths: list[list[float]]


class CaseRecord(TypedDict):
    scenario: ScenarioTable
    paper: NotRequired[Sweep]
    continuous: NotRequired[Sweep]
    samples: NotRequired[Samples]


class StudyRecord(TypedDict):
    title: str
    from_paper: bool
    cases: dict[str, CaseRecord]


class ClaimRecord(TypedDict):
    section: str
    claim: str
    verdict: str
    measure: str
    evidence: str
    continuous_verdict: str
    continuous_evidence: str
    share_of_paper_runs: float | None


class Failure(TypedDict):
    study: str
    case: str
    error: str


class Results(TypedDict):
    kind: str
    format: int
    seed: int
    versions: dict[str, str]
    processor_seconds: float
    claims: list[ClaimRecord]
    failures: list[Failure]
    studies: dict[str, StudyRecord]
