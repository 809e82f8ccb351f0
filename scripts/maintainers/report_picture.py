"""Draw the README's picture from the results.json that `compare` wrote."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from cbm_gym.comparison.records import Results
from cbm_gym.comparison.report import charts, maps, tracks
from cbm_gym.comparison.storage import read_results
from cbm_gym.plotting import style


@style.styled()
def poster(document: Results) -> Figure:
    """The first scenario that has policy maps: its gaps, then the optimum and each track's best."""
    scenario = next((s for s in document["scenarios"] if "maps" in s["reference"]["views"]), None)
    if scenario is None:
        raise ValueError("the results hold no scenario with 2 or 3 components, so no policy maps")
    learned = [row for row in scenario["policies"] if not row["builtin"] and "views" in row]
    agents = [rows[0] for rows in tracks.by_track(learned).values()][:2]
    panels = maps.panels(scenario, agents)
    figure = style.new_figure((4.2 + 2.2 * len(panels), 3.3))
    grid = figure.add_gridspec(1, 2, width_ratios=(4.2, 2.2 * len(panels)), wspace=0.03)
    left, right = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    charts.draw_gaps(left.add_subplot(), scenario)
    maps.draw_maps(right, scenario, panels, 0)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="?", default="results/compare/results.json")
    parser.add_argument("--out", type=Path, default=Path("docs/images/report.png"))
    args = parser.parse_args()
    style.save_figure(poster(read_results(args.results)), args.out)
