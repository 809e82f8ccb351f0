"""The processes that a task starts: finding them, timing them and ending them."""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Collection

import psutil

_GRACE_SECONDS = 1.0


def descendants(pid: int) -> list[psutil.Process]:
    """The children of a process, their children and so on. A dead process has none."""
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        return []


def tree_seconds() -> float:
    """The processor time of this process and of its descendants, running or finished."""
    own = os.times()
    seconds = time.process_time() + own.children_user + own.children_system
    for process in descendants(os.getpid()):
        with contextlib.suppress(psutil.Error):
            used = process.cpu_times()
            seconds += used.user + used.system + used.children_user + used.children_system
    return seconds


def end_processes(processes: Collection[psutil.Process]) -> None:
    """Ask first, which lets `multiprocessing` free its shared memory, and then kill."""
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.terminate()
    _, survivors = psutil.wait_procs(processes, timeout=_GRACE_SECONDS)
    for process in survivors:
        with contextlib.suppress(psutil.Error):
            process.kill()


def end_group(leader: int) -> None:
    """Kill what is left of a process group, where the system has such groups."""
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)
