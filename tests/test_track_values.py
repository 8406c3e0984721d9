"""Values, groups and header properties, through selecting, writing and saving as arrays."""

import io
import json
import zipfile
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from trx import trx_file_memmap

import napari_dwi as nd
from napari_dwi._core.notes import noting
from napari_dwi._core.tractogram import (
    file_indices,
    file_of,
    group_data_of,
    groups_of,
    properties_of,
    values_of,
)
from napari_dwi._io.tracks import from_arrays, to_arrays, write_tracks

from oracles import OBLIQUE, mrtrix
from track_bytes import LINES, NO_POINTS, put, tck, trx_members, zipped

GRID = nd.Grid((8, 9, 10), np.eye(4))
PLAIN = nd.Tractogram.from_streamlines(LINES, GRID)


@pytest.fixture
def rich(tmp_path):
    members = trx_members([*LINES[:2], NO_POINTS, LINES[2]], AUTHORS=["Zoë"], NOTE="a\nb") | {
        "dps/FA_0.2.float32": np.float32([1, 2, 0, 3]),
        "dps/FA_0_2.float64": np.array([0.1, 0.2, 0, 0.3]),
        "dps/CC.2.int16": np.arange(8, dtype="<i2"),
        "dpv/a/b.float16": np.arange(9, dtype="<f2"),
        "groups/CC.uint32": np.uint32([0, 3]),
        "groups/cc.uint32": np.uint32([1]),
        "groups/none.uint32": np.uint32([]),
        "groups/v1.0 ü.uint32": np.uint32([3]),
        "dpg/v1.0 ü/r.g.b.3.uint8": np.uint8([1, 2, 3]),
    }
    return nd.read_tracks(put(tmp_path / "rich.trx", zipped(members)))


def as_lists(arrays):
    return {name: (values.dtype, values.tolist()) for name, values in arrays.items()}


def held(tracks):
    return {
        "lines": [line.tolist() for line in tracks],
        "values": as_lists(values_of(tracks)),
        "along": as_lists(tracks.per_point),
        "groups": as_lists(groups_of(tracks)),
        "group data": {name: as_lists(data) for name, data in group_data_of(tracks).items()},
        "properties": properties_of(tracks),
    }


def save(tracks, path):
    """What was noted, as one text, and the sidecar."""
    notes = []
    with noting(notes.append):
        sidecar, _ = nd.save(tracks, path)
    return " ".join(notes), json.loads(sidecar.read_text("utf-8"))


def test_trx_keeps_everything_under_names_that_trx_python_reads(tmp_path, rich):
    notes, sidecar = save(rich, tmp_path / "a.trx")
    assert held(nd.read_tracks(tmp_path / "a.trx")) == held(rich)
    assert "FA_0.2 as FA_0_2_2" in notes
    assert sidecar["renamed"]["groups"] == {"cc": "cc_2", "v1.0 ü": "v1_0 ü"}
    assert zipfile.ZipFile(tmp_path / "a.trx").testzip() is None
    theirs = trx_file_memmap.load(str(tmp_path / "a.trx"))
    assert theirs.data_per_streamline["FA_0_2_2"].tolist() == [[1], [2], [3]]
    assert theirs.data_per_streamline["CC"].tolist() == [[0, 1], [2, 3], [6, 7]]
    assert theirs.data_per_vertex["a_b"][1].tolist() == [[3], [4]]
    assert theirs.groups["CC"].tolist() == [0, 2]
    assert theirs.data_per_group["v1_0 ü"]["r_g_b"].tolist() == [[1, 2, 3]]
    theirs.close()
    assert len(load_tractogram(str(tmp_path / "a.trx"), "same")) == 3


def test_trk_keeps_what_it_can_and_tells_of_the_rest(tmp_path, rich):
    notes, sidecar = save(rich, tmp_path / "a.trk")
    assert sidecar["left_out"] == {"data per group": ["v1.0 ü"]}
    assert sidecar["rounded"] == {"values per streamline": ["FA_0_2"]}
    assert sidecar["properties"] == properties_of(rich)
    assert all(word in notes for word in ("data per group", "rounded", "AUTHORS", "group_number"))
    assert held(nd.read_tracks(tmp_path / "a.trk"))["groups"] == held(rich)["groups"]
    theirs = nib.streamlines.load(tmp_path / "a.trk").tractogram
    assert theirs.data_per_streamline["CC"].tolist() == [[0, 1], [2, 3], [6, 7]]
    assert theirs.data_per_point["a/b"][1].tolist() == [[3], [4]]


def test_trk_keeps_any_number_of_overlapping_groups_with_its_sidecar(tmp_path):
    rng = np.random.default_rng(0)
    groups = {f"bundle {number}": rng.random(60) < 0.1 for number in range(40)}
    tracks = replace(PLAIN.select(np.arange(60) % 3), per_streamline=groups)
    sidecar, path = nd.save(tracks, tmp_path / "a.trk")
    assert as_lists(nd.read_tracks(path).per_streamline) == as_lists(groups)
    sidecar.unlink()
    alone = nd.read_tracks(path)
    assert list(alone.per_streamline) == ["group_number"]
    assert "No sidecar" in alone.notes[0]


def test_trk_shortens_names_and_tells_of_values_without_room(tmp_path):
    names = [f"{'a long name ' * 2}{number}" for number in range(11)]
    own = {name: np.full((3, 2), number) for number, name in enumerate(names)}
    along = {"text": np.array(list("abcdefghi")), "tensor": np.ones((9, 3, 3), "f4")}
    notes, sidecar = save(replace(PLAIN, per_streamline=own, per_point=along), tmp_path / "a.trk")
    left_out = {"values per point": ["text"], "values per streamline": names[10:]}
    assert sidecar["left_out"] == left_out
    assert all(word in notes for word in ("text", names[10], "as one row: tensor"))
    theirs = nib.streamlines.load(tmp_path / "a.trk").tractogram.data_per_streamline
    stored = sidecar["renamed"]["values per streamline"]
    assert [theirs[stored[name]][0, 1] for name in names[:10]] == list(range(10))


