"""Interleaved timings, and the row in which a measurement is reported."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import NotRequired, TypedDict

Timer = Callable[[], float]  # does some work, and returns its seconds per unit of work


class Row(TypedDict):
    """One figure, with a sample from each round. No samples means that a peer is missing."""

    group: NotRequired[str]
    name: str
    samples: list[float]
    lower_limit: bool  # the slower side was stopped, so the true ratio is larger
    unit: str  # "×" for a ratio
    detail: str  # the times behind the figure, and any cap or sampling
    median: float | None
    low: float | None
    high: float | None


def new_row(name: str, samples: Sequence[float] = (), *, unit: str = "×", detail: str = "") -> Row:
    return {
        "name": name,
        "samples": list(samples),
        "lower_limit": False,
        "unit": unit,
        "detail": detail,
        "median": statistics.median(samples) if samples else None,
        "low": min(samples, default=None),
        "high": max(samples, default=None),
    }


def timer(work: Callable[[], object], units: float = 1) -> Timer:
    """A timer for `work`, which does `units` of whatever is being counted."""

    def run() -> float:
        start = time.perf_counter()
        work()
        return (time.perf_counter() - start) / units

    return run


def interleaved(timers: Sequence[Timer], rounds: int, *, warm: bool = True) -> list[list[float]]:
    """Each timer's results. They take turns, so that a drift of the machine reaches all alike."""
    unrecorded = 1 if warm else 0
    turns = [[run() for run in timers] for _ in range(unrecorded + rounds)]
    return [list(column) for column in zip(*turns[unrecorded:], strict=True)]


def ratio(
    name: str, top: list[float], bottom: list[float], *, detail: str = "", lower_limit: bool = False
) -> Row:
    """The row of `top` over `bottom`, round by round. A given `detail` follows their medians."""
    times = " over ".join(duration(statistics.median(side)) for side in (top, bottom))
    samples = [upper / lower for upper, lower in zip(top, bottom, strict=True)]
    row = new_row(name, samples, detail=f"{times}; {detail}" if detail else times)
    return row | {"lower_limit": lower_limit}


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{figure(seconds / size)} {unit}"
    return f"{figure(seconds * 1e9)} ns"


def figure(value: float) -> str:
    """Three significant digits, or all those before the point."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
