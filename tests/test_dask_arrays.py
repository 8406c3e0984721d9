"""`to_dask` gives a volume's values, and maps of one fit share its tasks."""

import dask
import dask.array as da
import numpy as np
import pytest
from dask.blockwise import Blockwise
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_dwi as nd
from napari_dwi._core.lazy import blockwise, concatenate, pick_channels, tiled, voxelwise
from napari_dwi._core.lazy.cache import cached_bytes
from napari_dwi._methods.tensor import solve

from synthetic import Counted, random_scan

SHAPE = 6, 7, 8
SOURCE = random_scan(SHAPE)
SIGNAL = np.asarray(SOURCE.data)
MASK = np.indices(SHAPE).sum(axis=0) > 9
WRAPPERS = {
    "numpy": np.asarray,
    "float64": lambda values: values.astype(float),
    "dask": lambda values: da.from_array(values, (4, 7, 3, 5)),
    "volume": Counted,
}


def scan_over(kind):
    return nd.Scan.from_array(WRAPPERS[kind](SIGNAL), np.eye(4), SOURCE.gradients)


def volumes_of(scan):
    scan = scan.with_mask(MASK)
    fa, v1 = nd.compute_map(scan, "fa"), nd.compute_map(scan, "v1")
    joined = concatenate([v1, scan.data], [np.float64(2), 1])
    shifted = blockwise(lambda block: np.pad(block, 1)[:-2, :-2, :-2], fa, halo=1, chunks=(3, 3, 3))
    others = [nd.compute_map(scan, name) for name in ("tensor", "residual")]
    return [scan.data, scan.mask, fa, pick_channels(joined, [4, 0, 1]), tiled(shifted), *others]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, processes=False, protocol="tcp://", **options) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(params=["threads", "workers"])
def scheduler(request):
    chosen = request.getfixturevalue("client") if request.param == "workers" else "threads"
    with dask.config.set(scheduler=chosen):
        yield


@pytest.mark.parametrize("kind", WRAPPERS)
@settings(max_examples=4)
@given(chunks=st.none() | st.tuples(*[st.integers(2, 9) | st.just(-1)] * 3))
def test_any_chunks_give_the_values_of_asarray(kind, chunks):
    volumes = volumes_of(scan_over(kind))
    with dask.config.set(scheduler="synchronous"):
        arrays = [volume.to_dask(chunks) for volume in volumes]
        for volume, array, found in zip(volumes, arrays, dask.compute(*arrays), strict=True):
            assert (array.shape, array.dtype) == (volume.shape, volume.dtype)
            np.testing.assert_allclose(found, np.asarray(volume), 1e-4, 1e-6, strict=True)


@pytest.mark.parametrize("kind", ["numpy", "dask", "volume"])
def test_maps_computed_together_fit_each_voxel_once(kind, scheduler, monkeypatch):
    fitted, fit_all = [], solve.fit_all

    def counting(signal, *rest):
        fitted.append(signal.shape[1])
        fit_all(signal, *rest)

    monkeypatch.setattr(solve, "fit_all", counting)
    scan = scan_over(kind).with_mask(MASK)
    maps = [nd.compute_map(scan, name) for name in ("fa", "md", "tensor", "residual")]
    before = cached_bytes()
    found = dask.compute(*(volume.to_dask((6, 7, 2)) for volume in maps))
    assert sum(fitted) == MASK.sum()
    assert cached_bytes() <= before
    np.testing.assert_allclose(found[0], np.asarray(maps[0]), atol=1e-5)


def test_maps_computed_together_read_the_scan_once():
    scan = scan_over("volume")
    arrays = [nd.compute_map(scan, name).to_dask((3, 7, 2)) for name in ("fa", "md", "residual")]
    dask.compute(*arrays, scheduler="threads")
    assert scan.data.voxels == np.prod(SHAPE)


@pytest.mark.parametrize("compute", [np.asarray, lambda volume: volume.to_dask().compute()])
def test_each_chunk_of_a_dask_scan_is_made_once(compute):
    made = []

    def make(block):
        made.append(block.shape)
        return block

    ones = da.ones((256, 256, 4, 2), chunks=(256, 256, 2, 1))
    scan = nd.Scan.from_array(ones.map_blocks(make, meta=ones._meta), np.eye(4))
    with dask.config.set(scheduler="threads"):
        assert (compute(voxelwise(lambda rows: rows.sum(axis=0), scan.data)) == 2).all()
    assert len(made) == ones.npartitions


def test_two_arrays_of_one_shape_are_kept_apart(scheduler):
    volumes = [nd.Scan.from_array(np.full(SHAPE, value), np.eye(4)).data for value in (1, 2)]
    first, second = (volume.to_dask((3, 7, 4)) for volume in volumes)
    assert ((second - first).compute() == 1).all()


@pytest.mark.parametrize("wrap", [np.asarray, Counted])
def test_a_graph_of_many_chunks_stays_blockwise(wrap):
    signal = np.broadcast_to(SIGNAL[0, 0, 0], (100, 100, 100, SIGNAL.shape[3]))
    scan = nd.Scan.from_array(wrap(signal), np.eye(4), SOURCE.gradients)
    array = nd.compute_map(scan, "fa").to_dask((100, 1, 1))
    assert array.npartitions == 10_000
    for layer in array.dask.layers.values():
        assert not layer.is_materialized() if isinstance(layer, Blockwise) else len(layer) == 1


@pytest.mark.parametrize("chunks", [(0, 1, 1), (2, 2), (), 4, (1, 1, -5), ("a", 1, 1), (1.5, 1, 1)])
def test_bad_chunks_are_refused(chunks):
    with pytest.raises(nd.InputError, match="chunks"):
        SOURCE.data.to_dask(chunks)


def test_volumes_of_two_shapes_are_not_combined():
    small = nd.Scan.from_array(SIGNAL[:3], np.eye(4)).data
    with pytest.raises(ValueError, match="shapes"):
        voxelwise(np.add, small, SOURCE.data)
