"""Against a real scheduler and two workers on loopback, started with Dask's own commands."""

import json
import os
import re
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import task_examples as examples

import cbm_gym
from cbm_gym.studies.samples import sample
from cbm_gym.tasks import Task, cluster, run_tasks
from cbm_gym.tasks.task import Request

pytest.importorskip("distributed", reason="needs the cluster extra")
pytestmark = pytest.mark.slow


def documented_flags(program):
    """What the SLURM example says about HTTP for `dask scheduler` or `dask worker`."""
    job = (
        (Path(__file__).parents[2] / "docs/how-to/cluster.md")
        .read_text("utf-8")
        .split("#SBATCH")[-1]
    )
    pattern = rf"dask {program} .*(--no-dashboard --dashboard-address 127\.0\.0\.1:0)"
    return re.search(pattern, job.replace("\\\n", ""))[1].split()


@pytest.fixture
def dask(tmp_path):
    processes = []

    def start(name, command):
        folder = tmp_path / name  # each in a folder of its own, away from the store
        folder.mkdir()
        loopback = ["--host", "127.0.0.1", *documented_flags(command.split()[0])]
        environment = {"PYTHONPATH": os.pathsep.join(sys.path), "DASK_TEMPORARY_DIRECTORY": "."}
        with (folder / "log").open("w") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *command.split(), *loopback],
                cwd=folder,
                env=os.environ | environment,
                stderr=log,
            )
        processes.append(process)
        return process

    def announced_address():
        try:
            return json.loads((tmp_path / "scheduler" / "address.json").read_text())["address"]
        except (FileNotFoundError, ValueError):
            return None

    try:
        scheduler = start("scheduler", "scheduler --port 0 --scheduler-file address.json")
        address = examples.wait_for(announced_address)
        workers = [start(name, f"worker {address} --nthreads 1 --no-nanny") for name in "ab"]
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def started(folder, count):
    """The process of each gated task and its Dask worker, once `count` are under way."""
    examples.wait_for(lambda: len(list(folder.glob("started-*"))) >= count)
    return [tuple(map(int, path.read_text().split())) for path in folder.glob("started-*")]


def test_a_run_survives_a_killed_worker_and_equals_a_local_one(dask, tmp_path):
    tasks = [Task(examples.gated, {"folder": str(tmp_path), "name": name}) for name in "wxyz"]
    tasks += [Task(examples.square, {"x": 0.1}), Task(examples.crash), Task(examples.blas_threads)]
    tasks += [Task(sample, {"scenario": cbm_gym.load("1oo2").to_dict(), "seed": 3})]
    with ThreadPoolExecutor(1) as background:
        run = background.submit(run_tasks, tasks, store=tmp_path / "store", scheduler=dask.address)
        try:
            victim = dask.workers[0]
            (orphan,) = [pid for pid, parent in started(tmp_path, 2) if parent == victim.pid]
            victim.kill()
            examples.wait_for(lambda: examples.has_ended(orphan))
        finally:
            (tmp_path / "gate").touch()
        remote = run.result(120)
    local = run_tasks(tasks)
    assert [outcome.result for outcome in remote[:4]] == list("wxyz")
    assert [(o.result, o.error) for o in remote] == [(o.result, o.error) for o in local]
    assert len(list((tmp_path / "store").iterdir())) == 7


def test_an_abandoned_run_stops_its_tasks_and_a_lost_scheduler_is_reported(dask, tmp_path):
    task = Task(examples.gated, {"folder": str(tmp_path), "name": "x"})
    quick = Task(examples.square, {"x": 1})
    requests = {"quick": Request(quick.call, {}, False), "gated": Request(task.call, {}, False)}
    replies = cluster.run_on_cluster(requests, dask.address)
    assert next(replies)[0] == "quick"
    [(abandoned, _)] = started(tmp_path, 1)
    replies.close()  # as Ctrl-C does
    examples.wait_for(lambda: examples.has_ended(abandoned))

    (tmp_path / "started-x").unlink()
    with ThreadPoolExecutor(1) as background:
        run = background.submit(run_tasks, [task], scheduler=dask.address)
        started(tmp_path, 1)
        dask.scheduler.kill()
        with pytest.raises(ConnectionError, match="lost the Dask scheduler"):
            run.result(120)


def test_no_port_faces_outwards_and_losing_the_last_worker_is_reported(
    dask, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(cluster, "REPLACEMENT_SECONDS", 1)
    tasks = [Task(examples.gated, {"folder": str(tmp_path), "name": name}) for name in "wxyz"]
    with ThreadPoolExecutor(1) as background:
        run = background.submit(run_tasks, tasks, scheduler=dask.address)
        try:
            started(tmp_path, 2)
            sockets = [
                each
                for process in (dask.scheduler, *dask.workers)
                for each in psutil.Process(process.pid).net_connections()
            ]
        finally:
            for worker in dask.workers:
                worker.kill()
        with pytest.raises(ConnectionError, match="lost its last worker"):
            run.result(120)
    assert "has lost its last worker; waiting 1 s" in capsys.readouterr().err
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_an_unreachable_scheduler_is_reported(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ConnectionError, match="no Dask scheduler answered"):
            run_tasks([Task(examples.square, {"x": 1})], scheduler=address)
