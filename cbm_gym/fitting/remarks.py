"""What a fit tells its user besides the estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.support.checks import shown
from cbm_gym.support.formatting import to_digits


@dataclass
class Remarks:
    """`notes` say how the data were read and used; `warnings` where the fit may mislead."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def extend(self, other: "Remarks") -> None:
        self.notes += other.notes
        self.warnings += other.warnings

    def unused(self, flag: str, reason: str) -> None:
        self.notes.append(f"{flag} is not used, because {reason}.")


def first_few(items: Sequence[object] | np.ndarray, most: int = 8) -> str:
    """The start of a list for a message, as in "'a', 'b' and 6 more"."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(shown, items[:most])) + more or "none"


def on_lines(lines: ArrayLike) -> str:
    """Line numbers for a message: "line 4", or "lines 4, 9, 12, 20, 31 and 6 more"."""
    distinct = np.unique(lines)
    return f"{'line' if len(distinct) == 1 else 'lines'} {first_few(distinct, 5)}"


def figure(value: float | None, digits: int = 4) -> str:
    """So many significant digits, or a dash for what is not known."""
    return "-" if value is None else f"{to_digits(value, digits):,.10g}"
