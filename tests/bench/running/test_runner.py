import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wind_storage_bench.running.runner import StudyError, run
from wind_storage_bench.running.tasks import pack, unpack

STUDY = {"kind": "test", "size": 6}
# Task 3 signals the study's own process the first time that it runs.
SCRIPT = """
import functools, os, pathlib, sys, time
import numpy as np
from wind_storage_bench.running.runner import run

def task(i, parent):
    with open("log", "a") as log:
        print(i, os.getpid(), file=log)
    if i == 3 and not os.path.exists("signalled"):
        pathlib.Path("signalled").touch()
        while not list(pathlib.Path("out").glob("tasks/*.npz")):
            time.sleep(0.01)
        os.kill(parent, int(sys.argv[1]))
        time.sleep(60)
    return np.random.rand()

tasks = {f"t{i}": functools.partial(task, i, os.getpid()) for i in range(6)}
run(tasks, study={"kind": "test", "size": 6}, out="out", jobs=int(sys.argv[2]))
"""


def drawing(calls):
    def draw(key):
        calls.append(key)
        return np.random.rand()  # noqa: NPY002

    return {f"t{i}": partial(draw, f"t{i}") for i in range(6)}


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(("sent", "jobs"), [(signal.SIGINT, 1), (signal.SIGKILL, 2)])
def test_a_stopped_study_resumes_and_repeats_nothing_finished(tmp_path, sent, jobs):
    script = [sys.executable, "-c", SCRIPT, str(int(sent)), str(jobs)]
    heed = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    stopped = subprocess.run(script, cwd=tmp_path, stderr=subprocess.DEVNULL, preexec_fn=heed)
    assert stopped.returncode == -sent
    kept = {path.name[:2] for path in tmp_path.glob("out/tasks/*.npz")}
    assert kept and "t3" not in kept

    calls = []
    resumed = run(drawing(calls), study=STUDY, out=tmp_path / "out")
    assert set(calls) == set(resumed.results) - kept
    assert resumed == run(drawing([]), study=STUDY)

    workers = {int(line.split()[1]) for line in (tmp_path / "log").read_text().splitlines()}
    deadline = time.monotonic() + 30
    while any(map(alive, workers)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not any(map(alive, workers))


def test_a_full_disk_keeps_what_was_finished_and_leaves_no_part(tmp_path, monkeypatch):
    room = iter(range(3))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space.*resumes"):
        patch.setattr(os, "fsync", fsync)
        run(drawing([]), study=STUDY, out=tmp_path)
    assert len(list((tmp_path / "tasks").iterdir())) == 2

    calls = []
    assert run(drawing(calls), study=STUDY, out=tmp_path) == run(drawing([]), study=STUDY)
    assert calls == ["t2", "t3", "t4", "t5"]


def test_a_lost_worker_costs_nothing_and_a_task_that_kills_workers_is_blamed_alone(tmp_path):
    def once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return "survived"

    tasks = {"once": once, "always": partial(os._exit, 1), **drawing([])}
    outcome = run(tasks, study=STUDY, jobs=2)
    assert outcome.results == {"once": "survived", **run(drawing([]), study=STUDY).results}
    assert list(outcome.failures) == ["always"]


def test_a_failure_is_reported_and_only_it_is_tried_again(tmp_path):
    outcome = run({"bad": lambda: 1 / 0, **drawing([])}, study=STUDY, out=tmp_path)
    assert outcome.failures == {"bad": "ZeroDivisionError: division by zero"}
    with pytest.raises(StudyError, match=r"1 of 7 tasks failed\. bad: ZeroDivision"):
        outcome.complete()
    calls = []
    mended = run({"bad": lambda: 1, **drawing(calls)}, study=STUDY, out=tmp_path)
    assert mended.complete() == {"bad": 1, **outcome.results} and not calls


def test_a_damaged_result_is_run_again(tmp_path):
    first, calls = run(drawing([]), study=STUDY, out=tmp_path), []
    path = next(tmp_path.glob("tasks/t4*"))
    path.write_bytes(path.read_bytes()[:100])
    assert run(drawing(calls), study=STUDY, out=tmp_path) == first
    assert calls == ["t4"]


def test_another_study_and_a_newer_format_are_refused(tmp_path):
    run(drawing([]), study=STUDY, out=tmp_path)
    with pytest.raises(ValueError, match=r"different study \(its size is 6, not 7\)"):
        run(drawing([]), study={**STUDY, "size": 7}, out=tmp_path)
    (tmp_path / "study.json").write_text(json.dumps({**STUDY, "format": 2}))
    with pytest.raises(ValueError, match="format 2"):
        run(drawing([]), study=STUDY, out=tmp_path)


def test_tasks_draw_apart_and_leave_the_callers_generator_alone():
    before = np.random.get_state()  # noqa: NPY002
    assert len(set(run(drawing([]), study=STUDY).results.values())) == 6
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_a_task_that_cannot_be_sent_says_so():
    with pytest.raises(ValueError, match="cannot be sent to another process"):
        run({"held": threading.Lock().locked}, study=STUDY, jobs=2)


leaves = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.binary()
keys = st.sampled_from(["array", "dict", "format", "value", "x"])


@given(st.recursive(leaves | st.text(), lambda v: st.lists(v) | st.dictionaries(keys, v)))
def test_plain_results_come_back_as_they_were(value):
    assert unpack(pack(value)) == value


def test_tables_and_arrays_come_back_as_they_were():
    times = pd.date_range("2021-03-28", periods=3, freq="h", tz="Europe/Copenhagen")
    table = pd.DataFrame({"name": ["a", "b", "c"], "time": times, "x": [0.1, np.nan, 3], 4: 1})
    for frame in (table, table.iloc[1:], table.set_index(["name", 4]), table.rename_axis("step")):
        pd.testing.assert_frame_equal(unpack(pack(frame)), frame)
    array = np.arange(6, dtype=np.float32).reshape(2, 3)
    np.testing.assert_array_equal(unpack(pack({"a": [array]}))["a"][0], array, strict=True)
