"""Track files that are large or broken: memory, cancelling and fuzzing."""

import gzip
import random
import re
import tracemalloc
import zipfile
from contextlib import contextmanager

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.progress import Cancelled, watching
from napari_dwi._core.tractogram import groups_of
from napari_dwi._io.tracks import is_track_file, write_tracks

from track_bytes import VTK_SAMPLES, put, tck, tiny_track, trk, trx_members, tt, vtk, vtp, zipped

COUNT, LENGTH, GROUP_COUNT = 20_000, 50, 2_000
# What the pieces in hand may take, whatever the size of the file.
WORKING_BYTES = 5 * 2**20
ROUNDS = 40
EXTREME_WORDS = [
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\x7f\xc0\0\0",
    b"\0\0\0\1",
]
EXTREME_TEXTS = [b"0", b"-1", b"999999999999", b"9" * 5000, b"1e999", b"nan", b"x", b"", b"[]"]

TRX_MEMBERS = trx_members() | {
    "dps/w.2.int16": np.arange(6, dtype="<i2"),
    "dpv/b.bit": np.ones(9, bool),
    "groups/g.uint32": np.uint32([0, 2]),
    "dpg/g/v.float32": np.float32([1]),
}
# The ending, the bytes to harm, and what is done to them afterwards.
TO_FUZZ = {
    "tck": ("tck", tck(), bytes),
    "trk": ("trk", trk(), bytes),
    "trk without a matrix": ("trk", trk(version=1), bytes),
    "trk.gz": ("trk.gz", gzip.compress(trk(), mtime=0), bytes),
    "trx": ("trx", zipped(TRX_MEMBERS), bytes),
    "deflated trx": ("trx", zipped(TRX_MEMBERS, zipfile.ZIP_DEFLATED), bytes),
    "trx header": (
        "trx",
        TRX_MEMBERS["header.json"],
        lambda header: zipped(TRX_MEMBERS | {"header.json": header}),
    ),
    "tt.gz": ("tt.gz", gzip.decompress(tt(cluster=np.uint16([0, 1, 1]))), gzip.compress),
    **{path.name: (path.suffix[1:], path.read_bytes(), bytes) for path in VTK_SAMPLES},
}


@contextmanager
def memory_below(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """The points of some large files, and their folder."""
    folder = tmp_path_factory.mktemp("large")
    some = np.random.default_rng(0).integers(0, 100, (COUNT // 100, LENGTH, 3)) / 32
    lines = np.tile(some, (100, 1, 1)).astype(np.float32)
    points = lines.reshape(-1, 3)
    groups = {
        f"groups/{number}.uint32": np.arange(number, COUNT, GROUP_COUNT, dtype="<u4")
        for number in range(GROUP_COUNT)
    }
    tracks = nd.read_tracks(put(folder / "a.trx", zipped(trx_members(lines, "float16") | groups)))
    nd.save(tracks, folder / "a.tck")
    nd.save(tracks, folder / "a.trk")
    put(folder / "a.trk.gz", gzip.compress((folder / "a.trk").read_bytes(), 0))
    put(
        folder / "a.tt.gz", tt(track=np.tile(tiny_track(some), 100), trans_to_mni=np.eye(4).ravel())
    )
    put(folder / "a.vtk", vtk(points, LENGTH))
    put(folder / "a.vtp", vtp(points, LENGTH))
    return points, folder


@pytest.mark.parametrize("ending", ["tck", "trk", "trk.gz", "trx", "tt.gz", "vtk", "vtp"])
def test_reading_takes_little_more_than_the_points_and_can_be_cancelled(large, ending):
    points, folder = large
    with memory_below(1.15 * points.nbytes + WORKING_BYTES):
        tracks = nd.read_tracks(folder / f"a.{ending}")
    np.testing.assert_array_equal(tracks.points, points)
    np.testing.assert_array_equal(tracks.offsets, LENGTH * np.arange(COUNT + 1))
    if ending.startswith("tr"):
        assert len(tracks.per_streamline) == GROUP_COUNT
        np.testing.assert_array_equal(
            tracks.per_streamline["7"], np.arange(COUNT) % GROUP_COUNT == 7
        )

    def cancel_on_the_way(label, done, total):
        if 0.2 * total < done < 0.9 * total:
            raise Cancelled

    with pytest.raises(Cancelled), watching(cancel_on_the_way):
        nd.read_tracks(folder / f"a.{ending}")


def test_selecting_and_writing_take_little_memory(large, tmp_path):
    points, folder = large
    tracks = nd.read_tracks(folder / "a.trx")
    with memory_below(points.nbytes + WORKING_BYTES):
        backwards = tracks.select(np.arange(COUNT)[::-1])
    np.testing.assert_array_equal(backwards.points, points.reshape(COUNT, -1)[::-1].reshape(-1, 3))
    assert groups_of(backwards)["0"].tolist() == list(range(GROUP_COUNT - 1, COUNT, GROUP_COUNT))
    for ending in ("tck", "trk", "trx"):
        with memory_below(WORKING_BYTES):
            write_tracks(tmp_path / f"a.{ending}", tracks, {}, overwrite=False)


def harm(content, rng):
    kind = rng.randrange(5)
    place = rng.randrange(len(content))
    # Zeros are mostly padding, where harm shows nothing.
    while content[place] == 0 and rng.random() < 0.9:
        place = rng.randrange(len(content))
    if kind == 0:
        return content[:place]
    if kind == 1:
        return content[:place] + rng.randbytes(1) + content[place + 1 :]
    if kind == 2:
        return content[:place] + content[place + rng.randrange(1, 40) :]
    numbers = list(re.finditer(rb"[0-9]+", content))
    if kind == 3 and numbers:
        number = rng.choice(numbers)
        return content[: number.start()] + rng.choice(EXTREME_TEXTS) + content[number.end() :]
    return content[:place] + rng.choice(EXTREME_WORDS) + content[place + 4 :]


@pytest.mark.parametrize("name", TO_FUZZ)
def test_a_harmed_file_gives_tracks_or_an_error_that_names_it(tmp_path, name):
    ending, content, finish = TO_FUZZ[name]
    rng, path = random.Random(name), tmp_path / f"a.{ending}"
    reference = nd.Grid((8, 9, 10), np.diag([1, 2, 4, 1]))
    put(tmp_path / "a.tt.gz.txt", b"one\ntwo\n")
    assert len(nd.read_tracks(put(path, finish(content)), reference=reference)) == 3
    messages = []
    for _ in range(ROUNDS):
        put(path, finish(harm(content, rng)))
        with memory_below(4 * WORKING_BYTES):
            is_track_file(path)
            try:
                nd.read_tracks(path, reference=reference)
            except nd.InputError as error:
                messages.append(str(error))
    assert messages
    assert [text for text in messages if path.name not in text or "in memory" in text] == []
