import gc
import pickle

import dask.array as da
import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.grid import whole
from napari_dwi._core.lazy import cached, pick_channels, read_box, voxelwise
from napari_dwi._core.lazy.cache import cached_bytes
from napari_dwi._core.progress import Cancelled, watching

from synthetic import Counted, random_scan


@pytest.fixture
def scan():
    source = random_scan((10, 11, 12))
    return nd.Scan(Counted(np.asarray(source.data)), source.gradients)


def test_nothing_is_read_until_it_is_asked_for(scan):
    array = nd.compute_map(scan, "fa").to_dask((10, 11, 1))
    assert isinstance(array, da.Array)
    assert scan.data.voxels == 0
    array[:, :, 5].compute()
    assert scan.data.voxels == 10 * 11


def test_a_slice_in_any_plane_costs_only_that_slice(scan):
    fa = nd.compute_map(scan, "fa")
    fa[3], fa[:, 4]
    assert scan.data.voxels == 11 * 12 + 10 * 12


def test_maps_of_one_fit_share_it_and_revisits_are_free(scan):
    fa, md, v1 = (nd.compute_map(scan, name) for name in ("fa", "md", "v1"))
    fa[:, :, 5], fa[:, :, 6], md[:, :, 5], v1[2:4, :, 6], fa[:, :, 5]
    assert scan.data.voxels == 2 * 10 * 11
    nd.compute_map(scan, "fa", nd.MapOptions(fit="ols"))[:, :, 5]
    assert scan.data.voxels == 3 * 10 * 11


def test_the_cache_is_bounded_and_freed_with_its_maps(scan, monkeypatch):
    gc.collect()
    before = cached_bytes()
    fa = nd.compute_map(scan, "fa")
    fa[:, :, 0]
    one = cached_bytes() - before
    assert one > 0
    del fa
    assert cached_bytes() == before
    monkeypatch.setenv("NAPARI_DWI_MEMORY_GB", str(3 * one / 2**30))
    fa = nd.compute_map(scan, "fa")
    for z in range(12):
        fa[:, :, z]
    assert cached_bytes() <= 3 * one


def test_a_cached_part_does_not_keep_the_whole_alive(scan):
    first = cached(voxelwise(lambda rows: rows[0], scan.data))
    values = read_box(first, whole(scan.grid.shape))
    assert values.base is None or values.base.nbytes == values.nbytes


def test_no_result_can_change_what_is_cached(scan):
    tensor = cached(nd.compute_map(scan, "tensor"))
    views = tensor, pick_channels(tensor, [1]), voxelwise(lambda rows: rows[0], tensor)
    region = whole(scan.grid.shape)
    expected = read_box(tensor, region).copy()
    for volume in views:
        for values in volume[...], volume[:, :, 2], np.asarray(volume), volume.to_dask().compute():
            values[...] = -1
        if (shared := read_box(volume, region)).flags.writeable:
            shared[...] = -1
    np.testing.assert_array_equal(read_box(tensor, region), expected)


def test_a_volume_of_a_file_pickles_as_its_recipe(phantom_file):
    fa = nd.compute_map(nd.read_scan(phantom_file), "fa")
    packed = pickle.dumps(fa)
    assert len(packed) < 100_000
    np.testing.assert_array_equal(pickle.loads(packed)[:, :, 9], fa[:, :, 9])


@pytest.mark.parametrize("threads", [1, 3])
def test_long_work_reports_progress_and_can_be_cancelled(threads):
    counted = Counted(np.broadcast_to(np.float32(1), (256, 256, 40)))

    def watcher(label, done, total):
        assert total == 40
        if done == 3:
            raise Cancelled

    with nd.using(threads=threads), watching(watcher), pytest.raises(Cancelled):
        np.asarray(counted)
    assert 3 <= counted.voxels / 256**2 < 10
