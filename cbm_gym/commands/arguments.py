"""Lists of numbers and of settings, as the commands' flags spell them."""

import math
import warnings
from collections.abc import Iterable

from cbm_gym.support.checks import shown, spelling


def warn_if_given_twice(settings: Iterable[tuple[str, object]]) -> None:
    """Warn of a setting that has two values. None stands for no value."""
    seen: dict[str, object] = {}
    for name, value in settings:
        if value is not None and (first := seen.setdefault(spelling(name), value)) != value:
            message = f"{spelling(name)} is given twice, so {value} is used and {first} is not"
            warnings.warn(message, stacklevel=2)


def parse_numbers(flag: str, text: str, example: str, separator: str = ",") -> list[float]:
    """The finite numbers in `text`. An error shows `example`."""
    try:
        values = [float(word) for word in text.split(separator)]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise ValueError(f"{flag} is {shown(text)}; it must be finite numbers, as in {example}")
    return values


def parse_intervals(text: str) -> list[float]:
    """The intervals in FROM:TO:STEP, or in a list with commas."""
    from cbm_gym.baselines.exact.intervals import MAX_INTERVALS

    example = "0.1:3.0:0.1 or 1,2,4"
    if ":" not in text:
        return parse_numbers("--intervals", text, example)
    values = parse_numbers("--intervals", text, example, ":")
    if len(values) != 3 or min(values) <= 0 or values[1] < values[0]:
        raise ValueError(
            f"--intervals is {shown(text)}; it must be FROM:TO:STEP, all above 0 and FROM at "
            f"most TO, as in {example}"
        )
    first, last, step = values
    steps = (last - first) / step + 1e-9
    if steps >= MAX_INTERVALS:
        raise ValueError(f"--intervals is {shown(text)}; it may span at most {MAX_INTERVALS}")
    return [first + step * index for index in range(math.floor(steps) + 1)]
