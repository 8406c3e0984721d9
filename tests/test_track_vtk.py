"""Tracks in VTK's formats. VTK itself wrote the samples, by scripts/write_vtk_samples.py."""

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.tractogram import properties_of
from napari_dwi._io.tracks import is_track_file

from oracles import mrtrix
from track_bytes import POINTS, VTK_SAMPLES, put, vtk

START = b"# vtk DataFile Version 2.0\nA title\nASCII\n"
THREE_POINTS = b"DATASET POLYDATA\nPOINTS 3 float\n0 0 0 1 0 0 0 1 0\n"


def piece(x, cells="Lines"):
    return f"""<Piece NumberOfPoints="2" NumberOf{cells}="1">
    <PointData><DataArray type="Int8" Name="é" format="ascii">{x} 0</DataArray></PointData>
    <Points><DataArray type="Float32" format="ascii">{x} 0 0 {x} 1 0</DataArray></Points>
    <{cells}><DataArray type="Int32" Name="connectivity" format="ascii">1 0</DataArray>
    <DataArray type="Int32" Name="offsets" format="ascii">2</DataArray></{cells}></Piece>"""


def xml(*pieces):
    return f"<VTKFile><PolyData>{''.join(pieces)}</PolyData></VTKFile>".encode("latin-1")


@pytest.mark.parametrize("path", VTK_SAMPLES, ids=lambda path: path.name)
def test_every_way_that_vtk_writes_gives_the_same_lines(path):
    assert is_track_file(path)
    tracks, rows = nd.read_tracks(path), [0, 1, 2, 5, 4, 2, 3]
    assert tracks.offsets.tolist() == [0, 3, 5, 7]
    stored = np.arange(21).reshape(7, 3)[rows]
    np.testing.assert_array_equal(tracks.points, stored / [-2, -2, 2])
    np.testing.assert_array_equal(tracks.per_point["colour"], stored)
    np.testing.assert_array_equal(tracks.per_point["tensor"], np.arange(63).reshape(7, 9)[rows])
    pairs = np.arange(14).reshape(7, 2)[rows] / 16
    np.testing.assert_array_equal(tracks.per_point["FA 0.2 é"], pairs)
    own = {name: values.ravel().tolist() for name, values in tracks.per_streamline.items()}
    assert own == {"weight": [-1, -2, -3], "id": [1, 2, 2**40]}
    assert properties_of(tracks) == {"step": "0.5"}
    text, vertex, turned = tracks.notes
    assert "left out: label" in text
    assert "no part of a line" in vertex
    assert "tensor" in turned.partition(":")[2]


@pytest.mark.parametrize(("space", "signs"), [("RAS", [1, 1, 1]), ("LPS", [-1, -1, 1])])
def test_slicers_title_says_the_frame(tmp_path, space, signs):
    path = put(tmp_path / "a.VTK", vtk(POINTS, 3, f"3D Slicer output. SPACE={space}"))
    tracks = nd.read_tracks(path)
    np.testing.assert_array_equal(tracks.points, POINTS * signs)
    assert tracks.notes == ()


def test_an_unknown_frame_is_refused_and_an_unstated_one_is_ras_with_a_note(tmp_path):
    with pytest.raises(nd.InputError, match="states the space 'IJK'"):
        nd.read_tracks(put(tmp_path / "a.vtk", vtk(POINTS, 3, "SPACE=IJK")))
    path = put(tmp_path / "a.vtk", vtk(POINTS, 3))
    fitting = nd.read_tracks(path, reference=nd.Grid((9, 9, 9), np.eye(4)))
    turned = nd.read_tracks(path, reference=nd.Grid((9, 9, 9), np.diag([-1, -1, 1, 1])))
    for tracks in (fitting, turned):
        np.testing.assert_array_equal(tracks.points, POINTS)
        assert "It is read as RAS" in tracks.notes[0]
    assert len(fitting.notes) == 1
    assert "probably misplaced" in turned.notes[1]


def test_what_mrtrix_converts_lies_where_it_was(tmp_path):
    rng = np.random.default_rng(0)
    lines = [rng.integers(-8000, 8000, (count, 3)) / 100 for count in rng.integers(2, 60, 600)]
    tracks = nd.Tractogram.from_streamlines(lines)
    mrtrix("tckconvert", nd.save(tracks, tmp_path / "a.tck")[-1], tmp_path / "b.vtk")
    assert is_track_file(tmp_path / "b.vtk")
    again = nd.read_tracks(tmp_path / "b.vtk")
    np.testing.assert_array_equal(again.offsets, tracks.offsets)
    np.testing.assert_array_equal(again.points, tracks.points)


def test_pieces_are_joined(tmp_path):
    tracks = nd.read_tracks(put(tmp_path / "a.vtp", xml(piece(5), piece(7))))
    assert [line.tolist() for line in tracks] == [[[5, 1, 0], [5, 0, 0]], [[7, 1, 0], [7, 0, 0]]]
    assert tracks.per_point["é"].ravel().tolist() == [0, 5, 0, 7]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("surface.vtk", START + THREE_POINTS + b"LINES 0 0\nPOLYGONS 1 4\n3 0 1 2\n"),
        ("cloud.vtk", START + THREE_POINTS),
        ("volume.vtk", START + b"DATASET STRUCTURED_POINTS\nDIMENSIONS 1 1 1\n"),
        ("surface.vtp", xml(piece(1, "Polys"))),
        ("volume.vtp", b'<VTKFile type="ImageData"><ImageData/></VTKFile>'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_shapes_are_neither_claimed_nor_called_damaged(tmp_path, name, content):
    assert not is_track_file(put(tmp_path / name, content))
    with pytest.raises(nd.InputError, match="no lines") as caught:
        nd.read_tracks(tmp_path / name)
    assert "damaged" not in str(caught.value)


def test_real_files_from_slicer_and_of_a_right_bundle(data):
    legacy, modern = (nd.read_tracks(data / f"tracts/tractography.{e}") for e in ("vtk", "vtp"))
    assert (len(legacy), legacy.per_point["tensor1"].shape) == (20, (1293, 9))
    np.testing.assert_array_equal(legacy.points, modern.points)
    np.testing.assert_array_equal(legacy.per_point["tensor1"], modern.per_point["tensor1"])
    assert nd.read_tracks(data / "tracts/tract.FAT_R.vtk").points[:, 0].min() > 0
