"""Track files as other programs write them."""

import gzip
import os
import re
import tempfile
import zipfile
from itertools import permutations

import nibabel as nib
import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.tractogram import file_indices, group_data_of, groups_of, properties_of
from napari_dwi._io.tracks import NeedsReference, is_track_file

from oracles import OBLIQUE, mrtrix
from track_bytes import LINES, NO_POINTS, POINTS, put, tck, tiny_track, trk, trx_members, tt, zipped

WITH_AN_EMPTY_ONE = [LINES[0], NO_POINTS, *LINES[1:]]
SAMPLES = {
    "tck": tck(),
    "trk": trk(),
    "trk.gz": gzip.compress(trk()),
    "trx": zipped(trx_members()),
    "tt.gz": tt(trans_to_mni=np.eye(4).ravel()),
}


def read(folder, name, content, **options):
    return nd.read_tracks(put(folder / name, content), **options)


def assert_are_the_lines(tracks, *notes):
    np.testing.assert_array_equal(tracks.points, POINTS)
    assert tracks.offsets.tolist() == [0, 3, 5, 9]
    assert len(tracks.notes) == len(notes), tracks.notes
    for pattern, text in zip(notes, tracks.notes, strict=True):
        assert re.search(pattern, text)


@pytest.mark.parametrize("ending", SAMPLES)
def test_a_file_is_known_by_its_ending_in_any_case_and_by_its_content(tmp_path, ending):
    path = put(tmp_path / f"a.1.{ending.upper()}", SAMPLES[ending])
    assert is_track_file(path)
    assert nd.read_tracks(path).name == "a.1"
    assert_are_the_lines(nd.read_tracks(path))
    path.write_bytes(b"Something else altogether.")
    assert not is_track_file(path)
    with pytest.raises(nd.InputError, match=r"is not an? .* check that it is the right file"):
        nd.read_tracks(path)
    assert not is_track_file(tmp_path / f"missing.{ending}")
    with pytest.raises(nd.InputError, match=r"missing.* cannot be read"):
        nd.read_tracks(tmp_path / f"missing.{ending}")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_pipe_is_not_waited_on(tmp_path):
    os.mkfifo(tmp_path / "a.tck")
    assert not is_track_file(tmp_path / "a.tck")
    with pytest.raises(nd.InputError, match="not an ordinary file"):
        nd.read_tracks(tmp_path / "a.tck")


@pytest.mark.parametrize("datatype", ["Float32BE", "Float64LE", "float64be"])
def test_tck_of_any_number_type_and_encoding(tmp_path, datatype):
    more = "source: Jürgen.mif\r\nroi: seed a\nroi: mask C:/b\n".encode("latin-1")
    tracks = read(tmp_path, "a.tck", tck(datatype=datatype, more=more))
    assert_are_the_lines(tracks)
    assert properties_of(tracks) == {"source": "Jürgen.mif", "roi": "seed a\nmask C:/b"}


def test_tck_with_its_points_in_another_file(tmp_path):
    header = b"mrtrix tracks\ndatatype: Float32LE\nfile: points.dat 251\nEND\n"
    with pytest.raises(nd.InputError, match=r"keeps its points in 'points\.dat'"):
        read(tmp_path, "a.tck", header)
    put(tmp_path / "points.dat", tck())
    assert_are_the_lines(read(tmp_path, "a.tck", header))


@pytest.mark.parametrize(
    ("content", "notes"),
    [
        (tck(count=7), ["counts 7 streamlines; the 3 found"]),
        (tck(count=0, has_end=False), ["still being written", "counts 0"]),
        (tck([*LINES, LINES[0]], count=3, has_end=False)[:-17], ["no end mark", "unfinished"]),
    ],
    ids=["wrong count", "no end", "cut in a streamline"],
)
def test_an_unfinished_tck_gives_what_mrtrix_finds(tmp_path, content, notes):
    assert_are_the_lines(read(tmp_path, "a.tck", content), *notes)
    assert re.search(r"actual count in file: 3\b", mrtrix("tckinfo", "-count", tmp_path / "a.tck"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.tck", tck(WITH_AN_EMPTY_ONE)),
        ("a.trk", trk(WITH_AN_EMPTY_ONE)),
        ("a.trx", zipped(trx_members(WITH_AN_EMPTY_ONE))),
    ],
    ids=["tck", "trk", "trx"],
)
def test_streamlines_keep_their_index_past_an_empty_one(tmp_path, name, content):
    tracks = read(tmp_path, name, content)
    assert_are_the_lines(tracks, r"no points are left out \(1 of 4\)")
    assert file_indices(tracks).tolist() == [0, 2, 3]
    assert file_indices(tracks.select([2, 1])).tolist() == [3, 2]


