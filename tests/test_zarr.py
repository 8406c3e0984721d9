"""Stored Zarr: old stores open, and damage is refused rather than read."""

import json
import os
import pickle
import shutil
import subprocess
import sys
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_dwi as nd

FORMAT_1 = Path(__file__).parent / "format1"
AFFINE = [[0, -2, 0, 10], [1.5, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]]
BVALS = np.array([0] + [1000] * 6)
X, Y, Z = np.indices((3, 2, 5))
ADC = (1 + Z) * 2e-4
SIGNAL = (1000 + 100 * X + 10 * Y + Z)[..., None] * np.exp(-BVALS * ADC[..., None])


@pytest.fixture
def old_store(tmp_path):
    return shutil.copytree(FORMAT_1 / "dwi.zarr", tmp_path / "old.zarr")


@pytest.fixture
def new_store(tmp_path):
    return nd.save(nd.read_scan(FORMAT_1 / "dwi.zarr"), tmp_path / "new.zarr")[-1]


def read_whole(path):
    # Pickling is how a cluster's workers get it.
    return np.asarray(pickle.loads(pickle.dumps(nd.read_scan(path).data)))


def test_a_released_scan_opens_whole():
    scan = nd.read_scan(FORMAT_1 / "dwi.zarr")
    assert (scan.kind, scan.notes[0]) == ("dwi", "A made-up scan.")
    np.testing.assert_allclose(scan.data, SIGNAL, rtol=1e-6)
    np.testing.assert_array_equal(scan.grid.affine, AFFINE)
    np.testing.assert_array_equal(scan.gradients.bvals, BVALS)
    diagonals = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1]]) / np.sqrt(2)
    np.testing.assert_allclose(scan.gradients.bvecs[1:], [*np.eye(3), *diagonals], atol=1e-12)


def test_a_released_map_opens_whole_and_its_sidecar_is_known_as_ours(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "copy")
    image = nd.read_scan(folder / "adc.zarr")
    assert image.kind == "image"
    np.testing.assert_allclose(image.data, ADC, rtol=1e-4)
    np.testing.assert_array_equal(image.grid.affine, AFFINE)
    written = nd.save(nd.Scan.from_array(ADC, AFFINE), folder / "adc.zarr", overwrite=True)
    assert [file.name for file in written] == ["adc.json", "adc.zarr"]


