"""Run the tasks that have no stored result, and store each result as it arrives."""

import contextlib
import json
import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from cbm_gym.support.checks import whole
from cbm_gym.support.files import check_format, json_text, write_atomically
from cbm_gym.support.progress import progress
from cbm_gym.tasks.cluster import run_on_cluster
from cbm_gym.tasks.local import run_locally
from cbm_gym.tasks.process import usable_cores
from cbm_gym.tasks.task import Outcome, Reply, Request, Task

KIND, FORMAT = "task", 1
DEFAULT_WORKERS = 8  # at most, since each can hold several hundred MB


def run_tasks(
    tasks: Iterable[Task],
    *,
    store: Path | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    description: str = "Running",
    reusable: Callable[[Any], bool] = lambda _: True,
) -> list[Outcome]:
    """The outcome of each task, in order. Tasks start in order too, so put long ones first.

    A task that raises, or whose process dies, gets an outcome with an `error` and is not stored;
    the others go on. Equal tasks run once.

    Args:
        tasks: What to run.
        store: A folder that keeps each result under its task's fingerprint, for a later call.
        workers: The most local processes to run at once; never more than there are cores.
        scheduler: The address of a Dask scheduler, to run there in place of locally.
        description: The label of the progress bar.
        reusable: Whether a stored result still holds. One that does not is deleted at once, so
            that it cannot come back after an interruption.
    """
    tasks = list(tasks)
    if workers is not None and scheduler is not None:
        warnings.warn(
            "workers has no effect, since the scheduler has workers of its own", stacklevel=1
        )
    workers = DEFAULT_WORKERS if workers is None else whole("workers", workers, at_least=1)
    if scheduler is not None and not re.fullmatch(r"(\w+://)?\S+:\d{1,5}", scheduler):
        raise ValueError(f"scheduler is {scheduler!r}; it must be an address like tcp://HOST:8786")
    folder = None if store is None else Path(store)
    distinct = {task.fingerprint: task for task in tasks}
    replies: dict[str, Reply] = {}
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        for key in distinct:
            path = folder / f"{key}.json"
            if (reply := _stored(path)) and reusable(reply["result"]):
                replies[key] = reply
            else:
                path.unlink(missing_ok=True)
    missing = {
        key: Request(task.call, task.files, task.isolated)
        for key, task in distinct.items()
        if key not in replies
    }

    if missing:
        if replies:
            description += f" ({len(replies)} already stored)"
        finished = (
            run_locally(missing, min(workers, usable_cores()))
            if scheduler is None
            else run_on_cluster(missing, scheduler)
        )
        bar = progress(total=len(missing), description=description, unit="task")
        with contextlib.closing(finished), bar:
            for key, reply in finished:
                replies[key] = reply
                if folder is not None and "error" not in reply:
                    record = {"kind": KIND, "format": FORMAT, **distinct[key].call, **reply}
                    write_atomically(folder / f"{key}.json", json_text(record, indent=None))
                bar.update()

    return [
        Outcome(task, stored=task.fingerprint not in missing, **replies[task.fingerprint])
        for task in tasks
    ]


def _stored(path: Path) -> Reply | None:
    """None where the file is missing or damaged, so that the task runs again."""
    try:
        record = json.loads(path.read_bytes())
        version = record["format"]
    except (FileNotFoundError, KeyError, TypeError, ValueError):
        return None
    check_format(path, version, FORMAT)
    if "result" not in record or "seconds" not in record:
        return None
    return {"result": record["result"], "seconds": record["seconds"]}