def test_values_and_groups_stay_with_their_streamlines_past_a_broken_one(tmp_path):
    members = trx_members([NO_POINTS, np.array([[1, np.nan, 1]]), *LINES]) | {
        "dps/k.int16": np.arange(5, dtype="<i2"),
        "dpv/row.uint8": np.arange(10, dtype="u1"),
        "groups/g.uint32": np.uint32([4, 1, 2, 2]),
    }
    tracks = read(tmp_path, "a.trx", zipped(members))
    assert_are_the_lines(tracks, "no points", "not finite")
    assert tracks.per_streamline["k"].tolist() == [[2], [3], [4]]
    assert tracks.per_streamline["g"].tolist() == [True, False, True]
    assert tracks.per_point["row"].ravel().tolist() == list(range(1, 10))


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize("count", [0, 3])
def test_trk_in_either_byte_order_with_or_without_a_count(tmp_path, byte_order, count):
    tracks = read(tmp_path, "a.trk", trk(byte_order=byte_order, nb_streamlines=count))
    assert_are_the_lines(tracks)
    assert tracks.per_streamline["k"].tolist() == [[0], [1], [2]]
    np.testing.assert_array_equal(tracks.per_point["x"], POINTS[:, :1])


@pytest.mark.parametrize("order", [b"LPS", b"las", b"PSR", b"SAL"])
def test_trk_lies_where_nibabel_has_it(tmp_path, order):
    tracks = read(tmp_path, "a.trk", trk(voxel_order=order, voxel_to_rasmm=OBLIQUE))
    theirs = nib.streamlines.load(tmp_path / "a.trk").streamlines.get_data()
    np.testing.assert_allclose(tracks.points, theirs, atol=1e-5)


def test_what_is_guessed_or_passed_over_in_a_trk_is_noted(tmp_path):
    guessed = read(tmp_path, "a.trk", trk(voxel_order=b""))
    np.testing.assert_array_equal(guessed.points, POINTS * [-1, -1, 1] + [7, 16, 0])
    assert "LPS, is assumed" in guessed.notes[0]
    assert_are_the_lines(read(tmp_path, "a.trk", trk(version=3)), "version 3")
    longer = trk([*LINES, LINES[0]], nb_streamlines=3)
    assert_are_the_lines(read(tmp_path, "a.trk", longer), "follows the 3 streamlines")
    from_dsi_studio = trk(voxel_order=b"LPS", pad2=b"LPS", reserved=b"c9A99193F")
    assert "half a voxel" in read(tmp_path, "a.trk", from_dsi_studio).notes[0]


def test_trk_values_without_a_name_or_with_the_same_one(tmp_path):
    names = [b"b\xe9", b"b\xe9", *[b""] * 8]
    fields = {"nb_properties_per_streamline": 4, "property_name": names, "nb_scalars_per_point": 0}
    content = trk([], **fields) + np.int32(1).tobytes() + np.arange(7, dtype="<f4").tobytes()
    own = read(tmp_path, "a.trk", content).per_streamline
    expected = {"bé": [[3]], "bé_2": [[4]], "properties": [[5, 6]]}
    assert {name: values.tolist() for name, values in own.items()} == expected


def test_a_trk_cut_anywhere_is_called_truncated(tmp_path):
    for content in (trk(), gzip.compress(trk())):
        for size in range(len(content) - 1, max(len(content) - 200, 5), -3):
            with pytest.raises(nd.InputError, match=r"a\.trk is truncated"):
                read(tmp_path, "a.trk", content[:size])


