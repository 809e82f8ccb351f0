"""Functions for the workers to import."""

import multiprocessing
import os
import subprocess
import time
from pathlib import Path


def square(x):
    return {"square": x * x}


def fail(message):
    raise RuntimeError(message)


def crash():
    os._exit(7)


def chatter():
    print("not a reply")
    os.write(1, b"nor this\n")
    return "reply"


def not_json():
    return float("nan")


def blas_threads():
    import numpy  # noqa: F401  (loads the pool)
    from threadpoolctl import threadpool_info

    return [pool["num_threads"] for pool in threadpool_info()]


def process_id(label):
    return os.getpid()


def read_sent(files):
    return files, Path(files, "a/b.txt").read_text()[::-1]


def logged(folder, x):
    """Leaves one line per call."""
    with (Path(folder) / "calls").open("a") as log:
        log.write(f"{x}\n")
    return x


def gated(folder, name):
    """Says that it has started, with its process and parent, and waits for the gate to open."""
    draft = Path(folder) / f"draft-{os.getpid()}"
    draft.write_text(f"{os.getpid()} {os.getppid()}")
    draft.replace(Path(folder) / f"started-{name}")
    while not (Path(folder) / "gate").exists():
        time.sleep(0.02)
    return name


def with_children(folder, crash):
    """Starts a forked child, which shares the worker's pipes, and one in a session of its own."""
    forked = multiprocessing.get_context("fork").Process(target=time.sleep, args=(600,))
    forked.start()
    detached = subprocess.Popen(["sleep", "600"], start_new_session=True)
    (Path(folder) / "children").write_text(f"{forked.pid} {detached.pid}")
    if crash:
        time.sleep(1.5)
        os._exit(7)
    gated(folder, "a")


def wait_for(condition, seconds=90):
    """The first true value of `condition()`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


def has_ended(pid):
    import psutil

    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
