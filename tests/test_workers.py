"""Each worker process imports pandapower, so these tests start as few as they can."""

import os
import time
import warnings

import numpy as np
import pytest

import hdt_pp as hp
from hdt_pp import _workers
from hdt_pp._workers import Failure, recorded_warnings, run_tasks, threads_per_task


def test_a_task_that_raises_does_not_stop_the_others():
    outcomes = dict(run_tasks(lambda x: 6 // x, [1, 0, 3], count=3, workers=1))
    assert (outcomes[0], outcomes[2]) == (6, 2)
    assert outcomes[1].message.startswith("ZeroDivisionError")


def test_short_work_stays_in_this_process_with_all_its_threads():
    outcomes = run_tasks(lambda _: (os.getpid(), threads_per_task()), range(4), count=4)
    assert {outcome for _, outcome in outcomes} == {(os.getpid(), None)}


def test_long_work_moves_to_processes(monkeypatch):
    monkeypatch.setattr(_workers, "WORTH_PROCESSES_S", 0.0)
    monkeypatch.setattr("loky.cpu_count", lambda: 3)
    monkeypatch.setattr(_workers, "_in_processes", lambda _f, tasks, _s, size: ((p, size) for p, _ in tasks))
    assert list(run_tasks(str, "abcdef", count=6)) == [(0, "a"), (1, "b"), (2, 3), (3, 3), (4, 3), (5, 3)]


def test_a_task_that_kills_its_process_fails_alone():
    table = np.arange(1000.0)

    def work(task):
        shared, position = task
        if position == 1:
            os._exit(1)
        return shared[position], threads_per_task()

    tasks = enumerate((table, position) for position in range(3))
    outcomes = dict(_workers._in_processes(work, tasks, [table], 1))
    assert outcomes == {0: (0.0, 1), 1: Failure("Its process died, perhaps for lack of memory."), 2: (2.0, 1)}


def test_on_dask_too_a_task_that_kills_its_process_fails_alone():
    import dask
    import distributed

    def work(number):
        time.sleep(0.5)  # the next task reaches the worker meanwhile
        return os._exit(1) if number == 0 else number

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "memory_limit": 0}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        outcomes = dict(run_tasks(work, range(3), count=3, client=client))
    assert outcomes == {0: Failure("Its process died, perhaps for lack of memory."), 1: 1, 2: 2}


def test_ctrl_c_in_compiled_code_stops_all_tasks():
    def work(_):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        list(run_tasks(work, range(3), count=3, workers=1))


def test_a_shared_object_does_not_travel_with_each_task():
    table = np.zeros(100_000)
    assert len(_workers._packed((len, {"table": table}), [table])) < 200


def test_warnings_are_recorded_once_each():
    with recorded_warnings(hp.HdtWarning) as messages:
        for category in (hp.HdtWarning, hp.HdtWarning, FutureWarning):
            warnings.warn(category.__name__, category, stacklevel=1)
    assert messages == ["HdtWarning"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"workers": 1.5}, "whole number"),
        ({"client": 8786}, "scheduler's address"),
        ({"workers": 2, "client": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(hp.InputError, match=message):
        run_tasks(str, [1], count=1, **options)
