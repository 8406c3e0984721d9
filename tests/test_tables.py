"""Gradient tables as people save them, and as scanners get them wrong."""

import re

import nibabel as nib
import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.gradients import b_matrix

from oracles import OBLIQUE, fsl_vectors, values, write_scan
from synthetic import fibre_signal, low_b_table, random_scan, table

TABLE = table((700, 1200), 6)


def text(rows, between=" ", end="\n", form="{:.6f}", mark="."):
    return "".join(
        between.join(form.format(x).replace(".", mark) for x in row) + end for row in rows
    )


def bracketed(content):
    return re.sub(r"-([\d.,]+\d)(?=\D)", r"(\1)", content)


STYLES = {
    "spaces": text,
    "tabs": lambda rows: text(rows, "\t"),
    "commas": lambda rows: text(rows, ","),
    "commas and spaces": lambda rows: text(rows, ", "),
    "semicolons, decimal commas": lambda rows: text(rows, ";", mark=","),
    "tabs, decimal commas": lambda rows: text(rows, "\t", mark=","),
    "quoted decimal commas": lambda rows: text(rows, ",", form='"{:.6f}"', mark=","),
    "crlf": lambda rows: text(rows, end="\r\n"),
    "cr": lambda rows: text(rows, end="\r"),
    "trailing": lambda rows: text(rows, end="  \n\n"),
    "no last newline": lambda rows: text(rows).strip(),
    "exponents": lambda rows: text(rows, form="{:+.6E}"),
    "typeset minus": lambda rows: text(rows).replace("-", "\u2212"),
    "negatives in brackets": lambda rows: bracketed(text(rows, ", ")),
    "brackets, decimal commas": lambda rows: bracketed(text(rows, ";", mark=",")),
    "brackets, tabs": lambda rows: bracketed(text(rows, "\t", mark=",")),
    "brackets, padded": lambda rows: bracketed(text(rows, ";")).replace("(", "(  "),
    "brackets, no leading zero": lambda rows: bracketed(text(rows)).replace("(0.", "(."),
    "wide digits": lambda rows: text(rows).replace("0", "\uff10"),
    "comment": lambda rows: "# 13 volumes, b = 1200\n" + text(rows),
    "title": lambda rows: "Gradients of scan 3\n\n" + text(rows),
    "bom": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "code page": lambda rows: ("Größen\n" + text(rows)).encode("cp1252"),
}


def put(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


def image(folder, gradients=TABLE, name="dwi.nii"):
    """An image whose signal follows ``gradients``, with no table."""
    signal = 900 * fibre_signal(gradients, np.full((4, 4, 4, 3), 3**-0.5))
    return write_scan(folder / name, nd.Scan.from_array(np.float32(signal), OBLIQUE))


def stated(folder, bvals, vectors, truth=TABLE, **options):
    np.savetxt(folder / "dwi.b", np.column_stack([vectors, bvals]))
    return nd.read_scan(image(folder, truth), **options)


def assert_table(scan, expected=TABLE):
    np.testing.assert_allclose(scan.gradients.bvals, expected.bvals, atol=1e-3)
    weighted = ~expected.is_b0
    np.testing.assert_allclose(scan.gradients.bvecs[weighted], expected.bvecs[weighted], atol=2e-6)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("layout", ["rows", "columns", "mrtrix"])
def test_every_ordinary_form_gives_the_same_table(tmp_path, style, layout):
    if layout == "mrtrix":
        put(tmp_path / "dwi.b", STYLES[style](np.column_stack([TABLE.bvecs, TABLE.bvals])))
    else:
        for ending, rows in (("bval", TABLE.bvals[None]), ("bvec", fsl_vectors(TABLE, OBLIQUE))):
            put(tmp_path / f"dwi.{ending}", STYLES[style](rows if layout == "rows" else rows.T))
    assert_table(nd.read_scan(image(tmp_path)))


def test_a_spreadsheet_with_names_and_row_numbers(tmp_path):
    rows = np.column_stack([range(1, 14), TABLE.bvals, TABLE.bvecs[:, ::-1]])
    put(tmp_path / "t.csv", "n,b,gz,gy,gx\n" + text(rows, ","))
    assert_table(nd.read_scan(image(tmp_path), grad=tmp_path / "t.csv"))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("(0.6) -0.8 0", r"\(0.6\) may be negative"),
        ("0 10³ 0", "'10³' is not a number"),
        ("NA 1 0", "'NA' is not a number"),
        ("#DIV/0! 1 0", "'#DIV/0!' is not a number"),
    ],
)
def test_a_doubtful_cell_is_named(tmp_path, row, cause):
    put(tmp_path / "dwi.bval", text(TABLE.bvals[None]))
    put(tmp_path / "dwi.bvec", f"x y z\n{row}\n{text(TABLE.bvecs[1:])}")
    with pytest.raises(nd.InputError, match=f"dwi.bvec, line 2: {cause}"):
        nd.read_scan(image(tmp_path))


