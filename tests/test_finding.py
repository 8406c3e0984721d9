"""Which files make a scan: folders, phase images, joining, and the spelling of paths."""

import json
import os

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_dwi as nd
from napari_dwi._core.scan import Acquisition, origin_of
from napari_dwi._io.find_scans import can_read

from oracles import OBLIQUE, load_on, write_scan, write_table
from synthetic import random_scan, restored, table

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes or bytes in names")
SCAN = random_scan((7, 6, 5), table((1000, 2500), 8), OBLIQUE)
VOXELS = np.asarray(SCAN.data)
ANGLES = np.random.default_rng(0).uniform(-np.pi, np.pi, VOXELS.shape)


def write(path, voxels=VOXELS, gradients=SCAN.gradients, **sidecar):
    write_scan(path, nd.Scan.from_array(np.float32(voxels), OBLIQUE, gradients))
    if sidecar:
        path.with_name(path.name.partition(".")[0] + ".json").write_text(json.dumps(sidecar))
    return path


def said(scan):
    return " ".join(scan.notes)


def assert_same(scan, other=SCAN):
    np.testing.assert_allclose(scan.data, other.data, 1e-6)
    np.testing.assert_allclose(scan.gradients.bvals, other.gradients.bvals, atol=1e-3)
    np.testing.assert_allclose(scan.gradients.bvecs, other.gradients.bvecs, atol=1e-6)


def again(scan):
    return nd.read_scan(origin_of(scan).paths, **origin_of(scan).read_options)


PHASES = {
    "BIDS name": ("sub-1_part-phase_dwi.nii", VOXELS, {}),
    "BIDS real": ("sub-1_part-real_dwi.nii", VOXELS, {}),
    "sidecar word": ("b.nii", VOXELS, {"ImageType": ["ORIGINAL", "IMAGINARY"]}),
    "sidecar letter": ("b.nii", VOXELS, {"ImageType": ["ORIGINAL", "P", "ND"]}),
    "dcm2niix name": ("b_e2_ph.nii", 100 * (ANGLES + 4), {}),
    "radians": ("b.nii.gz", ANGLES, {}),
    "scanner units": ("b.nii", ANGLES / np.pi * 4096, {}),
    "unsigned": ("b.nii.gz", (ANGLES / np.pi + 1) * 4095 / 2, {}),
    "real values": ("b.nii", VOXELS * np.cos(ANGLES), {}),
}


@pytest.mark.parametrize("kind", PHASES)
def test_phase_is_never_taken_for_dwi(tmp_path, kind):
    name, voxels, sidecar = PHASES[kind]
    magnitude, phase = write(tmp_path / "a.nii"), write(tmp_path / name, voxels, **sidecar)
    alone = nd.read_scan(phase)
    assert alone.kind == "image"
    assert "not magnitudes" in said(alone)
    for path, series in ((tmp_path, None), (tmp_path, "all"), ([phase, magnitude], None)):
        scan = nd.read_scan(path, series=series)
        assert_same(scan)
        assert "left out" in said(scan).lower()


def test_a_named_table_overrules_a_guess_but_not_a_stated_phase(tmp_path):
    guessed, bval = write(tmp_path / "a.nii", VOXELS * np.cos(ANGLES)), tmp_path / "a.bval"
    scan = nd.read_scan(guessed, bval=bval)
    assert scan.kind == "dwi"
    assert "only since a table was named" in said(scan)
    with pytest.raises(nd.InputError, match="holds phase images"):
        nd.read_scan(write(tmp_path / "sub-1_part-phase_dwi.nii", ANGLES), bval=bval)


@pytest.mark.parametrize("name", ["dwi_ph.nii", "dwi_real.nii.gz"])
def test_a_name_that_only_sounds_like_phase_hides_nothing(tmp_path, name):
    write(tmp_path / name)
    assert_same(nd.read_scan(tmp_path))


