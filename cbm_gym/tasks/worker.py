"""The program in a worker process: one JSON request per line in, one reply per line out."""

import faulthandler
import importlib
import json
import os
import queue
import sys
import threading
import time
from typing import TextIO

from cbm_gym.support.files import json_text
from cbm_gym.support.version import VERSION
from cbm_gym.tasks.process_tree import descendants, end_group, end_processes
from cbm_gym.tasks.task import Call, Reply, failure


def serve() -> None:
    """Answer requests until the parent closes the pipe or dies."""
    incoming, outgoing = _take_pipes()
    del sys.argv[1:]  # a task's own argument parser must not meet the worker's arguments
    faulthandler.enable()  # a crash in compiled code still names its Python line
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    while True:
        outgoing.write(_answer(json.loads(requests.get())) + "\n")
        outgoing.flush()


def _take_pipes() -> tuple[TextIO, TextIO]:
    """Move the pipes to private descriptors, out of reach of a task's print and input."""
    incoming = os.fdopen(os.dup(0), encoding="ascii")
    outgoing = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return incoming, outgoing


def _listen(incoming: TextIO, requests: "queue.SimpleQueue[str]") -> None:
    for line in incoming:
        requests.put(line)
    # Nobody is left to take the result, or to stop what the task has started.
    end_processes(descendants(os.getpid()))
    end_group(os.getpid())
    os._exit(0)


def _answer(call: Call) -> str:
    try:
        return json_text(_carry_out(call), indent=None)
    except (Exception, SystemExit) as error:
        return json.dumps(failure(error))


def _carry_out(call: Call) -> Reply:
    if call["version"] != VERSION:
        raise RuntimeError(f"this worker has cbm-gym {VERSION} and the run needs {call['version']}")
    module, name = call["function"].split(":")
    function = getattr(importlib.import_module(module), name)
    start = time.process_time()
    result = function(**call["arguments"])
    return {"result": result, "seconds": time.process_time() - start}
