"""Give every claim its verdict from the results."""

from collections.abc import Mapping, Sequence

import numpy as np

from cbm_gym.studies.claims import base_systems, degradation, dependence, maintenance
from cbm_gym.studies.claims.findings import Case, Cases, Claim
from cbm_gym.studies.claims.ranges import HOLDS
from cbm_gym.studies.paper_runs import RUNS, noisy_costs
from cbm_gym.studies.records import METHODS, CaseRecord, ClaimRecord, StudyRecord
from cbm_gym.studies.study import paper_studies

CLAIMS = base_systems.CLAIMS + degradation.CLAIMS + dependence.CLAIMS + maintenance.CLAIMS


def check_claims(studies: Mapping[str, StudyRecord], seed: int) -> list[ClaimRecord]:
    """The claims whose studies are complete. `verdict` is on the paper's grid, as the paper is."""
    stored: dict[str | None, Mapping[str, CaseRecord]] = {
        study.name: found["cases"]
        for study in paper_studies()
        if (found := studies.get(study.name))
        and found["from_paper"]
        and found["cases"].keys() == study.cases.keys()
    }
    runs = {name: _paper_runs(cases, seed) for name, cases in stored.items()}
    if len(stored) == len(paper_studies()):
        stored[None] = {
            f"{name} {label}": case for name in stored for label, case in stored[name].items()
        }
    return [
        _checked(claim, stored[claim.study], runs.get(claim.study, []))
        for claim in CLAIMS
        if claim.study in stored
    ]


def _checked(claim: Claim, stored: Mapping[str, CaseRecord], runs: Sequence[Cases]) -> ClaimRecord:
    measure, check, from_optima = claim.criterion
    on_grid, continuous = (
        check({label: Case(case, method) for label, case in stored.items()}) for method in METHODS
    )
    seen = [check(run).verdict == HOLDS for run in runs] if from_optima else []
    return {
        "section": claim.section,
        "claim": claim.claim,
        "verdict": on_grid.verdict,
        "measure": measure,
        "evidence": on_grid.evidence,
        "continuous_verdict": continuous.verdict,
        "continuous_evidence": continuous.evidence,
        "share_of_paper_runs": sum(seen) / len(seen) if seen else None,
    }


def _paper_runs(stored: Mapping[str, CaseRecord], seed: int) -> Sequence[Cases]:
    """Runs at the paper's sample size, each taken at face value."""
    rng = np.random.default_rng(seed)
    runs: list[dict[str, Case]] = [{} for _ in range(RUNS)]
    for label, case in stored.items():
        precise = case["paper"]
        for run, costs in zip(runs, noisy_costs(precise, rng).tolist(), strict=True):
            cost, best = min(zip(costs, precise["intervals"], strict=True))
            seen = precise | {"cost": cost, "error": 0, "interval": best, "tied": [best]}
            run[label] = Case(case | {"paper": seen}, "paper")
    return runs