def test_tck_keeps_header_properties_and_tells_of_all_values(tmp_path, rich):
    notes, sidecar = save(rich, tmp_path / "a.tck")
    assert sidecar["left_out"] == {
        "values per streamline": ["FA_0.2", "FA_0_2", "CC"],
        "values per point": ["a/b"],
        "groups": ["CC", "cc", "none", "v1.0 ü"],
        "data per group": ["v1.0 ü"],
    }
    assert notes.count("write .trx") == 4
    more = "step_size: 0.5\nroi: seed ü\nroi: mask b\n".encode("latin-1")
    tracks = nd.read_tracks(put(tmp_path / "b.tck", tck(more=more)))
    assert save(tracks.select([0]), tmp_path / "c.tck")[0] == ""
    assert nib.streamlines.load(tmp_path / "c.tck").header["step_size"] == "0.5"
    shown = " ".join(mrtrix("tckinfo", tmp_path / "c.tck").split())
    assert all(line in shown for line in ("count: 1 ", "ROI: seed ü", "ROI: mask b"))


@pytest.mark.parametrize("ending", ["tck", "trk", "trx"])
def test_no_streamlines_with_values_make_a_file_that_all_read(tmp_path, rich, ending):
    path = nd.save(rich.select([]), tmp_path / f"a.{ending}")[-1]
    assert len(nd.read_tracks(path)) == 0
    theirs = trx_file_memmap.load(str(path)) if ending == "trx" else nib.streamlines.load(path)
    assert len(theirs.streamlines) == 0


def test_tracks_are_not_written_over_what_they_came_from(tmp_path, rich):
    other = put(tmp_path / "other.tck", tck())
    for path in (file_of(rich), other):
        before = path.read_bytes()
        with pytest.raises(nd.InputError, match="inputs are never replaced"):
            write_tracks(path, rich.select([0]), {}, overwrite=True, inputs=[other])
        assert path.read_bytes() == before


def test_selecting_is_indexing_every_array(rich):
    rng = np.random.default_rng(0)
    for size in range(8):
        chosen = rng.integers(-3, 3, size)
        some = rich.select(chosen)
        assert [line.tolist() for line in some] == [rich[index].tolist() for index in chosen]
        expected = {name: values[chosen] for name, values in rich.per_streamline.items()}
        assert as_lists(some.per_streamline) == as_lists(expected)
        np.testing.assert_array_equal(
            rich.points[some.per_point["a/b"][:, 0].astype(int)], some.points
        )
    assert rich.select([2, 0]).notes == rich.notes
    assert "before a selection" in rich.select([0]).notes[-1]


def test_values_of_the_wrong_length_are_refused(rich):
    with pytest.raises(nd.InputError, match=r"'w' has the shape \(2,\).* each streamline, 3"):
        replace(PLAIN, per_streamline={"w": np.ones(2)})
    with pytest.raises(nd.InputError, match="each streamline, 1"):
        replace(PLAIN.select([0]), per_streamline=rich.per_streamline)
    with pytest.raises(nd.InputError, match="each point, 9"):
        replace(PLAIN, per_point={"fa": np.ones(3)})
    with pytest.raises(nd.InputError, match="streamline 1 has the shape"):
        nd.Tractogram.from_streamlines([LINES[0], [1, 2, 3]])


def test_arrays_and_json_hold_all_of_the_tracks(rich):
    own = {"../x": np.array(["a", "b", "c"]), "left": np.array([True, False, True])}
    others = replace(PLAIN, grid=None, per_streamline=own), PLAIN.select([])
    for tracks in (replace(rich, grid=nd.Grid((3, 4, 5), OBLIQUE)), rich.select([2, 2]), *others):
        description, arrays = to_arrays(tracks)
        assert all(name.isascii() and name.isidentifier() for name in arrays)
        stored = io.BytesIO()
        np.savez(stored, **arrays)
        stored.seek(0)
        again = from_arrays(json.loads(json.dumps(description, allow_nan=False)), np.load(stored))
        assert held(again) == held(tracks)
        assert (again.name, again.notes, file_of(again)) == (
            tracks.name,
            tracks.notes,
            file_of(tracks),
        )
        assert file_indices(again).tolist() == file_indices(tracks).tolist()
        assert (again.grid is None) == (tracks.grid is None)
        if tracks.grid is not None:
            assert again.grid.shape == tracks.grid.shape
            np.testing.assert_array_equal(again.grid.affine, tracks.grid.affine)
    with pytest.raises(nd.InputError, match="Python objects"):
        to_arrays(replace(PLAIN, per_streamline={"x": np.array([None] * 3)}))


def test_parts_that_are_missing_or_do_not_fit_are_refused(rich):
    description, arrays = to_arrays(rich)
    for key in description:
        for wrong in (2.5, [[]]):
            with pytest.raises(nd.InputError):
                from_arrays(description | {key: wrong}, arrays)
        with pytest.raises(nd.InputError):
            from_arrays({name: description[name] for name in description if name != key}, arrays)
    for key in arrays:
        wrongs = [None, arrays[key].astype(object)]
        if "_data_" not in key:  # Data per group may have any length.
            wrongs += [arrays[key][1:], arrays[key][:0]]
        for wrong in wrongs:
            with pytest.raises(nd.InputError):
                from_arrays(description, arrays | {key: wrong})
    with pytest.raises(nd.InputError, match="group_members"):
        from_arrays(description, arrays | {"group_members": arrays["group_members"] + 1})