@pytest.mark.parametrize("name", ["prisma/ortho.nii.gz", "spinal_cord/dmri.nii.gz"])
@pytest.mark.parametrize("volumes", [np.s_[:4], np.s_[1:5]])
def test_real_valued_noise_is_no_false_alarm_but_its_phase_is_found(data, tmp_path, name, volumes):
    source = nd.read_scan(data / name)
    voxels, gradients = source.data[..., volumes], source.gradients.select(np.arange(7)[volumes])
    noise = np.random.default_rng(0).normal(0, np.percentile(voxels, 99) / 3, voxels.shape)
    assert nd.read_scan(write(tmp_path / "a.nii", voxels + noise, gradients)).kind == "dwi"
    phase = np.angle((voxels + noise) + 1j * noise[::-1])
    assert nd.read_scan(write(tmp_path / "b.nii", phase, gradients)).kind == "image"


@pytest.mark.parametrize("has_table", [True, False])
@pytest.mark.parametrize("place", [0, 1])
def test_a_lone_b0_joins(tmp_path, has_table, place):
    b0 = write(tmp_path / "b0.nii", VOXELS[..., 0], None)
    if has_table:
        write_table(b0, SCAN.gradients.select([0]), OBLIQUE)
    weighted = write(tmp_path / "dw.nii", VOXELS[..., 1:], SCAN.gradients.select(range(1, 17)))
    joined = nd.read_scan([weighted, b0] if place else [b0, weighted])
    order = np.roll(np.arange(17), -place)
    assert_same(
        joined, nd.Scan.from_array(VOXELS[..., order], OBLIQUE, SCAN.gradients.select(order))
    )
    assert ("taken as b=0" in said(joined)) != has_table
    assert nd.read_scan(b0).data.shape == VOXELS.shape[:3]
    if has_table and not place:
        assert_same(nd.read_scan(tmp_path, series="all"))


def test_only_what_looks_like_a_b0_joins_without_a_table(data, tmp_path):
    path = data / "prisma/ortho.nii.gz"
    scan = nd.read_scan(path)
    b0 = scan.data[..., 0]
    shuffled = np.random.default_rng(0).permuted(b0) + b0.mean() * 3

    def joined(voxels):
        nib.Nifti1Image(np.float32(voxels), scan.grid.affine).to_filename(tmp_path / "extra.nii")
        return nd.read_scan([path, tmp_path / "extra.nii"])

    np.testing.assert_allclose(joined(1.5 * b0).data[..., 21], b0, 1e-5)
    for voxels in (b0 > 100, b0 / 1e6, shuffled, scan.data[..., 1], scan.data[..., :5]):
        with pytest.raises(nd.InputError, match="extra has no gradient table"):
            joined(voxels)


@pytest.mark.parametrize(
    ("first", "second", "warning"),
    [
        (("a", "j"), ("b", "j-"), "opposed phase encodings (a: j, b: j-)"),
        (("a", "j"), ("b", "i"), "different axes"),
        (("sub-1_dir-AP_dwi", None), ("sub-1_dir-PA_dwi", None), "opposed phase encodings"),
        (("DWI_dir95_LR", None), ("DWI_dir95_RL", None), "opposed phase encodings"),
        (("a_AP", "j"), ("a_PA", "j"), None),
        (("map", "j"), ("part", None), None),
    ],
)
def test_phase_encodings_that_differ_join_with_a_warning(tmp_path, first, second, warning):
    for name, direction in (first, second):
        write(tmp_path / f"{name}.nii", PhaseEncodingDirection=direction)
    scan = nd.read_scan(tmp_path, series="all")
    assert scan.volumes == 34
    assert warning in said(scan) if warning else "phase enc" not in said(scan)