@pytest.mark.parametrize("axes", list(permutations(range(3))))
def test_a_reference_places_tracks_however_it_stores_its_voxels(tmp_path, axes):
    affine = np.array([[-1, 0, 0, 3], [0, -2, 0, 5], [0, 0, 4, -7], [0, 0, 0, 1.0]])
    turn = np.column_stack([axes, [1, -1, -1]])
    image = nib.Nifti1Image(np.zeros((8, 9, 10), "u1"), affine).as_reoriented(turn)
    reference = nd.Grid(image.shape, image.affine)
    voxels = {"a.tt.gz": POINTS, "a.trk": POINTS / [1, 2, 4]}
    files = {"a.tt.gz": tt(trans_to_mni=None), "a.trk": trk(version=1, voxel_order=b"LPS")}
    for name, content in files.items():
        tracks = read(tmp_path, name, content, reference=reference)
        np.testing.assert_allclose(tracks.points, nib.affines.apply_affine(affine, voxels[name]))
        assert "placed by the reference" in tracks.notes[0]
        with pytest.raises(NeedsReference, match="no voxel-to-world matrix"):
            nd.read_tracks(tmp_path / name)


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
@pytest.mark.parametrize("types", [("float16", "uint64"), ("float64", "uint32")])
@pytest.mark.parametrize("offset_count", [3, 4])
def test_trx_old_and_new_needs_no_place_to_write(
    tmp_path, monkeypatch, method, types, offset_count
):
    members = trx_members(LINES, *types)
    members[f"offsets.{types[1]}"] = members[f"offsets.{types[1]}"][:offset_count]
    path = put(tmp_path / "a.trx", zipped(members, method))
    path.chmod(0o444)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "nowhere"))
    assert_are_the_lines(nd.read_tracks(path))
    assert list(tmp_path.iterdir()) == [path]


def test_trx_as_a_folder_or_zipped_with_its_folder(tmp_path):
    members = trx_members() | {"groups/g.uint32": np.uint32([1])}
    (tmp_path / "bundle" / "groups").mkdir(parents=True)
    assert not is_track_file(tmp_path / "bundle")
    for name, content in members.items():
        put(tmp_path / "bundle" / name, bytes(content))
    inside = {f"bundle/{name}": content for name, content in members.items()}
    put(tmp_path / "a.trx", zipped({**inside, "__MACOSX/bundle/._header.json": b""}))
    for path in (tmp_path / "bundle", tmp_path / "a.trx"):
        assert is_track_file(path)
        assert_are_the_lines(nd.read_tracks(path))
        assert groups_of(nd.read_tracks(path))["g"].tolist() == [1]


def test_everything_in_a_trx_is_read_or_noted(tmp_path):
    members = trx_members(AUTHOR="me") | {
        "dps/FA_0.2.float32": np.float32([1, 2, 3]),
        "dps/ends.2.uint8": np.arange(6, dtype="u1"),
        "dps/CC.bit": np.uint8([0, 1, 7]),
        "groups/CC.uint32": np.uint32([0, 99]),
        "groups/left/AF.v2.uint32": np.uint32([2]),
        "dpg/left/AF.v2/colour.3.uint8": np.uint8([1, 2, 3]),
        "dps/algo.json": b"{}",
        "dpv/short.float32": np.float32([1]),
    }
    tracks = read(tmp_path, "a.trx", zipped(members))
    assert_are_the_lines(tracks, "these groups: CC", "dps/algo.json, dpv/short", "share a name")
    assert {name: values.tolist() for name, values in tracks.per_streamline.items()} == {
        "FA_0.2": [[1], [2], [3]],
        "ends": [[0, 1], [2, 3], [4, 5]],
        "CC_value": [[False], [True], [True]],
        "CC": [True, False, False],
        "left/AF.v2": [False, False, True],
    }
    assert group_data_of(tracks)["left/AF.v2"]["colour"].tolist() == [1, 2, 3]
    assert properties_of(tracks) == {"AUTHOR": "me"}


