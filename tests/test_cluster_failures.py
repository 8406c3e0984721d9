"""Whatever goes wrong with a cluster is said in one sentence. All clusters are on loopback."""

import os
import shutil
import socket
import sys

import dask
import numpy as np
import pytest
from distributed import LocalCluster

import napari_dwi as nd
from napari_dwi._core.lazy import client, run_in_order
from napari_dwi._core.lazy import cluster as runner
from napari_dwi._core.notes import noting
from napari_dwi._core.progress import Cancelled, watching

# A broken connection leaves its sockets to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


def start(workers, processes=False, **more):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=processes,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
        **more,
    )


@pytest.fixture(autouse=True)
def _dask_still_works_afterwards():
    yield
    assert dask.delayed(abs)(-1).compute() == 1


@pytest.fixture
def on_a_worker():
    with start(1) as cluster, nd.using(scheduler=cluster.scheduler_address):
        yield


@pytest.fixture
def empty(monkeypatch):
    monkeypatch.setattr(runner, "NO_WORKERS_SECONDS", 0)
    with start(0) as cluster, nd.using(scheduler=cluster.scheduler_address):
        yield cluster


def absolutes():
    return list(run_in_order(abs, [-1, -2, -3], "", cluster=True))


def test_no_workers_give_a_note_and_the_work_goes_on_when_one_comes(empty):
    heard = []

    def add_a_worker(text):
        heard.append(text)
        empty.scale(1)

    with noting(add_a_worker):
        assert absolutes() == [1, 2, 3]
    assert len(heard) == 1
    assert "no workers" in heard[0]


def test_a_wait_for_workers_can_be_cancelled(empty):
    heard = []

    def cancel_after_the_note(label, done, total):
        if heard:
            raise Cancelled

    with noting(heard.append), watching(cancel_after_the_note), pytest.raises(Cancelled):
        absolutes()


def test_a_lost_scheduler(empty):
    with noting(lambda _: empty.close()), pytest.raises(nd.InputError, match="went away"):
        absolutes()


def test_a_chunk_that_kills_its_workers():
    with (
        start(1, processes=True, scheduler_kwargs={"allowed_failures": 0}) as cluster,
        nd.using(scheduler=cluster.scheduler_address),
        pytest.raises(nd.InputError, match="keep dying"),
    ):
        list(run_in_order(os._exit, [1], "", cluster=True))


def test_another_version_on_a_worker(on_a_worker, monkeypatch):
    monkeypatch.setattr("napari_dwi._version.__version__", "0.0.1")
    with pytest.raises(nd.InputError, match=r"worker at .* has version 0\.0\.1"):
        absolutes()


def test_a_worker_without_the_package(on_a_worker, monkeypatch):
    monkeypatch.setitem(sys.modules, "napari_dwi._version", None)
    with pytest.raises(nd.InputError, match="has no napari-dwi"):
        absolutes()


@pytest.mark.skipif(os.name == "nt", reason="an open file cannot be removed")
def test_a_worker_that_cannot_see_the_file(on_a_worker, phantom_file, tmp_path):
    folder = shutil.copytree(phantom_file.parent, tmp_path / "here only")
    scan = nd.read_scan(folder / phantom_file.name)
    shutil.rmtree(folder)
    with pytest.raises(nd.InputError, match=r"worker at .*head\.nii.*same path"):
        np.asarray(scan.data)


def test_bad_input_is_not_blamed_on_the_worker(on_a_worker):
    def refuse(_):
        raise nd.InputError("It is truncated.")

    with pytest.raises(nd.InputError, match=r"^It is truncated\.$"):
        list(run_in_order(refuse, [0], "", cluster=True))


@pytest.mark.parametrize(
    "address",
    [
        *["", " ", ":", "://", "tcp://", "8786", "::1", "[::1", "\0", "scheduler.json", 8786],
        *(f"tcp://127.0.0.1{end}" for end in ["", ":", ":0", ":-1", ":65536", ":x", ":1/status"]),
    ],
)
def test_a_malformed_address_is_refused_without_connecting(address, monkeypatch):
    monkeypatch.setattr("distributed.Client", None)
    with pytest.raises(nd.InputError, match="not the address"), nd.using(scheduler=address):
        pass


@pytest.mark.parametrize("scheme", ["tcp", "http", "tls", "inproc"])
@pytest.mark.parametrize("listening", [False, True])
def test_an_address_of_something_else(scheme, listening, monkeypatch):
    monkeypatch.setattr(client, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listening:
            ours.listen()
        address = f"{scheme}://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(nd.InputError, match="No dask scheduler"), nd.using(scheduler=address):
            pass
