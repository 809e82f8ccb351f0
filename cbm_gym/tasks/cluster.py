"""Run requests on Dask distributed.

A Dask thread hands its request to a worker process of the same kind as a local run uses. Tasks
on one Dask worker therefore share no random state or thread pool, and one that crashes does not
take the Dask worker down. Requests and replies travel through the scheduler, so no file system
is shared.
"""

import contextlib
import os
import socket
import sys
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import CancelledError
from typing import Any

from tqdm import tqdm

from cbm_gym.tasks.process import WorkerProcess
from cbm_gym.tasks.task import Replies, Reply, Request

CONNECT_SECONDS = 10.0
REPLACEMENT_SECONDS = 300.0  # the wait for a new worker, once the last one is lost
_POLL_SECONDS = 0.2

_running: dict[WorkerProcess, str] = {}  # on a Dask worker: each process, and the run it serves


def run_on_cluster(requests: Mapping[str, Request], address: str) -> Replies:
    """Yield each key with its reply as it finishes. Dask reruns the tasks of a lost worker."""
    with _connect(address) as client:
        _check_workers(client)
        watch = _WorkerWatch(client, address)
        run = uuid.uuid4().hex
        keys = {
            client.submit(
                _execute, _Sealed(request), run, key=f"cbm-gym-{run}-{key}", priority=-position
            ): key
            for position, (key, request) in enumerate(requests.items())
        }
        try:
            while keys:
                for future in [future for future in keys if future.done()]:
                    if reply := _reply(future, address):
                        yield keys.pop(future), reply
                if keys:
                    watch.check()
                    time.sleep(_POLL_SECONDS)
        finally:
            if keys and client.status == "running":
                with contextlib.suppress(OSError):
                    client.cancel(list(keys))
                    client.run(_stop, run, on_error="ignore")


class _WorkerWatch:
    """Says when the scheduler has no workers. Dask itself would wait for ever, in silence."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._last_seen: float | None = None
        self._told = False
        self.check()

    def check(self) -> None:
        try:
            workers = self._client.nthreads()
        except OSError:
            raise _lost_scheduler(self._address) from None
        subject = f"scheduler at {self._address}"
        if workers:
            self._last_seen, self._told = time.monotonic(), False
        elif not self._told:
            self._told = True
            waiting = f"has lost its last worker; waiting {REPLACEMENT_SECONDS:g} s for another"
            if self._last_seen is None:
                waiting = "has no workers yet; waiting for one"
            tqdm.write(f"The {subject} {waiting}.", file=sys.stderr)
        elif self._last_seen and time.monotonic() - self._last_seen > REPLACEMENT_SECONDS:
            raise ConnectionError(
                f"the Dask {subject} lost its last worker and got no other; start some, and run "
                "again to resume from the finished tasks"
            )


class _Sealed:
    """Keeps Dask from searching a request for keys and tasks of its own."""

    def __init__(self, request: Request) -> None:
        self.request = request


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            f"scheduler is {address!r}, but Dask distributed is not installed; "
            "install it with: pip install 'dask[distributed]'"
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise ValueError(
            f"scheduler is {address!r}; it must be an address like tcp://HOST:8786 ({error})"
        ) from None
    except OSError:
        raise ConnectionError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS:g} s; "
            "start one with `dask scheduler` and give the address that it prints"
        ) from None


def _check_workers(client: Any) -> None:
    threads = client.nthreads()
    slots: Counter[tuple[str, int]] = Counter()
    for worker, machine in client.run(_machine, on_error="return").items():
        if isinstance(machine, ImportError):
            raise ValueError(f"cbm-gym must be installed on every worker; {worker} says: {machine}")
        if not isinstance(machine, Exception):
            slots[machine[0], machine[1]] += threads.get(worker, 0)
    for (host, cores), count in slots.items():
        if count > cores:
            warnings.warn(
                f"the Dask workers on {host} run {count} tasks at once on {cores} cores; "
                f"start them with `--nworkers {cores} --nthreads 1`",
                stacklevel=2,
            )


def _reply(future: Any, address: str) -> Reply | None:
    """None where its worker was lost before the reply could be fetched."""
    try:
        reply: Reply = future.result(timeout=CONNECT_SECONDS)
    except TimeoutError:
        return None
    except CancelledError:
        raise _lost_scheduler(address) from None
    except Exception as error:  # Dask gave up on it, as after several workers died running it
        return {"error": f"{type(error).__name__}: {error}"}
    return reply


def _lost_scheduler(address: str) -> ConnectionError:
    return ConnectionError(
        f"lost the Dask scheduler at {address}; run again to resume from the finished tasks"
    )


def _machine() -> tuple[str, int]:
    return socket.gethostname(), os.cpu_count() or 1


def _execute(sealed: _Sealed, run: str) -> Reply:
    process = WorkerProcess()
    _running[process] = run
    try:
        return process.run(sealed.request)
    finally:
        del _running[process]
        process.stop()


def _stop(run: str) -> None:
    for process, owner in list(_running.items()):
        if owner == run:
            process.stop()
