"""Give every claim its verdict from the results."""

from collections.abc import Mapping

import numpy as np

from cbm_gym.studies.claims import base_systems, degradation, dependence, maintenance
from cbm_gym.studies.claims.findings import Case, Cases, Claim
from cbm_gym.studies.claims.ranges import HOLDS
from cbm_gym.studies.paper_runs import noisy_costs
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
        _checked(claim, stored[claim.study], runs[claim.study] if claim.from_optima else [])
        for claim in CLAIMS
        if claim.study in stored
    ]


def _checked(claim: Claim, stored: Mapping[str, CaseRecord], runs: list[Cases]) -> ClaimRecord:
    on_grid, continuous = (
        claim.check({label: Case(case, method) for label, case in stored.items()})
        for method in METHODS
    )
    seen = [claim.check(run).verdict == HOLDS for run in runs]
    return {
        "section": claim.section,
        "claim": claim.claim,
        "verdict": on_grid.verdict,
        "measure": claim.measure,
        "evidence": on_grid.evidence,
        "continuous_verdict": continuous.verdict,
        "continuous_evidence": continuous.evidence,
        "share_of_paper_runs": sum(seen) / len(seen) if seen else None,
    }


def _paper_runs(stored: Mapping[str, CaseRecord], seed: int) -> list[Cases]:
    """Runs at the paper's sample size, each taken at face value."""
    rng = np.random.default_rng(seed)
    columns = []
    for case in stored.values():
        costs = noisy_costs(case["paper"], rng)
        best = np.take(case["paper"]["intervals"], costs.argmin(axis=1)).tolist()
        column = []
        for cost, interval in zip(costs.min(axis=1).tolist(), best, strict=True):
            run = case["paper"] | {
                "cost": cost,
                "error": 0,
                "interval": interval,
                "tied": [interval],
            }
            column.append(Case(case | {"paper": run}, "paper"))
        columns.append(column)
    return [dict(zip(stored, run, strict=True)) for run in zip(*columns, strict=True)]
