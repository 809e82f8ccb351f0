"""Draw the README's picture from the results.json that `compare` wrote."""

import argparse
from pathlib import Path

from cbm_gym.benchmark.comparison.comparing import read_results
from cbm_gym.benchmark.reports.gaps.poster import poster
from cbm_gym.benchmark.reports.style import save_figure

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="?", default="results/compare/results.json")
    parser.add_argument("--out", type=Path, default=Path("docs/images/report.png"))
    args = parser.parse_args()
    save_figure(poster(read_results(args.results)), args.out)
