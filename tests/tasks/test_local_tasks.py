import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import task_examples as examples

from cbm_gym.tasks import Task, run_tasks

HERE = str(Path(__file__).parent)


def test_a_failure_or_a_crash_does_not_stop_the_others(tmp_path):
    tasks = [
        Task(examples.square, {"x": 2}),
        Task(examples.fail, {"message": "no\ngood"}),
        Task(examples.crash),
        Task(examples.not_json),
        Task(examples.chatter),
        Task(examples.blas_threads),
    ]
    good, failed, crashed, odd, noisy, threads = run_tasks(tasks, store=tmp_path, workers=1)
    assert (good.result, good.error) == ({"square": 4}, None)
    assert failed.error == "RuntimeError: no good"
    assert "in fail" in failed.traceback
    assert "exit status 7" in crashed.error
    assert "JSON" in odd.error
    assert noisy.result == "reply"
    assert set(threads.result) <= {1}
    assert len(list(tmp_path.iterdir())) == 3  # failures are tried again next time


def test_only_missing_changed_or_damaged_results_are_computed(tmp_path):
    def task(x):
        return Task(examples.logged, {"folder": str(tmp_path), "x": x})

    store = tmp_path / "store"
    run_tasks([task(1), task(2), task(1)], store=store, workers=1)
    (store / f"{task(2).fingerprint}.json").write_text('{"kind": "ta')
    outcomes = run_tasks([task(3), task(2), task(1)], store=store, workers=1)
    assert [(o.result, o.stored) for o in outcomes] == [(3, False), (2, False), (1, True)]
    assert (tmp_path / "calls").read_text().split() == ["1", "2", "3", "2"]


def test_an_isolated_task_shares_its_process_with_no_other():
    tasks = [Task(examples.process_id, {"label": i}, isolated=i == 2) for i in range(4)]
    first, second, isolated, last = (outcome.result for outcome in run_tasks(tasks, workers=1))
    assert first == second
    assert isolated not in (first, last)


def test_files_reach_the_worker_and_are_left_nowhere(tmp_path):
    [outcome] = run_tasks([Task(examples.read_sent, files={"a/b.txt": b"private"})], store=tmp_path)
    folder, text = outcome.result
    assert (text, Path(folder).exists()) == ("etavirp", False)
    [stored] = tmp_path.iterdir()
    assert json.loads(stored.read_text())["arguments"] == {}
    assert "private" not in stored.read_text().replace(folder, "")


def test_a_result_of_a_newer_format_is_refused(tmp_path):
    task = Task(examples.square, {"x": 2})
    (tmp_path / f"{task.fingerprint}.json").write_text(json.dumps({"kind": "task", "format": 99}))
    with pytest.raises(ValueError, match="format 99"):
        run_tasks([task], store=tmp_path)


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        (Task(lambda: 1), {}, "top level of a module"),
        (Task(examples.square, {"x": object()}), {}, "plain JSON"),
        (Task(examples.square, {"x": 1}), {"workers": 0}, "workers is 0"),
        (Task(examples.square, {"x": 1}), {"scheduler": " "}, "an address like"),
    ],
)
def test_bad_input_is_refused(task, options, message):
    with pytest.raises(ValueError, match=message):
        run_tasks([task], **options)


def test_a_scheduler_without_dask_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"dask\[distributed\]"):
        run_tasks([Task(examples.square, {"x": 1})], scheduler="tcp://127.0.0.1:1")


@pytest.mark.skipif(os.name == "nt", reason="forks")
def test_a_crash_ends_the_processes_that_the_task_started(tmp_path):
    crashing = Task(examples.with_children, {"folder": str(tmp_path), "crash": True})
    crashed, good = run_tasks([crashing, Task(examples.square, {"x": 2})], workers=1)
    assert "exit status 7" in crashed.error and good.result == {"square": 4}
    children = [int(pid) for pid in (tmp_path / "children").read_text().split()]
    examples.wait_for(lambda: all(map(examples.has_ended, children)), seconds=10)


@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_script_keeps_its_results_and_leaves_no_worker(tmp_path, stop):
    script = tmp_path / "no_main_guard.py"
    script.write_text(
        f"import signal, sys; sys.path.insert(0, {HERE!r})\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from task_examples import square, with_children\n"
        "from cbm_gym.tasks import Task, run_tasks\n"
        "tasks = [Task(square, {'x': 5}), Task(with_children, {'folder': '.', 'crash': False})]\n"
        "run_tasks(tasks, store='store', workers=1)\n"
    )
    parent = subprocess.Popen([sys.executable, script], cwd=tmp_path, stderr=subprocess.DEVNULL)
    try:
        examples.wait_for((tmp_path / "started-a").exists)
        parent.send_signal(getattr(signal, stop))
        assert parent.wait(60) != 0
    finally:
        parent.kill()
    worker = int((tmp_path / "started-a").read_text().split()[0])
    children = [int(pid) for pid in (tmp_path / "children").read_text().split()]
    examples.wait_for(lambda: all(map(examples.has_ended, [worker, *children])))
    (outcome,) = run_tasks([Task(examples.square, {"x": 5})], store=tmp_path / "store")
    assert (outcome.result, outcome.stored) == ({"square": 25}, True)
