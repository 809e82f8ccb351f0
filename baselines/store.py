"""Results kept between runs: shipped with the package, or cached on the user's disk.

A record names the scenario's fingerprint and the version of the algorithm that made it, and
carries a checksum. One that does not match, or cannot be read, is passed over.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, Literal, NotRequired, TypedDict, TypeVar

from cbm_gym.model.drawn import TEST_SET
from cbm_gym.model.presets import PRESETS
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.files import cache_folder, fingerprint, read_json, write_json

Content = TypeVar("Content")  # a TypedDict of JSON values
SHIPPED = Path(__file__).with_name("shipped")
# A noisy preset's bound rests on the same system fully observed.
_FULLY_OBSERVED = {each.name: each for each in map(Scenario.exact_sight, PRESETS.values())}
_KIND, _FORMAT = "baseline", 1
# Later releases share the first one's folder, since each record names its algorithm's version.
_CACHE_LAYOUT = "1.0.0"


@dataclass(frozen=True)
class Part(Generic[Content]):
    """One kind of result. Raise `version` whenever old results must no longer be used."""

    name: str
    version: int


class Provenance(TypedDict):
    """Where a result comes from. A reference adds the provenance of its lower bound."""

    source: Literal["shipped", "cache", "computed"]
    command: str | None
    seed: int
    fingerprint: str
    cpu_seconds: float
    bound: NotRequired["Provenance"]


@dataclass(frozen=True)
class Record(Generic[Content]):
    content: Content
    provenance: Provenance


def stored(
    part: Part[Content],
    scenario: Scenario,
    seed: int,
    compute: Callable[[], Content],
    suffices: Callable[[Content], bool] = lambda _: True,
) -> Record[Content]:
    """The shipped record, a cached one that `suffices`, or else a new one, cached."""
    for _, record in found(part, scenario, seed):
        if record.provenance["source"] == "shipped" or suffices(record.content):
            return record
    record = made(scenario, seed, compute)
    cache(part, scenario, record)
    return record


def find(part: Part[Content], scenario: Scenario, seed: int) -> Record[Content] | None:
    """The shipped record if there is one, and otherwise the cached one."""
    return next((record for _, record in found(part, scenario, seed)), None)


def found(
    part: Part[Content], scenario: Scenario, seed: int
) -> Iterator[tuple[Path, Record[Content]]]:
    """The usable records with their folders, the shipped one first."""
    shipped = shipped_at(scenario)
    for folder in shipped, cached_at(scenario, seed):
        record = read(folder, part, scenario) if folder else None
        if folder and record and record.provenance["seed"] == seed:
            record.provenance["source"] = "shipped" if folder == shipped else "cache"
            yield folder, record


def made(
    scenario: Scenario, seed: int, compute: Callable[[], Content], command: str | None = None
) -> Record[Content]:
    """The record of calling `compute`. Its seconds are noted; no result depends on them."""
    start = time.process_time()
    content = compute()
    provenance = Provenance(
        source="computed",
        command=command,
        seed=seed,
        fingerprint=scenario.fingerprint,
        cpu_seconds=round(time.process_time() - start, 1),
    )
    return Record(content, provenance)


def cache(part: Part[Content], scenario: Scenario, record: Record[Content]) -> None:
    """Keep a record for later runs, if the cache can be written."""
    with contextlib.suppress(OSError, ValueError):
        write(cached_at(scenario, record.provenance["seed"]), part, record)


def shipped_at(scenario: Scenario) -> Path | None:
    """The folder of the preset that this scenario equals, whatever its name."""
    for name, preset in (PRESETS | _FULLY_OBSERVED | TEST_SET).items():
        if preset.n == scenario.n and preset.fingerprint == scenario.fingerprint:
            return SHIPPED / name
    return None


def cached_at(scenario: Scenario, seed: int) -> Path:
    """The cache's folder for a scenario and seed."""
    return cache_folder() / "baselines" / _CACHE_LAYOUT / f"{scenario.fingerprint}-{seed}"


def write(folder: Path, part: Part[Content], record: Record[Content]) -> None:
    """Write a record atomically."""
    body = {"version": part.version, "provenance": record.provenance, "content": record.content}
    document = {"kind": _KIND, "format": _FORMAT, **body, "checksum": fingerprint(body)}
    write_json(folder / f"{part.name}.json", document)


def read(folder: Path, part: Part[Content], scenario: Scenario) -> Record[Content] | None:
    """The record in `folder`, if it is whole and of this scenario and version."""
    try:
        document = read_json(folder / f"{part.name}.json", _KIND, _FORMAT)
        body = {key: document[key] for key in ("version", "provenance", "content")}
        whole = document["checksum"] == fingerprint(body)
    except (OSError, ValueError, KeyError):
        return None
    current = whole and body["version"] == part.version
    own = current and body["provenance"]["fingerprint"] == scenario.fingerprint
    return Record(body["content"], body["provenance"]) if own else None