def test_phase_encoding_follows_the_voxels_when_a_part_is_stored_otherwise(tmp_path):
    first = write(tmp_path / "a.nii", PhaseEncodingDirection="j-", EchoTime=0.08)
    # The first file's second axis, backwards, is this one's first.
    second = write_scan(tmp_path / "b.nii", restored(SCAN, (1, 0, 2), (0, 1, 0)))
    (tmp_path / "b.json").write_text('{"PhaseEncodingDirection": "i", "EchoTime": 0.1}')
    scan = nd.read_scan([first, second])
    assert "phase enc" not in said(scan)
    assert "echo times differ (a: 80 ms, b: 100 ms)" in said(scan)
    kept = origin_of(scan.without_volumes(range(16))).acquisitions
    assert [one.echo_time for one in kept] == [0.08] + [0.1] * 17
    assert {one.phase_encoding_direction for one in kept} == {"j-"}


@pytest.mark.parametrize("name", ["canon", "ge"])
def test_real_opposed_scans_join_with_a_warning(data, name):
    scan = nd.read_scan(data / "reversed" / name, series="all")
    files = (data / "reversed" / name).glob("*.nii.gz")
    assert scan.volumes == sum((*nib.load(file).shape, 1)[3] for file in files)
    assert "opposed phase encodings" in said(scan)


def test_sidecars_are_inherited_and_all_files_are_known(tmp_path):
    image = write(tmp_path / "sub-1/dwi/sub-1_dwi.nii", EchoTime=0.07, PartialFourier="6/8")
    shared = {"EchoTime": 0.1, "TotalReadoutTime": 0.05, "PhaseEncodingDirection": "i-"}
    (tmp_path / "dwi.json").write_text(json.dumps(shared))
    scan = nd.read_scan(tmp_path)
    assert set(origin_of(scan).acquisitions) == {Acquisition("i-", "i", 0.05, None, 0.07)}
    assert "PartialFourier" in said(scan)
    assert set(origin_of(scan).files) == {*image.parent.iterdir(), tmp_path / "dwi.json"}


@pytest.mark.parametrize("content", [b"", b"[1]", b"\xff{", b"[" * 10**5], ids=len)
def test_a_bad_sidecar_is_only_a_note(tmp_path, content):
    (tmp_path / "a.json").write_bytes(content)
    scan = nd.read_scan(write(tmp_path / "a.nii"))
    assert_same(scan)
    assert "a.json" in said(scan)


def test_the_origin_gives_the_same_scan_after_the_folder_has_grown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "b.nii")
    one = nd.read_scan(".")
    write(tmp_path / "c.nii")
    both, chosen = nd.read_scan(".", series="all"), nd.read_scan(".", series="c", bval="b.bval")
    assert set(origin_of(both).files) == set(tmp_path.iterdir())
    write(tmp_path / "abc.nii", VOXELS[::-1])
    monkeypatch.chdir(tmp_path.parent)
    for scan in (one, both, chosen):
        assert_same(again(scan), scan)


def test_no_scan_is_hidden_by_its_name(tmp_path):
    for name in ("dwi", "dwi_masked", "small"):
        write(tmp_path / f"{name}.nii")
    for ending in ("bval", "bvec"):
        (tmp_path / f"small.{ending}").rename(tmp_path / f"{ending}s")
    write(tmp_path / "dwi_brain.nii", VOXELS[..., 0], None)
    write(tmp_path / "dti_V1.nii", VOXELS[..., :3], None)
    with pytest.raises(nd.InputError, match="several scans") as caught:
        nd.read_scan(tmp_path)
    assert set(caught.value.choices) == {"dwi.nii", "dwi_masked.nii", "small.nii", "all (joined)"}


def test_all_is_never_part_of_a_name_and_never_joins_subjects(tmp_path):
    write(tmp_path / "sub-small/dwi/sub-small_dwi.nii")
    write(tmp_path / "sub-big/dwi/sub-big_dwi.nii")
    with pytest.raises(nd.InputError, match="different folders"):
        nd.read_scan(tmp_path, series="all")


