"""Where work runs, and how notes and cancelling reach it."""

import threading
import time
from contextlib import suppress

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker

import napari_dwi as nd
from napari_dwi._core.grid import whole
from napari_dwi._core.lazy import cached, run_in_order
from napari_dwi._core.lazy.threads import _thread_pools, in_background
from napari_dwi._core.notes import note, noting
from napari_dwi._core.progress import Cancelled, report, watching


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp://", **options) as started:
        yield started


def places():
    def place(_):
        with suppress(ValueError):
            get_worker()
            return "worker"
        return "caller" if threading.current_thread() is threading.main_thread() else "pool"

    return set(run_in_order(place, range(4), "", cluster=True))


@pytest.mark.parametrize("setting", ["synchronous", "sync", "single-threaded", dask.get])
def test_a_synchronous_dask_keeps_work_on_the_calling_thread(cluster, setting):
    with Client(cluster):
        assert places() == {"worker"}
        with dask.config.set(scheduler=setting):
            assert places() == {"caller"}


def test_dask_threads_keep_work_on_this_machine(cluster):
    with Client(cluster), dask.config.set(scheduler="threads"), nd.using(threads=2):
        assert places() == {"pool"}


def test_the_innermost_choice_wins(cluster):
    with dask.config.set(scheduler="synchronous"):
        with nd.using(scheduler=cluster.scheduler_address):
            assert places() == {"worker"}
        assert places() == {"caller"}


@pytest.mark.parametrize("on_cluster", [False, True])
def test_notes_reach_the_caller(cluster, on_cluster):
    heard = []
    scheduler = cluster.scheduler_address if on_cluster else None
    with nd.using(threads=2, scheduler=scheduler), noting(heard.append):
        list(run_in_order(note, ["One.", "Two.", "Three."], "", cluster=True))
    assert sorted(heard) == ["One.", "Three.", "Two."]


def test_work_on_a_cluster_leaves_nothing_in_the_cache(cluster):
    # The worker lives in this process, so it would fill the shelf that `kept` holds.
    kept = cached(nd.Scan.from_array(np.ones((4, 4, 4)), np.eye(4)).data)
    with Client(cluster):
        assert np.asarray(kept).sum() == 64
    assert kept.peek(whole(kept.shape)) is None


def test_an_interruption_stops_the_tasks_in_the_pool():
    begun, finished = threading.Event(), []

    def long_task(item):
        begun.set()
        for _ in range(1000):
            report("Inner")
            time.sleep(0.01)
        finished.append(item)

    def interrupt(label, done, total):
        if label == "Outer" and begun.is_set():
            raise KeyboardInterrupt

    with nd.using(threads=2), watching(interrupt), pytest.raises(KeyboardInterrupt):
        list(run_in_order(long_task, range(9), "Outer"))
    assert not finished


def test_a_task_in_the_pool_can_be_cancelled_from_its_own_report():
    def cancel(label, done, total):
        if label == "Inner":
            raise Cancelled

    with nd.using(threads=2), watching(cancel), pytest.raises(Cancelled):
        list(run_in_order(report, ["Inner"] * 3, "Outer"))


@pytest.mark.parametrize("threads", [0, 1.5, float("nan"), 10**6])
def test_a_bad_number_of_threads_is_refused(threads):
    with pytest.raises(nd.InputError, match="threads"), nd.using(threads=threads):
        pass


def test_blas_is_held_to_one_thread_whichever_thread_starts_the_work():
    def blas_threads(_):
        return {one["num_threads"] for one in _thread_pools().select(user_api="blas").info()}

    def work():
        return list(run_in_order(blas_threads, [0, 1], "Asking"))

    before = blas_threads(None)
    assert work() == in_background(work).result() == work() == [{1}, {1}]
    assert blas_threads(None) == before
