"""What a fit tells its user besides the estimates."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike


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


def on_lines(lines: ArrayLike) -> str:
    """Line numbers for a message: "line 4", or "lines 4, 9, 12, 20, 31 and 6 more"."""
    distinct = np.unique(lines)
    listed = ", ".join(map(str, distinct[:5]))
    more = f" and {len(distinct) - 5:,} more" if len(distinct) > 5 else ""
    return f"line {listed}" if len(distinct) == 1 else f"lines {listed}{more}"


def figure(value: float | None) -> str:
    """Four digits, or a dash for what is not known."""
    return "-" if value is None else f"{float(f'{value:.4g}'):,.10g}"
