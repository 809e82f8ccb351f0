"""A run's results as text for the terminal."""

from collections import Counter

from cbm_gym.studies.claims.ranges import CLOSE, FAILS, HOLDS
from cbm_gym.studies.records import ClaimRecord, Results
from cbm_gym.studies.report import tables
from cbm_gym.support.formatting import text_table


def summary(results: Results) -> str:
    """Each study's optima, then the verdicts, then any failures."""
    parts = []
    for study in results["studies"].values():
        rows = [row[:5] for row in tables.optima(study)]
        parts.append(f"{study['title']}\n{text_table(rows)}")
        if any("†" in cell for row in rows for cell in row[1:]):
            parts[-1] += f"\n  {tables.EDGE_NOTE}"
    if claims := results["claims"]:
        rows = [[claim["section"], claim["verdict"], claim["claim"]] for claim in claims]
        parts.append(f"Claims\n{text_table(rows, range(3))}\n{tally(claims)}")
    parts += ["Failed: {study} {case}: {error}".format(**each) for each in results["failures"]]
    return "\n\n".join(parts)


def tally(claims: list[ClaimRecord]) -> str:
    counts = Counter(claim["verdict"] for claim in claims)
    return (
        f"Of {len(claims)} claims, {counts[HOLDS]} hold, {counts[FAILS]} fail and "
        f"{counts[CLOSE]} are too close to call."
    )
