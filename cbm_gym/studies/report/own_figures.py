"""The figures of a user's study of one field."""

import math
import re
from collections.abc import Iterator

from cbm_gym.plotting import style
from cbm_gym.studies.claims.findings import Cases
from cbm_gym.studies.report import panels
from cbm_gym.studies.report.figures import CaptionedFigure, MapCell, policy_maps, subplots


def own_study(cases: Cases, position: int, field: str) -> Iterator[CaptionedFigure]:
    stem = f"study-{position}-" + re.sub(r"[^A-Za-z0-9]+", "-", field)[:60]
    short = {label: style.short(label) for label in cases}
    figure, [pair] = subplots(1, 2, 3.0)
    try:
        numbers = {float(label): case for label, case in cases.items()}
        panels.trend(pair, sorted(numbers), [numbers[x] for x in sorted(numbers)], marker="o")
    except ValueError:
        panels.trend(pair, range(len(cases)), list(cases.values()), marker="o", linestyle="")
        for axes in pair:
            axes.set_xticks(range(len(cases)), short.values(), rotation=30, ha="right")
            axes.set_xlim(-0.5, len(cases) - 0.5)
    for axes in pair:
        axes.set_xlabel(field)
    yield CaptionedFigure(f"{stem}-optimum", figure, f"The optimum by {field}.")

    if any(len(case.result["intervals"]) > 1 for case in cases.values()):
        figure, axes = style.new_axes((6.0, 3.4))
        for index, (label, case) in enumerate(cases.items()):
            intervals = case.result["intervals"]
            look = style.series(index)
            look["markevery"] = [intervals.index(case.interval.value)]
            axes.plot(intervals, case.result["costs"], label=short[label], **look)
        axes.set(xlabel=panels.INTERVAL, ylabel=panels.COST)
        figure.legend(loc="outside right upper", ncols=math.ceil(len(cases) / 15), title=field)
        caption = f"The cost by interval and {field}; δ* is marked."
        yield CaptionedFigure(f"{stem}-costs", figure, caption)

    mapped = [label for label, case in cases.items() if case.scenario.n in (2, 3)]
    if cells := [MapCell(short[label], cases[label]) for label in mapped]:
        maps = policy_maps([cells[first : first + 4] for first in range(0, len(cells), 4)], 0)
        maps.suptitle(field)
        third = ", with component 3 new" if any(cell.case.scenario.n == 3 for cell in cells) else ""
        caption = f"The number of components to maintain at δ*{third}."
        yield CaptionedFigure(f"{stem}-policies", maps, caption)
