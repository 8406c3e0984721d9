import os
import sys
import threading
from importlib import import_module

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.lazy import using
from napari_dwi._core.warm_up import WarmUp, drafting
from napari_dwi._methods.tensor import fit
from napari_dwi._methods.tracking import warm_up

from synthetic import angles, random_scan

TOY = """
import os, pathlib
from napari_dwi._core.jit import kernel

@kernel
def double(x):
    return 2 * x

def rehearse():
    with open(pathlib.Path(__file__).with_suffix(".log"), "a") as log:
        print(os.getpid(), double(21), file=log)
"""


def test_another_process_compiles_and_only_once(tmp_path, monkeypatch):
    (tmp_path / "toy_kernel.py").write_text(TOY)
    monkeypatch.syspath_prepend(tmp_path)
    toy = import_module("toy_kernel")
    for _ in range(2):
        with using(threads=2):
            one = WarmUp(lambda: [toy.double], toy.rehearse)
            one.start()
        one.wait()
    runs = [line.split() for line in (tmp_path / "toy_kernel.log").read_text().splitlines()]
    assert [int(process) == os.getpid() for process, _ in runs] == [False, True, True]
    assert toy.double.stats.cache_hits and not toy.double.stats.cache_misses


def test_a_warm_up_goes_on_here_if_no_process_can_start(tmp_path, monkeypatch):
    from napari_dwi._methods.tensor.eigen import eigen

    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    monkeypatch.setattr("napari_dwi._core.warm_up._is_on_disk", lambda _: False)
    rehearsed = threading.Event()
    with using(threads=2):
        one = WarmUp(lambda: [eigen], lambda: rehearsed.set())
        one.start()
    one.wait()
    assert rehearsed.is_set()


def test_any_fit_waits_for_the_warm_up_which_does_not_wait_for_itself(monkeypatch):
    def rehearse():
        may_go_on.wait(60)
        fit.rehearse()
        order.append("rehearsed")

    scan, may_go_on, order = random_scan(seed=11), threading.Event(), []
    # With the kernels loaded, a fit that did not wait would be done long before the timer.
    np.asarray(nd.compute_map(random_scan(), "fa"))
    monkeypatch.setattr(fit, "FIT_WARM_UP", WarmUp(list, rehearse))
    with using(threads=2):
        fit.FIT_WARM_UP.start()
        threading.Timer(0.5, may_go_on.set).start()
        np.asarray(nd.compute_map(scan, "fa"))
    order.append("fitted")
    assert order == ["rehearsed", "fitted"]


def test_rehearsals_compile_what_real_work_calls():
    scan = random_scan()
    np.asarray(nd.compute_map(scan, "fa"))
    nd.track(scan, nd.TrackOptions(seeds=10))
    kernels = [*fit._kernels(), *warm_up._kernels()]
    before = [len(kernel.signatures) for kernel in kernels]
    fit.rehearse()
    warm_up.rehearse()
    assert [len(kernel.signatures) for kernel in kernels] == before


@pytest.mark.parametrize("method", ["ols", "wls", "iwls"])
def test_a_draft_looks_like_the_true_maps_and_is_not_kept(method):
    scan, options = random_scan(seed=5), nd.MapOptions(fit=method)
    names = "fa", "md", "s0", "v1"
    maps = [nd.compute_map(scan, name, options) for name in names]
    with drafting() as draft:
        drafts = [one[:, :, 3] for one in maps]
    later = [one[:, :, 3] for one in maps]
    assert draft.is_rough and not np.array_equal(drafts[0], later[0])
    np.testing.assert_allclose(drafts[:3], later[:3], rtol=1e-3)
    assert angles(drafts[3], later[3]).max() < 0.1


def test_a_draft_takes_empty_and_broken_voxels():
    scan = random_scan()
    data = np.asarray(scan.data)
    data[0], data[1, :, :, 4], data[2, :, :, 5], data[3, :, :, 1:] = 0, np.nan, np.inf, -1
    with drafting():
        fa = nd.compute_map(nd.Scan.from_array(data, np.eye(4), scan.gradients), "fa")[:, :, 3]
    assert not fa[0].any() and ((fa >= 0) & (fa <= 1)).all()
