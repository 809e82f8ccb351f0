"""Note which files a user's code opens from Python, so that a change to one outdates its run.

Compiled code opens files unseen. So a function that returns quickly is also called again, to see
what its policy does. For a long training, these files are all that can be checked.
"""

import hashlib
import os
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cbm_gym
from cbm_gym import agents, baselines

Reads = dict[str, str | None]  # each path's digest, or None where there is no such file

_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "platstdlib")),
    *(folder + os.sep for each in (cbm_gym, agents, baselines) for folder in each.__path__),
)
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/")


def record_reads(*ignored: Path) -> Reads:
    """A dict that collects, for the rest of this process, the inputs that Python opens.

    Libraries, files under `ignored` and files that this process wrote first are no inputs.
    """
    reads: Reads = {}
    seen: set[str] = set()
    skipped = (*_SYSTEM_FOLDERS, *(str(folder) + os.sep for folder in ignored))

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or isinstance(arguments[0], int):
            return
        name, _, flags = arguments
        path = str(Path(os.fsdecode(name)).absolute())
        if Path(path).parent.name == "__pycache__":
            if not path.endswith(".pyc"):
                return
            # importlib's own way back to the source fails for a name with several dots.
            stem = Path(path).name.partition(f".{sys.implementation.cache_tag}")[0]
            path = str(Path(path).parent.with_name(f"{stem}.py"))
        if path in seen or path.startswith(skipped) or is_library(path):
            return
        seen.add(path)  # first, because taking the digest opens the file again
        if not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            reads[path] = digest(path)

    sys.addaudithook(on_event)
    return reads


def unchanged(reads: Mapping[str, str | None]) -> bool:
    return all(digest(path) == seen for path, seen in reads.items())


def digest(path: str | Path) -> str | None:
    try:
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def is_library(path: str) -> bool:
    """Whether the file belongs to Python, to cbm-gym or to an installed package."""
    installed = {"site-packages", "dist-packages"}.intersection(Path(path).parts)
    return bool(installed) or path.startswith((*_LIBRARY_FOLDERS, "<"))
