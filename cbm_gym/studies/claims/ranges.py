"""Measured figures as ranges, and the verdicts that follow from them.

A statement holds if it is true wherever in their ranges the figures lie, fails if it is false
wherever they lie, and is otherwise too close to call. So errors add, and never cancel.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from cbm_gym.support.formatting import with_error

HOLDS, FAILS, CLOSE = "holds", "fails", "too close to call"
_MOST_SHOWN, _EXAMPLES = 6, 3  # parts of a conjunction: up to so many are all given, or else a few


@dataclass(frozen=True)
class Range:
    """A figure's estimate, and the lowest and highest that it could be."""

    value: float
    low: float
    high: float
    discrete: bool = False  # shown by its ends, even where they are symmetric

    @classmethod
    def around(cls, value: float, error: float = 0.0) -> "Range":
        return cls(value, value - error, value + error)

    def __sub__(self, other: "Range") -> "Range":
        return _tidy(self.value - other.value, self.low - other.high, self.high - other.low)

    def __abs__(self) -> "Range":
        return Range(abs(self.value), max(self.low, -self.high, 0), max(-self.low, self.high))

    def times(self, positive: float) -> "Range":
        return _tidy(self.value * positive, self.low * positive, self.high * positive)

    @property
    def errors(self) -> tuple[float, float]:
        """How far the range reaches below and above its estimate."""
        return self.value - self.low, self.high - self.value

    def __str__(self) -> str:
        below, above = self.errors
        if below == above == 0:
            return f"{self.value:.4g}"
        if abs(below - above) > 1e-6 * (below + above) or self.discrete:
            return f"{self.value:.4g} ({self.low:.4g} to {self.high:.4g})"
        return with_error(self.value, above)


def _tidy(value: float, low: float, high: float) -> Range:
    """A range without the rounding that puts 1.2 − 0.9 on one side of 0.3."""
    return Range(round(value, 10), round(low, 10), round(high, 10))


def _end_by_end(combine: Callable[[Sequence[float]], float], ranges: Iterable[Range]) -> Range:
    values, lows, highs = zip(*((each.value, each.low, each.high) for each in ranges), strict=True)
    return Range(combine(values), combine(lows), combine(highs))


def least(ranges: Iterable[Range]) -> Range:
    return _end_by_end(min, ranges)


def most(ranges: Iterable[Range]) -> Range:
    return _end_by_end(max, ranges)


def mean(ranges: Iterable[Range]) -> Range:
    return _end_by_end(fmean, ranges)


@dataclass(frozen=True)
class Check:
    """A verdict, with the figures behind it."""

    verdict: str
    evidence: str


def rising(figures: Mapping[str, Range], *, strictly: bool = True) -> Check:
    """Whether each named figure is above the one before it (or, not `strictly`, no lower)."""
    verdicts, text = [], f"{next(iter(figures))}: {next(iter(figures.values()))}"
    for (_, before), (name, after) in pairwise(figures.items()):
        verdicts.append(_sign(after - before, strictly))
        sign = "<" if before.value < after.value else "=" if before.value == after.value else ">"
        text += f" {sign} {name}: {after}"
    return Check(_together(verdicts), text)


def at_most(name: str, figure: Range, limit: float) -> Check:
    return Check(_sign(Range.around(limit) - figure, strictly=False), f"{name}: {figure}")


def at_least(name: str, figure: Range, limit: float) -> Check:
    return Check(_sign(figure - Range.around(limit), strictly=False), f"{name}: {figure}")


def positive(name: str, figure: Range) -> Check:
    return Check(_sign(figure, strictly=True), f"{name}: {figure}")


def within(name: str, figure: Range, low: float, high: float) -> Check:
    sides = at_least(name, figure, low), at_most(name, figure, high)
    return Check(_together([side.verdict for side in sides]), sides[0].evidence)


def negated(check: Check) -> Check:
    return Check({HOLDS: FAILS, FAILS: HOLDS, CLOSE: CLOSE}[check.verdict], check.evidence)


def all_of(checks: Iterable[Check]) -> Check:
    """Whether all `checks` hold. Of many, the evidence keeps a few that decide the verdict."""
    parts = list(checks)
    verdict = _together([part.verdict for part in parts])
    if len(parts) <= _MOST_SHOWN:
        return Check(verdict, "; ".join(part.evidence for part in parts))
    deciding = [part.evidence for part in parts if part.verdict == verdict]
    word = {HOLDS: "true", FAILS: "false", CLOSE: "too close"}[verdict]
    such_as = "such as" if len(deciding) > _EXAMPLES else "namely"
    examples = "; ".join(deciding[:_EXAMPLES])
    return Check(verdict, f"{word} in {len(deciding)} of {len(parts)}, {such_as} {examples}")


def _sign(margin: Range, strictly: bool) -> str:
    if strictly:
        return HOLDS if margin.low > 0 else FAILS if margin.high <= 0 else CLOSE
    return HOLDS if margin.low >= 0 else FAILS if margin.high < 0 else CLOSE


def _together(verdicts: list[str]) -> str:
    return FAILS if FAILS in verdicts else CLOSE if CLOSE in verdicts else HOLDS
