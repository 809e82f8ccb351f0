"""What a score owes to the caller: its reference and its code. A worker must use the same."""

import contextlib
import hashlib
import pkgutil
import shutil
import tempfile
from collections.abc import Iterator
from importlib.resources import files as package_folder
from pathlib import Path
from typing import TypedDict

import cbm_gym
from cbm_gym import baselines
from cbm_gym.agents.shipping import SHIPPED as SHIPPED_AGENTS
from cbm_gym.baselines import Reference, store
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.files import cache_at, cache_folder, check_folder

_FOLDER = "cache"  # among a task's files
# Every other package counts, so that a new one cannot be forgotten.
_NO_PART_IN_A_SCORE = {"commands", "comparison", "fitting", "planning", "speed", "studies"}


class Provenance(TypedDict):
    """What must be equal for two runs of one policy to give one score."""

    reference: list[float]
    source: str


def provenance(known: Reference) -> Provenance:
    figures = [known.cost, known.error, known.lower_bound, known.exact]
    return {"reference": figures, "source": _source_digest(known.scenario)}


def reference_and_files(scenario: Scenario) -> tuple[Reference, dict[str, bytes]]:
    """The reference and, unless it is shipped, the cache's files from which a worker gets it."""
    with _writable_cache(scenario):
        known = baselines.reference(scenario)
        parts = filter(None, [known, known.exact_sight])
        return known, {
            f"{_FOLDER}/{path.relative_to(cache_folder()).as_posix()}": path.read_bytes()
            for part in parts
            if _sources(part) != {"shipped"}
            for path in sorted(store.cached_at(part.scenario, 0).rglob("[!.]*"))
            if path.is_file()
        }


def callers_cache(files: str | None) -> Path:
    """The worker's own cache or, where that lacks the files that were sent, their folder."""
    sent = Path(files, _FOLDER) if files else None
    return sent if sent and not _is_in_cache(sent) else cache_folder()


def callers_reference(scenario: Scenario, expected: Provenance) -> Reference:
    """The reference in a worker, which is refused unless it is the caller's."""
    if _source_digest(scenario) != expected["source"]:
        raise ValueError(
            "this worker's copy of cbm-gym differs from the one that began the comparison; "
            "install the same one everywhere, and do not edit it during a run"
        )
    known = baselines.reference(scenario, progress=False)
    if provenance(known) != expected:
        raise ValueError(
            f"this worker's reference costs {known.cost!r}, and the caller's "
            f"{expected['reference'][0]!r}; run the comparison again"
        )
    return known


def _sources(known: Reference) -> set[str]:
    records = [known.provenance, *known.provenance.values()]
    return {each["source"] for each in records if isinstance(each, dict) and "source" in each}


def _source_digest(scenario: Scenario) -> str:
    """A digest of the code that makes a score, and of what ships for the scenario."""
    found = {each.name for each in pkgutil.iter_modules(cbm_gym.__path__) if each.ispkg}
    # A checkout without symbolic links has these two elsewhere.
    packages = (found | {"agents", "baselines"}) - _NO_PART_IN_A_SCORE
    folders = [Path(str(package_folder(f"cbm_gym.{name}"))) for name in packages]
    paths = [path for folder in folders for path in folder.rglob("*.py")]
    paths += Path(__file__).parent.glob("*.py")
    if shipped := store.shipped_at(scenario):
        paths += [*shipped.glob("*.json"), *SHIPPED_AGENTS.glob(f"{shipped.name}-*/*.json")]
    # Without the line ends, which Git changes on Windows.
    digests = [hashlib.sha256(path.read_bytes().replace(b"\r", b"")).digest() for path in paths]
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()[:16]


def _is_in_cache(sent: Path) -> bool:
    return all(
        (own := cache_folder() / path.relative_to(sent)).is_file()
        and own.read_bytes() == path.read_bytes()
        for path in sent.rglob("*")
        if path.is_file()
    )


@contextlib.contextmanager
def _writable_cache(scenario: Scenario) -> Iterator[None]:
    """The cache or, where that cannot be written, a passing copy of the scenario's part."""
    own = store.cached_at(scenario, 0)
    with contextlib.ExitStack() as stack:
        try:
            check_folder("cache", own)
        except (OSError, ValueError):
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="cbm-gym-"))
            stack.enter_context(cache_at(Path(folder)))
            with contextlib.suppress(OSError):
                shutil.copytree(own, store.cached_at(scenario, 0))
                store.cached_at(scenario, 0).chmod(0o700)
        yield
