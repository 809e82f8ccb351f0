"""Run requests on worker processes of this machine."""

from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from cbm_gym.tasks.process import WorkerProcess
from cbm_gym.tasks.task import Replies, Reply, Request


def run_locally(requests: Mapping[str, Request], workers: int) -> Replies:
    """Start the requests in order and yield each key with its reply as it finishes."""
    waiting = list(requests)[::-1]
    idle: list[WorkerProcess] = []
    busy: dict[Future[Reply], tuple[str, WorkerProcess]] = {}
    with ThreadPoolExecutor(workers) as threads:  # each thread only waits on a pipe
        try:
            while waiting or busy:
                while waiting and len(busy) < workers:
                    key = waiting.pop()
                    if idle and requests[key].isolated:
                        idle.pop().stop()
                    fresh = not idle or requests[key].isolated
                    process = WorkerProcess() if fresh else idle.pop()
                    busy[threads.submit(process.run, requests[key])] = key, process
                # Windows delivers Ctrl-C only between waits.
                for future in wait(busy, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    key, process = busy.pop(future)
                    if waiting and process.alive:
                        idle.append(process)
                    else:
                        process.stop()
                    yield key, future.result()
        finally:
            for process in idle + [process for _, process in busy.values()]:
                process.stop()
