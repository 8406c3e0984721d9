"""A volume answers like the array that it stands for."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import napari_dwi as nd
from napari_dwi._core.grid import box
from napari_dwi._core.lazy import compute, read_box, voxelwise
from napari_dwi._core.progress import watching

ARRAY = np.random.default_rng(0).random((5, 6, 7, 4), np.float32)
CHUNKS = st.tuples(*[st.integers(1, 7)] * 3)


class InChunks(nd.Volume):
    """An array with chunks of a chosen size, which lists the boxes that are read."""

    def __init__(self, array, chunks):
        channels = array.shape[3] if array.ndim == 4 else 0
        super().__init__(nd.Grid(array.shape[:3], np.eye(4)), channels, array.dtype, "", chunks)
        self.array, self.boxes = array, []

    def _read(self, region):
        self.boxes.append(region)
        return self.array[region]


@pytest.mark.parametrize("array", [ARRAY, ARRAY[..., 0]], ids=["4D", "3D"])
@given(data=st.data(), chunks=CHUNKS)
def test_any_basic_index_gives_what_numpy_gives(array, data, chunks):
    key = data.draw(basic_indices(array.shape, allow_newaxis=True))
    found = InChunks(array, chunks)[key]
    assert type(found) is type(array[key])
    np.testing.assert_array_equal(found, array[key], strict=True)
    assert not np.shares_memory(found, array)


@pytest.mark.parametrize(
    "key", [np.s_[[0, 2]], np.s_[1, :, [3, 0], None], ARRAY[..., 0] > 0.5, True, np.s_[[], 1]]
)
def test_fancy_indices_give_what_numpy_gives(key):
    np.testing.assert_array_equal(InChunks(ARRAY, (2, 3, 4))[key], ARRAY[key], strict=True)


@pytest.mark.parametrize(
    "key", [5, -6, np.s_[..., 4], np.s_[0, 0, 0, 0, 0], [0, 9], 1.5, "x", np.s_[..., 0, ...]]
)
def test_a_bad_index_is_refused_before_any_work(key):
    volume = InChunks(ARRAY, (2, 3, 4))
    with pytest.raises(IndexError):
        volume[key]
    assert not volume.boxes


@given(chunks=CHUNKS, start=st.tuples(*[st.integers(0, 4)] * 3))
def test_chunked_equals_whole(chunks, start):
    region = box(start, ARRAY.shape[:3])
    np.testing.assert_array_equal(compute(InChunks(ARRAY, chunks), region), ARRAY[region])


def test_numpy_takes_a_volume_for_an_array():
    volume = InChunks(ARRAY, (2, 3, 4))
    assert len(volume) == 5
    np.testing.assert_array_equal(list(volume), ARRAY)
    np.testing.assert_array_equal(
        np.array(volume, "f8", copy=True), ARRAY.astype("f8"), strict=True
    )
    assert np.max(volume) == ARRAY.max()
    with pytest.raises(ValueError, match="copy"):
        np.asarray(volume, copy=False)


def test_a_large_index_reads_only_its_chunks_and_reports_them():
    volume, reports = InChunks(ARRAY, (5, 6, 1)), []
    with watching(lambda label, done, total: reports.append((done, total))):
        volume[:, :, ::3]
    assert sorted(region[2].start for region in volume.boxes) == [0, 3, 6]
    assert reports[-1] == (3, 3)


def test_a_slice_across_the_chunks_is_one_read():
    volume = InChunks(ARRAY, (5, 1, 1))
    volume[2]
    assert volume.boxes == [box((2, 0, 0), (3, 6, 7))]


def test_a_large_index_takes_the_memory_of_its_result():
    scan = InChunks(np.broadcast_to(np.float32(1), (64, 64, 64, 32)), (64, 64, 1))
    total = voxelwise(lambda rows: rows.sum(axis=0), scan)
    assert read_box(total, box((0, 0, 0), (1, 1, 1))) == 32
    tracemalloc.start()
    try:
        with nd.using(threads=1):
            values = total[..., None]
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2 * values.nbytes
