"""Rewrite the table of claims in docs/methods/paper.md from a finished run of `reproduce`."""

import argparse
from typing import cast

from docs_pages import rewrite

from cbm_gym.studies.claims.checking import CLAIMS
from cbm_gym.studies.claims.ranges import HOLDS
from cbm_gym.studies.engine import FORMAT, KIND
from cbm_gym.studies.records import Results
from cbm_gym.studies.report.text import tally
from cbm_gym.support.files import read_json
from cbm_gym.support.formatting import markdown_table


def claims_markdown(results: Results) -> str:
    """Evidence is given for the claims that do not hold; the report has it for all."""
    rows = [["§", "Claim", "Verdict", "Continuous", "At 10,000 paths", "Evidence, unless it holds"]]
    for claim in results["claims"]:
        holds, share = claim["verdict"] == HOLDS, claim["share_of_paper_runs"]
        cells = [
            claim["section"],
            claim["claim"],
            HOLDS if holds else f"**{claim['verdict']}**",
            claim["continuous_verdict"],
            "" if share is None else f"{share:.0%}",
            "" if holds else f"*{claim['measure']}.* {claim['evidence']}",
        ]
        rows.append(cells)
    table = markdown_table(rows, range(6))
    return f"{tally(results['claims'])} The seed is {results['seed']}.\n\n{table}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="?", default="results/reproduce/results.json")
    results = cast(Results, read_json(parser.parse_args().results, KIND, FORMAT))
    if len(results["claims"]) != len(CLAIMS):
        parser.error("these results lack some claims; run `reproduce` without --only")
    rewrite("methods/paper.md", {"claims": claims_markdown(results)})
