"""What a command hands back to be printed."""

from collections.abc import Mapping
from typing import NamedTuple

PARTLY_FAILED = 1  # the exit status where some of the work failed or has not converged


class Output(NamedTuple):
    """`text` is for a person, `document` for `--json`, and `status` is the exit status."""

    text: str
    document: Mapping[str, object]
    status: int = 0