@posix
def test_spelling_changes_nothing(tmp_path, monkeypatch):
    top = tmp_path / "set [1]*"
    image = write(top / "sub-1/dwi/sub-1_dwi.nii")
    for ending in ("bval", "bvec"):
        image.with_suffix(f".{ending}").rename(top / f"dwi.{ending}")
    (tmp_path / "shortcut").symlink_to(image.parent)
    (tmp_path / "alias.nii").symlink_to(image)
    (tmp_path / "bare").symlink_to(image)
    monkeypatch.chdir(image.parent)
    monkeypatch.setenv("HOME", str(top))
    spellings = [
        image.name,
        ".",
        "./",
        "..",
        "../dwi/",
        f"../dwi/../dwi/{image.name}",
        "~",
        "~/sub-1",
    ]
    spellings += [tmp_path / name for name in ("shortcut", "shortcut/..", "alias.nii", "bare")]
    spellings += [os.fsencode(image), [image, image.name], [".", image], [image, "../../sub-1"]]
    for spelling in spellings:
        scan = nd.read_scan(spelling)
        assert_same(scan)
        assert top / "dwi.bval" in origin_of(scan).files


@posix
def test_an_annexed_data_set_opens_and_a_file_not_fetched_is_named(tmp_path):
    folder = write(tmp_path / "sub-1/dwi/sub-1_run-1_dwi.nii.gz").parent
    write(folder / "sub-1_run-2_dwi.nii.gz")
    for number, file in enumerate(sorted(folder.iterdir())):
        blob = tmp_path / f".git/annex/{number}/MD5E-{number}{''.join(file.suffixes)}"
        blob.parent.mkdir(parents=True)
        file.symlink_to(file.rename(blob))
    assert_same(nd.read_scan(tmp_path, series="run-2"))
    for name in ("sub-1_run-2_dwi.bvec", "sub-1_run-2_dwi.nii.gz"):
        (folder / name).resolve().unlink()
        with pytest.raises(nd.InputError, match="several scans"):
            nd.read_scan(tmp_path)
        with pytest.raises(nd.InputError, match=f"{name} is a link.*datalad get"):
            nd.read_scan(tmp_path, series="run-2")


@posix
def test_upper_case_and_bytes_that_are_not_utf8(tmp_path):
    folder = write(tmp_path / "SUB-1/DWI/x.nii").parent
    for file in list(folder.iterdir()):
        file.rename(folder / (os.fsdecode(b"M\xdcLLER") + file.suffix.upper()))
    scan = nd.read_scan(tmp_path)
    assert_same(scan)
    assert scan.name == "M\ufffdLLER"


def test_both_halves_of_a_pair_are_one_scan(tmp_path):
    write(tmp_path / "a.nii").unlink()
    nib.Nifti1Pair(VOXELS, OBLIQUE).to_filename(tmp_path / "a.hdr")
    assert_same(nd.read_scan([tmp_path / "a.hdr", tmp_path / "a.img"]))


@posix
@pytest.mark.parametrize("name", ["a.nii", "a.bvec", "b.mif", "b"])
def test_a_pipe_is_refused_without_waiting(tmp_path, name):
    image, pipe = write(tmp_path / "a.nii"), tmp_path / name
    pipe.unlink(missing_ok=True)
    os.mkfifo(pipe)
    assert not can_read(pipe)
    with pytest.raises(nd.InputError, match=f"{name} is a pipe"):
        nd.read_scan(image if name == "a.bvec" else pipe)
    if name.startswith("b"):
        assert_same(nd.read_scan(tmp_path))


@posix
def test_a_closed_folder_is_named_and_no_other_subject_opens_in_its_place(tmp_path):
    if os.getuid() == 0:
        pytest.skip("no folder is closed to root")
    write(tmp_path / "sub-1/dwi/sub-1_dwi.nii")
    (tmp_path / "sub-2").mkdir(mode=0)
    try:
        for path in (tmp_path, tmp_path / "sub-2"):
            assert not can_read(path)
            with pytest.raises(nd.InputError, match="sub-2 is a folder that you may not read"):
                nd.read_scan(path)
    finally:
        (tmp_path / "sub-2").chmod(0o700)


