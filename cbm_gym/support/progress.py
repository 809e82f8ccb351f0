"""Progress bars, always on standard error."""

import os
import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress(
    iterable: Iterable[Any] | None = None,
    *,
    total: int | None = None,
    description: str = "",
    unit: str = "step",
    enabled: bool = True,
) -> tqdm:
    """A bar that appears once the work has taken a second. CBM_GYM_QUIET=1 hides every bar."""
    return tqdm(
        iterable,
        total=total,
        desc=description,
        unit=unit,
        unit_scale=total is not None and total >= 10_000,
        file=sys.stderr,
        disable=not enabled or os.environ.get("CBM_GYM_QUIET") == "1",
        delay=1.0,
        leave=False,
        # A log file keeps every redraw.
        mininterval=0.2 if sys.stderr.isatty() else 10.0,
    )