def test_a_trx_edited_in_place_or_without_a_grid_opens_with_a_note(tmp_path):
    content = zipped(trx_members() | {"dps/w.uint8": b"\x51\x52\x53"})
    edited = read(tmp_path, "a.trx", content.replace(b"\x51\x52\x53", b"\1\2\3"))
    assert_are_the_lines(edited, r"checksum of dps/w\.uint8")
    assert edited.per_streamline["w"].ravel().tolist() == [1, 2, 3]
    bare = read(tmp_path, "a.trx", zipped(trx_members(VOXEL_TO_RASMM=[[0] * 4] * 4)))
    assert_are_the_lines(bare, "no usable grid")
    assert bare.grid is None


def test_tt_in_several_blocks_with_named_clusters(tmp_path):
    content = tt(
        track=tiny_track(LINES[:2]),
        track1=tiny_track(LINES[2:]),
        cluster=np.uint16([2, 0, 2]),
        report="Made up.",
    )
    tracks = read(tmp_path, "a.tt.gz", content)
    np.testing.assert_array_equal(tracks.points, POINTS * [-1, -2, 4] + [3, 5, -7])
    assert tracks.per_streamline["cluster"].ravel().tolist() == [2, 0, 2]
    assert (tracks.notes, properties_of(tracks)) == ((), {"report": "Made up."})

    put(tmp_path / "a.tt.gz.txt", "fórnix L\r\nnone\r\n".encode("utf-16"))
    named = nd.read_tracks(tmp_path / "a.tt.gz")
    groups = {name: members.tolist() for name, members in groups_of(named).items()}
    assert groups == {"fórnix L": [1], "none": [], "cluster 2": [0, 2]}
    assert "does not name every cluster" in named.notes[0]


def test_the_matrix_that_dsi_studio_makes_up_gives_way_to_the_reference(tmp_path):
    reference = nd.Grid((8, 9, 10), np.diag([1, 2, 4, 1]) + np.eye(4, k=3) * 50)
    made_up = tt(trans_to_mni=np.float32([-1, 0, 0, 7, 0, -2, 0, 16, 0, 0, 4, 0, 0, 0, 0, 1]))
    assert "open them with the image" in read(tmp_path, "a.tt.gz", made_up).notes[0]
    placed = read(tmp_path, "a.tt.gz", made_up, reference=reference)
    np.testing.assert_array_equal(placed.points, POINTS * [-1, -2, 4] + [57, 16, 0])
    stated = read(tmp_path, "a.tt.gz", tt(), reference=reference)
    np.testing.assert_array_equal(stated.points, POINTS * [-1, -2, 4] + [3, 5, -7])
    assert "another matrix" in stated.notes[0]


def test_the_atlas_lies_on_its_side_and_in_white_matter(data):
    tracks = nd.read_tracks(data / "atlas/ICBM152_adult.tt.gz")
    groups = groups_of(tracks)
    assert (len(tracks), len(groups), tracks.notes) == (10_403, 106, ())
    for bundle in ("ArcuateFasciculus", "CorticospinalTract", "UncinateFasciculus"):
        left, right = (
            tracks.select(next(groups[name] for name in groups if name.endswith(bundle + side)))
            for side in "LR"
        )
        assert left.points[:, 0].mean() < -15 < 15 < right.points[:, 0].mean()
    image = nib.load(data / "atlas/MNI_FA_template.nii.gz")
    fa = image.get_fdata(dtype=np.float32)

    # This template lies 2 mm lower than the atlas's own.
    points = tracks.points[::50] - [0, 0, 2]

    def mean_fa(shift):
        voxels = nib.affines.apply_affine(np.linalg.inv(image.affine), points + shift)
        return fa[tuple(np.clip(voxels.round().astype(int), 0, np.array(fa.shape) - 1).T)].mean()

    assert all(mean_fa(np.zeros(3)) > mean_fa(shift) for shift in 6 * np.r_[np.eye(3), -np.eye(3)])
    assert nd.read_tracks(data / "tracts/TR_S_R.tt.gz").points[:, 0].min() > 0