def test_files_of_other_programs_are_not_claimed(tmp_path):
    for name in ("cube.hdr", "disk.img", "tilts.rec", "run.par", "notes.txt"):
        (tmp_path / name).write_bytes(b"something else entirely\n" * 50)
    assert not any(map(can_read, [tmp_path, tmp_path / "gone.nii", *tmp_path.iterdir()]))
    assert can_read(write(tmp_path / "a.nii"))
    assert can_read(tmp_path)


@pytest.mark.parametrize("keyword", [{"series": 3}, {"b0_threshold": 50}])
def test_a_keyword_without_effect_says_so(tmp_path, keyword):
    image = write(tmp_path / "a.nii", VOXELS[..., 0], None)
    assert "no effect" in said(nd.read_scan(image, **keyword))


ATOMS = st.none() | st.booleans() | st.integers() | st.floats() | st.complex_numbers()
ATOMS |= st.text("ab0\0", max_size=3) | st.binary(max_size=0) | st.builds(object)
ANYTHING = st.recursive(ATOMS, st.lists, max_leaves=4) | st.sampled_from(
    [{}, np.array(1), np.zeros((0, 2, 2)), np.eye(4), VOXELS * 1j, VOXELS.astype(str), SCAN]
)


@settings(max_examples=80)
@given(value=ANYTHING)
def test_any_argument_gives_a_scan_or_our_error(tmp_path, value):
    image = tmp_path / "a.nii"
    if not image.exists():
        write(image)
    keywords = ("bval", "bvec", "grad", "series", "b0_threshold", "tensor_order")
    calls = [lambda name=name: nd.read_scan(image, **{name: value}) for name in keywords]
    calls += [
        lambda: nd.read_scan(value),
        lambda: nd.Scan.from_array(value, OBLIQUE),
        lambda: nd.Scan.from_array(VOXELS, value),
        lambda: nd.Scan.from_array(VOXELS, OBLIQUE, value),
        lambda: nd.Scan.from_array(VOXELS, OBLIQUE, name=value),
        lambda: SCAN.with_mask(value),
        lambda: SCAN.without_volumes(value),
    ]
    for call in calls:
        try:
            scan = call()
        except nd.InputError:
            continue
        assert scan.data[0, 0, 0].dtype == np.float32


@pytest.mark.parametrize("volumes", [[True, False], [1.0], [-1], "12", 3, range(17)], ids=str)
def test_what_are_no_indices_of_volumes_are_refused(volumes):
    with pytest.raises(nd.InputError, match="leave out"):
        SCAN.without_volumes(volumes)


def test_complex_voxels_are_refused():
    with pytest.raises(nd.InputError, match="real numbers"):
        nd.Scan.from_array(VOXELS * 1j, OBLIQUE)


def test_files_join_on_a_common_b0_level(data):
    scan = nd.read_scan(data / "fibercup", series="all")
    assert [round(shell.b) for shell in scan.gradients.shells] == [650, 1500, 2000]
    fibres = load_on(data / "fibercup/wm.nii.gz", scan.grid) > 0
    levels = np.asarray(scan.data)[fibres][:, scan.gradients.is_b0].mean(axis=0)
    assert np.ptp(levels) < 0.03 * levels.mean()


def test_scans_with_large_slices_are_repaired_and_joined(tmp_path):
    six = table(directions=6, b0=4)
    with_trace = nd.Gradients([*six.bvals, 1000], [*six.bvecs, [0, 0, 0]])
    voxels = np.ones((700, 700, 1, 1)) * np.where(with_trace.is_b0, 100, 40)
    first = write(tmp_path / "a.nii", voxels, with_trace)
    joined = nd.read_scan([first, write(tmp_path / "b.nii", voxels[..., :4] * 2, None)])
    np.testing.assert_allclose(joined.data[0, 0, 0], [100] * 4 + [40] * 6 + [100] * 4)


