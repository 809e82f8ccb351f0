"""What a policy may know. Every table and figure shows it, since only like may be ranked."""

from collections.abc import Iterable

from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.comparison.records import Results, Row, all_rows, grouped, qualified
from cbm_gym.plotting.style import short

_UNSTATED = "not stated"


def track_of(row: Row) -> str:
    """The row's track in words. The rules in an older release's results have no such key."""
    track = "informed" if row["builtin"] else row.get("track")
    if context := row.get("context"):
        return ", ".join(filter(None, [track, f"zero-shot ({context})"]))
    return track or _UNSTATED


def by_track(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """The rows in their order, grouped from the track that knows least to that which knows most."""
    groups = grouped((track_of(row), row) for row in rows)
    return {track: groups[track] for track in sorted(groups, key=rank)}


def in_track_order(rows: Iterable[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: rank(track_of(row)))


def rank(track: str) -> tuple[bool, str, bool, str]:
    """Sorts the zero-shot tracks first, by context, and the informed ones after the others."""
    context = track.partition("zero-shot")[2]
    return not context, context, track.startswith("informed"), track


def heading(track: str) -> str:
    return f"Track {track}" if track == _UNSTATED else track.capitalize()


def full_label(row: Row) -> str:
    """For a sentence, where no track tells a zero-shot agent from its namesake."""
    return f"{row['label']} (zero-shot)" if row.get("context") else row["label"]


def label_with_track(row: Row, length: int = 22) -> str:
    """For a key. matplotlib leaves out a label that begins with an underscore."""
    track = track_of(row)
    label = short(row["label"], length)
    label = f" {label}" if label.startswith("_") else label
    return label if track == _UNSTATED else f"{label}, {track}"


def first_rows(results: Results) -> dict[str, Row]:
    """One row for each policy's name, which tells its label and its track."""
    named = grouped((row["name"], row) for row in all_rows(results))
    return {name: rows[0] for name, rows in named.items()}


def labels_of(results: Results) -> dict[str, str]:
    """Labels by name, also for the built-in agents that failed or were left out everywhere."""
    labels = {name: algorithm.label for name, algorithm in ALGORITHMS.items()}
    labels |= {qualified(name, None): qualified(label, None) for name, label in labels.items()}
    return labels | {name: row["label"] for name, row in first_rows(results).items()}


def is_users(row: Row) -> bool:
    """Whether the row is neither a baseline nor one of the built-in agents under its own name."""
    return not (row["builtin"] or row.get("published") or row["name"] in ALGORITHMS)