@pytest.mark.parametrize(
    ("ending", "content", "note"),
    [
        ("bval", "0" + " 700" * 6 + " 1,200" * 6, "group thousands"),
        ("bval", text([range(13), TABLE.bvals]), "first row"),
        ("bval", text(enumerate(TABLE.bvals)), "first column"),
        ("bvec", bracketed(text(fsl_vectors(TABLE, OBLIQUE))), "taken as negative"),
    ],
    ids=["thousands", "row", "column", "brackets"],
)
def test_a_guess_about_the_text_is_a_note(tmp_path, ending, content, note):
    path = write_scan(tmp_path / "dwi.nii", random_scan((4, 4, 4), TABLE, OBLIQUE))
    assert not nd.read_scan(path).notes
    put(tmp_path / f"dwi.{ending}", content)
    scan = nd.read_scan(path)
    assert_table(scan)
    assert note in scan.notes[0]


def test_three_by_three_is_read_as_rows(tmp_path):
    three = TABLE.select([1, 2, 3])
    assert_table(
        nd.read_scan(write_scan(tmp_path / "dwi.nii", random_scan(gradients=three))), three
    )


@pytest.mark.parametrize(
    "names",
    [
        ("dwi.bvals", "dwi.bvecs"),
        ("bvals", "bvecs"),
        ("bvals.txt", "bvecs.txt"),
        ("dwi.BVAL", "dwi.BVEC"),
        ("dwi_bvals.txt", "dwi.nii.bvec"),
    ],
)
def test_tables_are_found_under_their_usual_names(tmp_path, names):
    path = write_scan(tmp_path / "dwi.nii", random_scan(gradients=TABLE))
    for ending, name in zip(("bval", "bvec"), names, strict=True):
        path.with_suffix(f".{ending}").rename(tmp_path / name)
    assert_table(nd.read_scan(path))


def test_tables_that_differ_are_a_question(tmp_path):
    path = write_scan(tmp_path / "dwi.nii", random_scan(gradients=TABLE))
    np.savetxt(tmp_path / "dwi.bvecs", np.loadtxt(tmp_path / "dwi.bvec")[::-1])
    with pytest.raises(nd.InputError, match=r"tables that differ.*dwi\.bvecs"):
        nd.read_scan(path)
    assert_table(nd.read_scan(path, bvec=tmp_path / "dwi.bvec"))


def test_without_a_table_it_is_an_image(tmp_path):
    scan = nd.read_scan(image(tmp_path))
    assert scan.kind == "image"
    assert "No gradient table" in scan.notes[0]


def test_counts_that_differ_are_all_named(tmp_path):
    np.savetxt(tmp_path / "dwi.bval", TABLE.bvals[None, :12])
    np.savetxt(tmp_path / "dwi.bvec", TABLE.bvecs[:11].T)
    with pytest.raises(nd.InputError, match=r"13 volumes, dwi.bval has 12 .* dwi.bvec has 11"):
        nd.read_scan(image(tmp_path))


def test_a_typing_error_is_named_with_its_line(tmp_path):
    rows = text(np.column_stack([TABLE.bvecs, TABLE.bvals])).splitlines()
    rows[4] = "0.1 O.2 0.9 700"
    put(tmp_path / "dwi.b", "\n".join(rows))
    with pytest.raises(nd.InputError, match=r"dwi\.b, line 5: 'O\.2'"):
        nd.read_scan(image(tmp_path))


@pytest.mark.parametrize("vector", [[np.nan] * 3, [1, 0, 0], [100, 100, 100]])
def test_any_vector_at_b0_is_a_b0(tmp_path, vector):
    scan = stated(tmp_path, TABLE.bvals, np.vstack([vector, TABLE.bvecs[1:]]))
    assert_table(scan)
    assert scan.gradients.is_b0.tolist() == [True] + [False] * 12


@pytest.mark.parametrize("low", [[0.5], [5, 5], [55, 60, 65], [0, 5, 10]])
def test_small_b_values_count_as_b0_and_are_fitted_as_recorded(tmp_path, low):
    truth = nd.Gradients([*low, *TABLE.bvals[1:]], [*[[0, 0, 1]] * len(low), *TABLE.bvecs[1:]])
    scan = stated(tmp_path, truth.bvals, truth.bvecs, truth)
    assert scan.gradients.is_b0.sum() == len(low)
    assert "count as b=0" in scan.notes[0]
    np.testing.assert_allclose(values(scan, "ad"), 1.7e-3, 1e-4)


def test_a_low_ladder_keeps_its_steps_unless_the_threshold_is_set(tmp_path):
    ladder = low_b_table()
    scan = stated(tmp_path, ladder.bvals, ladder.bvecs, ladder)
    assert (scan.gradients.is_b0.sum(), len(scan.gradients.shells)) == (6, 9)
    assert nd.read_scan(tmp_path / "dwi.nii", b0_threshold=50).gradients.is_b0.sum() == 12