def test_joining_follows_the_affine_and_refuses_other_grids(tmp_path):
    dim = nd.Scan.from_array(np.asarray(SCAN.data) / 2, OBLIQUE, SCAN.gradients)
    first = write_scan(tmp_path / "a.nii", SCAN)
    joined = nd.read_scan(
        [first, write_scan(tmp_path / "b.nii", restored(dim, (2, 0, 1), (1, 0, 0)))]
    )
    np.testing.assert_allclose(joined.data[..., 17:], SCAN.data, 1e-5)
    np.testing.assert_allclose(joined.gradients.bvecs[17:], SCAN.gradients.bvecs, atol=1e-6)
    with pytest.raises(nd.InputError, match="different voxel grids"):
        nd.read_scan([first, write_scan(tmp_path / "c.nii", random_scan())])


@pytest.mark.parametrize("spoiled", [0, 1])
@pytest.mark.parametrize("b0", [1, 2, 5])
def test_a_b0_that_is_left_out_does_not_set_the_scale_of_a_join(tmp_path, spoiled, b0):
    gradients = table(directions=6, b0=b0)
    voxels = np.where(gradients.is_b0, 1, 0.4) * VOXELS[..., :1]
    parts = [voxels.copy(), voxels / 2]
    parts[spoiled][..., 0] *= 0.3
    paths = [write(tmp_path / f"{k}.nii", part, gradients) for k, part in enumerate(parts)]
    found = nd.read_scan(paths).without_volumes([spoiled * len(gradients)])
    # A part with no b=0 image left cannot be scaled, nor be a measure for the other.
    expected = np.concatenate([voxels, voxels if b0 > 1 else voxels / 2], axis=3)
    expected = np.delete(expected, spoiled * len(gradients), axis=3)
    np.testing.assert_allclose(np.asarray(found.data), expected, rtol=1e-5)
    assert ("scale of the joined parts changes" in said(found)) == (b0 < 5)


@pytest.mark.parametrize("ending", ["nii", "zarr"])
def test_a_saved_scan_keeps_what_its_source_said(tmp_path, ending):
    source = write(tmp_path / "a.nii", PhaseEncodingDirection="j-", EchoTime=0.08)
    scan = nd.read_scan(source, b0_threshold=1100)
    saved = nd.read_scan(nd.save(scan, tmp_path / f"b.{ending}")[-1])
    assert set(origin_of(saved).acquisitions) == {Acquisition("j-", "j", echo_time=0.08)}
    assert saved.gradients.is_b0.sum() == 9

    nib.save(nib.AnalyzeImage(VOXELS[..., 0], np.eye(4)), tmp_path / "c.hdr")
    saved = nd.read_scan(nd.save(nd.read_scan(tmp_path / "c.hdr"), tmp_path / f"d.{ending}")[-1])
    assert "left and right are unknown" in said(saved)


def test_a_scan_is_read_with_its_own_sidecar_when_two_share_a_name(tmp_path):
    first = nd.read_scan(write(tmp_path / "a.nii", PhaseEncodingDirection="j", corrected=["gibbs"]))
    second = nd.read_scan(write(tmp_path / "b.nii", PhaseEncodingDirection="j-"), b0_threshold=1100)
    nd.save(first, tmp_path / "out.zarr")
    assert tmp_path / "out.nii.json" in nd.save(second, tmp_path / "out.nii")
    saved = nd.read_scan(tmp_path / "out.nii")
    assert set(origin_of(saved).acquisitions) == {Acquisition("j-", "j")}
    assert origin_of(saved).corrected == ()
    assert saved.gradients.b0_threshold == 1100
