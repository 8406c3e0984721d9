import dask.array as da
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._core.lazy import resample
from napari_dwi._methods.maps import MAPS
from napari_dwi._viewer.frame import Frame

from oracles import OBLIQUE, values
from synthetic import Counted, angles, fibre_signal, random_scan, restored, scan_of, table
from viewing import drawn

WAYS = {
    "R": (1, 0, 0),
    "A": (0, 1, 0),
    "S": (0, 0, 1),
    "L": (-1, 0, 0),
    "P": (0, -1, 0),
    "I": (0, 0, -1),
}
MARKS = "middle_right", "top_center", "middle_left", "bottom_center"


def bright_towards(letter):
    """An image, stored in an awkward order, with a bright spot on one side of its middle."""
    affine = np.eye(4)
    affine[:3] = Rotation.from_euler("z", 8, degrees=True).as_matrix() @ (
        np.eye(3, 4) - 10 * np.eye(4)[3]
    )
    points = nd.Grid((21, 21, 21), affine).to_world(np.moveaxis(np.indices((21,) * 3), 0, -1))
    spot = np.linalg.norm(points - 7 * np.array(WAYS[letter]), axis=3) < 2.5
    return restored(nd.Scan.from_array(0.9 * spot, affine), (1, 2, 0), (1, 0, 0))


def where_bright(window):
    """Right and up from the middle of the canvas."""
    image = window.screenshot()
    down, right = np.argwhere(image.min(axis=2) > 200).mean(axis=0) / image.shape[:2] - 0.5
    return np.array([right, -down])


def test_the_marks_are_where_the_anatomy_is_drawn(window):
    planes = {"axial": "LARP", "coronal": "LSRI", "sagittal": "PSAI"}
    for letter in "LAPS":
        window.layers.clear()
        window.open(bright_towards(letter))
        for plane, marks in planes.items():
            if letter in marks[:2]:
                window.look(plane, through=(0, 0, 0))
                assert "".join(map(window.text, MARKS)) == marks
                assert where_bright(window)[marks.index(letter)] > 0.15


def test_3d_is_not_mirrored(window):
    """Face to face with the subject, their left is on our right; from behind, on our left."""
    window.open(bright_towards("L"))
    for before in ("axial", "coronal"):
        window.look(before)
        window.look("3d")
        for sight, side, mark in (("P", 1, "L"), ("A", -1, "R")):
            ways = window.to_display([WAYS[sight], WAYS["S"]])
            window.viewer.scene.camera.set_view_direction(*ways)
            window.settle()
            assert where_bright(window)[0] * side > 0.1
            assert (window.text("middle_right"), window.text("top_center")) == (mark, "S")


def test_3d_starts_upright_and_not_edge_on_to_an_oblique_slice(window):
    # Its axial slices contain the line of sight that a straight scan gets.
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec(np.radians([19, 23, 0])).as_matrix()
    window.open(random_scan(affine=affine))
    window.look("3d")
    assert window.text("top_center").startswith("S")
    assert abs(window.viewer.scene.camera.view_direction[0]) > 0.2


def test_only_the_slices_shown_are_fitted_and_only_once(window):
    source = random_scan((20, 22, 24))
    counted = Counted(np.asarray(source.data))
    window.open(nd.Scan(counted, source.gradients))

    def fitted():
        count = sum(np.prod(shape[:3]) for shape in counted.reads if shape[3] == 31)
        counted.reads.clear()
        return count

    fitted()
    layer = window.show("Maps", "fa")
    assert isinstance(layer.data, da.Array)
    assert fitted() == 20 * 22
    window.show("Maps", "colour-fa")
    window.show("Maps", "lines")
    assert fitted() == 0
    middle = window.dims.current_step[1]
    window.dims.set_current_step(1, middle + 1)
    window.settle()
    # The slice, and three ahead of it.
    assert fitted() == 4 * 20 * 22
    window.dims.set_current_step(1, middle + 1)
    window.look("coronal")
    assert fitted() == 20 * 24
    window.look("axial")
    assert fitted() == 0


def test_every_map_is_drawn_with_its_own_values(window):
    scan = random_scan((8, 9, 7), table((1000, 2000), 20), OBLIQUE)
    window.open(scan)
    assert not window.panel("Maps").buttons["rms-displacement"].enabled
    window.set("Maps", "diffusion_time", 40)
    grid = Frame.of(scan.grid).grid_for(scan.grid)
    for name in MAPS:
        layer = window.show("Maps", name)
        volume = nd.compute_map(scan, name, nd.MapOptions(diffusion_time=40))
        expected = resample(volume, grid)[window.dims.current_step[1]]
        expected = {"tensor": expected[..., 0], "vector": abs(expected)}.get(
            MAPS[name].kind, expected
        )
        np.testing.assert_allclose(drawn(layer), expected, atol=1e-3 * expected.max(), err_msg=name)
        assert layer.metadata["unit"] == MAPS[name].unit
        assert [one for one in window.layers if one.visible] == [layer]
        if len(window.layers) > 2:
            window.layers.pop(1)