@pytest.mark.parametrize("store", ["old_store", "new_store"])
def test_a_chunk_of_another_length_is_refused(store, request):
    path = request.getfixturevalue(store)
    chunk = path / "0/c/0/0/0/0"
    whole = chunk.read_bytes()
    for length in (0, 3, 15, 16, 17, len(whole) // 2, len(whole) - 4, len(whole) - 1):
        chunk.write_bytes(whole[:length])
        with pytest.raises(nd.InputError, match="0/c/0/0/0/0 is truncated"):
            read_whole(path)
    chunk.write_bytes(whole + b"\0")
    with pytest.raises(nd.InputError, match="wrong size"):
        read_whole(path)


def test_a_flipped_bit_anywhere_in_a_new_chunk_is_refused(new_store):
    np.testing.assert_allclose(read_whole(new_store), SIGNAL, rtol=1e-6)
    chunk = new_store / "0/c/0/0/0/0"
    whole = chunk.read_bytes()
    volume = nd.read_scan(new_store).data
    for place in [*range(20), *range(20, len(whole), 17), len(whole) - 1]:
        broken = bytearray(whole)
        broken[place] ^= 1 << place % 8
        chunk.write_bytes(broken)
        with pytest.raises(nd.InputError, match="damaged chunk"):
            volume[:, :, 0]


def test_a_store_that_zarr_has_sharded_opens(new_store):
    group = zarr.open_group(new_store, mode="r+")
    values = group["0"][:]
    group.create_array("0", data=values, chunks=(7, 1, 2, 3), shards=(7, 2, 2, 3), overwrite=True)
    np.testing.assert_allclose(read_whole(new_store), SIGNAL, rtol=1e-6)


def test_a_store_that_was_replaced_is_not_read_as_the_old_one(new_store):
    opened = nd.read_scan(new_store)
    os.utime(new_store / "0/zarr.json", (0, 0))
    with pytest.raises(nd.InputError, match="has changed since"):
        opened.data[:, :, 0]


@pytest.mark.skipif(os.name != "posix", reason="needs permission bits")
def test_a_store_opens_from_a_read_only_place(new_store):
    # Root ignores permissions unless it gives up the right to.
    prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if prefix and (not shutil.which("setpriv") or subprocess.call([*prefix, "true"])):
        pytest.skip("Permissions do not bind this user")
    script = """if True:
        import sys, numpy, napari_dwi as nd
        scan = nd.read_scan(sys.argv[1])
        print(numpy.asarray(scan.data).max())
        nd.save(scan, sys.argv[1] + ".nii")
    """
    entries = [new_store.parent, *new_store.parent.rglob("*")]
    for entry in entries:
        entry.chmod(0o555)
    try:
        command = [*prefix, sys.executable, "-c", script, new_store]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    finally:
        for entry in entries:
            entry.chmod(0o755)
    assert float(done.stdout) == SIGNAL.max()
    assert "new.zarr.nii cannot be written (Permission denied)" in done.stderr


def places_in(content, place=()):
    """The keys that lead to each value in JSON; of a long list, only to the first few."""
    yield place
    if isinstance(content, dict):
        for key, value in content.items():
            yield from places_in(value, (*place, key))
    elif isinstance(content, list):
        for index, value in enumerate(content[:2]):
            yield from places_in(value, (*place, index))


ODD_VALUES = [
    *(None, True, 0, -1, 2, 1.5, 10**30, 10**400, 1e308, float("nan"), "", "tensor", "complex64"),
    *([], [1], [[]], [0, 0, 0, 0], [1, [2]], ["a"], {}, {"name": "gzip"}, {"name": "none"}),
]


@settings(max_examples=300)
@given(data=st.data(), name=st.sampled_from(["zarr.json", "0/zarr.json"]))
def test_any_change_to_the_metadata_is_read_or_refused_clearly(new_store, data, name):
    file = new_store / name
    original = file.read_bytes()
    holder = [json.loads(original)]
    places = [place for place in places_in(holder) if place and "ome" not in place]
    *parents, key = data.draw(st.sampled_from(places))
    parent = reduce(getitem, parents, holder)
    change = data.draw(st.sampled_from(["replace", "replace", "replace", "remove", "cut"]))
    if change == "replace":
        parent[key] = data.draw(st.sampled_from(ODD_VALUES))
    elif change == "remove" and parents:
        del parent[key]
    text = json.dumps(holder[0])
    if change == "cut":
        text = text[: data.draw(st.integers(0, len(text) - 1))]
    file.write_text(text)
    try:
        values = read_whole(new_store)
    except nd.InputError as error:
        assert "new" in str(error)
        assert "\n" not in str(error)
    else:
        # A smaller shape cannot be told from an intended one.
        expected = SIGNAL[tuple(map(slice, values.shape))]
        np.testing.assert_allclose(values, expected, rtol=1e-6)
    finally:
        file.write_bytes(original)


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("affine", np.eye(3).tolist(), "affine is not 4 x 4 numbers"),
        ("bvals", [0, 1000], "bvals is not 7 numbers"),
        ("bvecs", None, "bvecs is not 7 x 3 numbers"),
        ("b0_threshold", "low", "b0_threshold is not a number"),
        ("format_version", "1", "format_version is not"),
    ],
)
def test_a_bad_attribute_is_named(new_store, field, value, cause):
    group = zarr.open_group(new_store, mode="r+")
    group.attrs["napari-dwi"] = {**group.attrs["napari-dwi"], field: value}
    with pytest.raises(nd.InputError, match=cause):
        nd.read_scan(new_store)
