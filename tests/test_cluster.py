"""A real cluster of processes on loopback."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

import napari_dwi as nd
from napari_dwi._core.progress import watching

from oracles import load_on

# A killed worker leaves its sockets to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.fixture(scope="module")
def cluster():
    options = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    with LocalCluster(n_workers=2, processes=True, silence_logs=50, **options) as started:
        yield started


def results(path):
    scan = nd.read_scan(path)
    scan = scan.with_mask(nd.brain_mask(scan))
    texture = nd.compute_texture(scan, nd.TextureOptions(upsample=1))
    volumes = nd.compute_map(scan, "fa"), nd.compute_odf(scan).sh, texture
    return [*map(np.asarray, volumes), nd.track(scan, nd.TrackOptions(seeds=300)).points]


def test_an_active_client_gives_the_threaded_results(cluster, phantom_file):
    expected = results(phantom_file)
    with Client(cluster) as client:
        found = results(phantom_file)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert all(done.values())
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_the_same_graph_runs_as_a_dask_array(cluster, phantom_file):
    fa = nd.compute_map(nd.read_scan(phantom_file), "fa")
    with Client(cluster):
        found = fa.to_dask((38, 46, 8)).compute()
    np.testing.assert_allclose(found, fa[...], atol=1e-5)


def test_a_worker_may_be_killed_midway(cluster, phantom_file, tmp_path):
    fa = nd.compute_map(nd.read_scan(phantom_file), "fa")
    fa._chunks = 38, 46, 1
    expected = nd.save(fa, tmp_path / "threads.nii")[-1].read_bytes()
    with Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(label, done, total):
            if done == 10 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        with watching(kill_one):
            path = nd.save(fa, tmp_path / "cluster.nii")[-1]
    assert not victims
    assert path.read_bytes() == expected


def test_the_command_runs_on_a_scheduler(cluster, phantom_file, tmp_path):
    def tasks(dask_scheduler):
        return dask_scheduler.n_tasks

    command = [sys.executable, "-m", "napari_dwi", "maps", phantom_file, "-o", tmp_path]
    with Client(cluster, set_as_default=False) as client:
        before = client.run_on_scheduler(tasks)
        options = "--maps", "fa", "--mask", "none", "--scheduler", cluster.scheduler_address
        subprocess.run([*command, *options], check=True)
        assert client.run_on_scheduler(tasks) > before
    scan = nd.read_scan(phantom_file)
    np.testing.assert_array_equal(
        load_on(tmp_path / "fa.nii.gz", scan.grid), nd.compute_map(scan, "fa")
    )