def test_an_option_updates_the_layer_in_place(window):
    scan = random_scan()
    window.open(scan)
    layer = window.show("Maps", "3dac")
    window.set("Maps", "gamma", 3)
    assert list(window.layers)[1:] == [layer]
    np.testing.assert_allclose(
        np.asarray(layer.data).sum(), values(scan, "3dac", gamma=3).sum(), 1e-5
    )
    assert "--gamma 3" in window.panel("Maps").command()


def test_hidden_glyphs_follow_an_option_too(window):
    window.open(random_scan())
    lines = window.show("Maps", "lines")
    lines.visible, before = False, lines.data.copy()
    window.set("Maps", "fit", "ols")
    assert not np.allclose(lines.data, before)


def test_what_a_scan_cannot_support_is_disabled_with_the_reason(window):
    window.open(random_scan(gradients=nd.Gradients([0, 1000, 1000, 1000], np.eye(4, 3, -1))))
    for panel, name in (("Maps", "fa"), ("ODF", "odf"), ("Texture", "texture")):
        button = window.panel(panel).buttons[name]
        assert not button.enabled
        assert "has 3" in button.tooltip
        assert "has 3" in window.panel(panel).notice.value
    assert not window.panel("Tracks").run.enabled
    assert drawn(window.show("Maps", "3dac")).any()


def test_lines_run_along_v1_in_the_world(window):
    scan = restored(random_scan(affine=OBLIQUE), (2, 0, 1), (0, 1, 0))
    window.open(scan)
    layer = window.show("Maps", "lines")
    for plane in ("axial", "coronal", "sagittal", "3d"):
        window.look(plane)
        middles = window.to_world(layer, layer.data[:, 0] + layer.data[:, 1] / 2)
        voxels = scan.grid.to_voxel(middles)
        np.testing.assert_allclose(voxels, voxels.round(), atol=1e-3)
        expected = window.to_display(values(scan, "v1")[tuple(voxels.round().astype(int).T)])
        expected[:, window.dims.order[1] - 1] *= plane == "3d"
        assert len(voxels) >= 42
        assert angles(layer.data[:, 1], expected).max() < 0.1


def test_the_readout_and_the_volume_label(window):
    scan = random_scan(affine=OBLIQUE)
    window.open(scan)
    panel = window.panel("Maps")
    window.look("axial", through=scan.grid.to_world([1, 2, 3]))
    window.panel("Maps")
    window.hover(scan.grid.to_world([1, 2, 3]))
    window.dims.set_current_step(0, 5)
    window.settle()
    assert "Voxel 1, 2, 3" in panel.readout.value
    assert f"FA {values(scan, 'fa')[1, 2, 3]:.3f}" in panel.readout.value
    assert "b = 1000" in window.text("top_left")
    assert f"R {scan.gradients.bvecs[5, 0]:+.2f}" in window.text("top_left")


@pytest.mark.parametrize("size", [(1366, 768), (1600, 1000)])
def test_the_volume_label_stays_clear_of_the_letter(window, size):
    window.viewer.window.resize(*size)
    window.open(random_scan()).opacity = 0
    window.dims.set_current_step(0, 5)
    top = window.screenshot()[:120].astype(int)
    is_white = (top.min(axis=2) > 150) & (np.ptp(top, axis=2) < 10)
    is_yellow = top[..., 0] - top[..., 2] > 100
    assert np.argwhere(is_white)[:, 1].max() + 20 < np.argwhere(is_yellow)[:, 1].min()


@pytest.mark.parametrize(("panel", "name"), [("Maps", "ellipsoids"), ("ODF", "odf")])
def test_glyphs_lean_the_way_of_their_fibre(window, panel, name):
    gradients, fibre = table((2000, 3000), 45), np.array([1, 1, -1]) / 3**0.5
    window.open(scan_of(fibre_signal(gradients, [[[fibre]]]), gradients))
    layer = window.show(panel, name)
    for across, plane in enumerate(("sagittal", "coronal", "axial")):
        window.look(plane)
        points = window.to_world(layer, np.argwhere(layer.data[..., 3]))
        expected = fibre * (np.arange(3) != across)
        assert angles(np.linalg.eigh(np.cov(points.T))[1][:, 2], expected) < 3
        np.testing.assert_allclose(points.mean(axis=0), 0, atol=0.02)
    window.look("3d")
    surface = window.result(name)
    points = window.to_world(surface, surface.data[0])
    assert angles(np.linalg.eigh(np.cov(points.T))[1][:, 2], fibre) < 3