def test_shells_are_clustered_after_b0_is_set_aside():
    bvals = [0, *[100] * 6, *np.linspace(1965, 2025, 30), *[3000] * 3]
    gradients = nd.Gradients(bvals, table(directions=39).bvecs)
    found = [(round(shell.b), len(shell.volumes)) for shell in gradients.shells]
    assert found == [(100, 6), (1995, 30), (3000, 3)]
    assert "b = 1995 by" in nd.compute_odf(random_scan(gradients=gradients)).description


def test_a_q_space_grid_gives_a_tensor_and_no_single_shell():
    steps = np.indices((7, 7, 7)).reshape(3, -1).T - 3
    grid = nd.Gradients(150 * (steps**2).sum(axis=1), steps)
    assert len(grid.shells) > 10
    scan = nd.Scan.from_array(fibre_signal(grid, [[[[1, 0, 0]]]]), np.eye(4), grid)
    assert values(scan, "ad") == pytest.approx(1.7e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("bvals", "lengths", "note"),
    [
        (np.sign(TABLE.bvals) * 1200, np.sqrt(TABLE.bvals / 1200), "scaled by the squared"),
        (TABLE.bvals, np.sqrt(TABLE.bvals / 1200), "normalised"),
        (TABLE.bvals / 1000, np.ones(13), "ms/µm²"),
        (TABLE.bvals * 1e6, np.ones(13), "s/m²"),
    ],
)
def test_lengths_and_units_are_repaired_with_a_note(tmp_path, bvals, lengths, note):
    scan = stated(tmp_path, bvals, TABLE.bvecs * lengths[:, None])
    assert_table(scan)
    assert note in scan.notes[0]


@pytest.mark.parametrize("shells", [(1000,), (1000, 2000)])
def test_a_sheared_grid_does_not_scale_the_b_values(tmp_path, shells):
    sheared = np.diag([2.0, 2, 2, 1])
    sheared[0, 1] = 0.25
    scan = random_scan(gradients=table(shells, 12), affine=sheared)
    saved = nd.read_scan(nd.save(scan, tmp_path / "dwi.nii")[-1])
    assert_table(saved, scan.gradients)
    assert not saved.notes


def test_lengths_that_contradict_the_b_values_are_refused(tmp_path):
    with pytest.raises(nd.InputError, match="disagree"):
        stated(tmp_path, TABLE.bvals, TABLE.bvecs * np.linspace(0.3, 1, 13)[:, None])


def test_a_bright_volume_without_a_direction_is_a_b0(tmp_path):
    scan = stated(tmp_path, [1200, *TABLE.bvals[1:]], TABLE.bvecs)
    assert_table(scan)
    assert "Taken as b=0" in scan.notes[0]


@pytest.mark.parametrize(("recorded", "true"), [(5, 5), (60, 60), (150, 150), (1000, 0), (3000, 0)])
def test_an_undirected_b0_keeps_an_effective_b_and_loses_a_nominal_one(tmp_path, recorded, true):
    vectors = np.vstack([np.zeros((2, 3)), table(directions=12).bvecs[1:]])
    signal = 800 * np.exp(-7e-4 * np.array([true] * 2 + [1000] * 12))
    np.savetxt(tmp_path / "dwi.b", np.column_stack([vectors, [recorded] * 2 + [1000] * 12]))
    write_scan(tmp_path / "dwi.nii", nd.Scan.from_array(np.tile(signal, (3, 3, 3, 1)), OBLIQUE))
    scan = nd.read_scan(tmp_path / "dwi.nii")
    assert scan.gradients.bvals[scan.gradients.is_b0].tolist() == [true, true]
    assert ("as recorded" if true else "Taken as b=0") in scan.notes[0]
    np.testing.assert_allclose(values(scan, "adc"), 7e-4, 1e-4)
    np.testing.assert_allclose(values(scan, "md"), 7e-4, 1e-4)
    decay = b_matrix(scan.gradients) @ [7e-4, 7e-4, 7e-4, 0, 0, 0]
    np.testing.assert_allclose(800 * np.exp(-decay), signal, 1e-6)


def test_a_dark_volume_without_a_direction_is_left_out(tmp_path):
    truth = TABLE.select([*range(13), 12])
    scan = stated(tmp_path, truth.bvals, [*TABLE.bvecs, [0, 0, 0]], truth)
    assert_table(scan)
    assert "trace image: volume 13" in scan.notes[0]
    assert scan.volumes == nib.load(tmp_path / "dwi.nii").shape[3] - 1


def test_a_file_that_is_far_too_large_for_a_table_is_refused(tmp_path):
    put(tmp_path / "dwi.b", b"0 0 0 0\n" * 2**21)
    with pytest.raises(nd.InputError, match="over 8 MB"):
        nd.read_scan(image(tmp_path))
