"""What a command hands back to be printed."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Output(NamedTuple):
    """`text` is for a person, `document` for `--json`, and `status` is the exit status."""

    text: str
    document: Mapping[str, Any]
    status: int = 0
