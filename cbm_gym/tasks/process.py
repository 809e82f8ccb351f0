"""A single-threaded worker process, seen from its parent.

It is a fresh interpreter that imports only the task's module. Unlike a child of
`multiprocessing` it does not import the caller's `__main__`, so a script needs no main guard
and a notebook works.
"""

import contextlib
import json
import math
import os
import subprocess
import sys
import threading
from pathlib import Path
from tempfile import TemporaryDirectory

from psutil import Process

from cbm_gym.tasks.process_tree import descendants, end_group, end_processes
from cbm_gym.tasks.task import Call, Reply, Request

THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from cbm_gym.tasks.worker import serve; serve()"
_WATCH_SECONDS = 0.5


def usable_cores() -> int:
    """The cores this process may use, under an affinity mask or a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = cores or 1
    with contextlib.suppress(OSError, ValueError):  # no such file, or the quota is "max"
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


class WorkerProcess:
    """Runs one request at a time. `stop` may be called from another thread.

    However the worker ends, every process that its tasks started ends with it.
    """

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *(str(Path(p).absolute()) for p in sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(THREAD_LIMITS, "1") | {"CBM_GYM_QUIET": "1"},
            start_new_session=True,  # Ctrl-C reaches only the parent, which then stops it
        )
        self._stopping = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def run(self, request: Request) -> Reply:
        """Wait for the reply. The death of the process is a reply too."""
        call = request.call.copy()
        with contextlib.ExitStack() as stack:
            if request.files:
                # The folder is the parent's, so that a killed worker leaves no copy behind.
                folder = stack.enter_context(
                    TemporaryDirectory(prefix="cbm-gym-", ignore_cleanup_errors=True)
                )
                for name, content in request.files.items():
                    Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                    Path(folder, name).write_bytes(content)
                call["arguments"] = {**call["arguments"], "files": folder}
            if request.isolated:
                stack.callback(self.stop)  # first: Windows removes no folder that is in use
            return self._exchange(call)

    def _exchange(self, call: Call) -> Reply:
        assert self._process.stdin and self._process.stdout
        line = b""
        with contextlib.suppress(OSError, ValueError):  # a broken or closed pipe
            self._process.stdin.write(json.dumps(call).encode() + b"\n")
            self._process.stdin.flush()
            line = self._process.stdout.readline()
        if line.endswith(b"\n"):
            reply: Reply = json.loads(line)
            return reply
        status = self._process.wait()
        self.stop()
        cause = f"signal {-status}" if status < 0 else f"exit status {status}"
        hint = ", which often means that memory ran out" if status == -9 else ""
        return {"error": f"the worker process died with {cause}{hint}"}

    def stop(self) -> None:
        self._stopping.set()
        self._watcher.join()
        for pipe in (self._process.stdin, self._process.stdout):
            assert pipe
            with contextlib.suppress(OSError):
                pipe.close()

    def _watch(self) -> None:
        """Wait for the worker's death or for `stop`, and then end its whole tree.

        A forked child holds the worker's pipes open, so a crash shows only once it has ended too.
        Descendants are listed beforehand, since those that left the process group cannot be
        traced to a dead worker.
        """
        started: set[Process] = set()
        while self.alive:
            stopping = self._stopping.wait(_WATCH_SECONDS)
            started = {each for each in started if each.is_running()}
            started.update(descendants(self._process.pid))
            if stopping:
                break
        self._process.kill()
        self._process.wait()
        end_processes(started)
        end_group(self._process.pid)
