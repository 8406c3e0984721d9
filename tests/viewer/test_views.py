"""Three planes, the 3D view and its context. The sample has an arcuate bundle on the left only."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

import napari_dwi as nd
from napari_dwi._viewer.legend import as_pixels
from napari_dwi._viewer.slices import SliceLoader
from napari_dwi._widgets.view_bar import view_bar

from oracles import OBLIQUE
from synthetic import random_scan, restored
from viewing import figure_of

ARCUATE = -40, 10, 17


def reds(image):
    """The rows and columns of the red pixels, as shares of the picture's size."""
    red, green, blue = np.moveaxis(image[..., :3].astype(int), 2, 0)
    return (np.argwhere(red > 40 + 2 * np.maximum(green, blue)) / image.shape[:2]).T


def side_of_red(image):
    _, columns = reds(image)
    assert len(columns) > 20
    return "right" if columns.min() > 0.5 else "left" if columns.max() < 0.5 else "both"


def side_of_hook(image):
    """From the side, the arcuate bundle hangs down at its back."""
    rows, columns = reds(image)
    is_low = rows > rows.max() - np.ptp(rows) / 4
    return "right" if columns[is_low].mean() > (columns.min() + columns.max()) / 2 else "left"


@pytest.fixture(scope="module")
def arcuate(phantom):
    within = phantom.fractions[..., phantom.names.index("left arcuate bundle")] > 0.3
    tracks = nd.track(phantom.scan.with_mask(within), nd.TrackOptions(seeds=60))
    assert tracks.points[:, 0].max() < -30
    return tracks


@pytest.fixture(params=[((0, 1, 2), ()), ((2, 0, 1), (1,))], ids=["as made", "stored otherwise"])
def workspace(request, window, phantom, arcuate):
    window.open(restored(phantom.scan, *request.param))
    window.workspace.draw(window.workspace.add(arcuate), colour="#ff0000", width=2)
    return window.workspace


def test_no_view_is_mirrored(window, workspace, tmp_path):
    def pictures(**options):
        # The top of the canvas has the legend, with a red swatch.
        return window.screenshot()[40:], figure_of(workspace, tmp_path, **options)

    for plane in ("axial", "coronal"):
        workspace.look(plane, at=ARCUATE)
        assert [side_of_red(one) for one in pictures()] == ["right"] * 2, plane
        assert window.text("middle_right") == "L"
    workspace.look("sagittal")
    assert [side_of_hook(one) for one in pictures()] == ["right"] * 2
    assert window.text("middle_right") == "P"

    workspace.look("all")
    window.settle()
    coronal, sagittal = (
        as_pixels(one.image) for one in view_bar(window.controller).side_views.views
    )
    assert (side_of_red(coronal), side_of_hook(sagittal)) == ("right", "right")
    thirds = np.array_split(figure_of(workspace, tmp_path, width=600), 3, axis=1)
    assert side_of_red(thirds[0]) == "right"
    assert side_of_hook(thirds[2]) == "right"
    workspace.look("axial")
    # The mosaic's slices need not cut the bundle.
    workspace.draw(window.layers[-1], projection=True)
    for half in np.array_split(figure_of(workspace, tmp_path, mosaic=2), 2, axis=1):
        assert side_of_red(half) == "right"

    workspace.look("3d")
    sides = view_bar(window.controller).sides
    for side, where, letter in (
        ("front", "right", "L"),
        ("back", "left", "R"),
        ("above", "left", "R"),
        ("below", "right", "L"),
    ):
        window.press(sides[side])
        assert [side_of_red(one) for one in pictures()] == [where] * 2, side
        assert window.text("middle_right") == letter
    for side, where, letter in (("left", "right", "P"), ("right", "left", "A")):
        window.press(sides[side])
        assert [side_of_hook(one) for one in pictures()] == [where] * 2, side
        assert window.text("middle_right") == letter
    # A slice through the midline hides the bundle from the right, and only from there.
    workspace.look(at=(0, 0, 0), slices="sagittal")
    assert reds(figure_of(workspace, tmp_path)).size == 0
    window.press(sides["left"])
    assert side_of_hook(figure_of(workspace, tmp_path)) == "right"


def test_images_are_not_mirrored_either(window, phantom, tmp_path):
    """In the side views, in figures and on the slices of the 3D view, which we draw ourselves."""
    workspace, grid = window.workspace, phantom.scan.grid
    window.open(restored(phantom.scan, (1, 2, 0), (0, 2)))
    share = phantom.fractions[..., phantom.names.index("left arcuate bundle")]
    layer = window.open(nd.Scan.from_array(share, grid.affine, name="arcuate"))
    layer.colormap, layer.opacity = "red", 0.85
    workspace.look("all", at=ARCUATE)
    window.settle()
    coronal, _ = view_bar(window.controller).side_views.views
    assert side_of_red(as_pixels(coronal.image)) == "right"
    workspace.look("coronal")
    assert side_of_red(figure_of(workspace, tmp_path)) == "right"
    for side, plane, where in (("front", "coronal", "right"), ("above", "axial", "left")):
        workspace.look("3d", side=side, slices=plane)
        assert side_of_red(figure_of(workspace, tmp_path)) == where


def test_three_planes_are_linked_and_compute_three_slices(window, monkeypatch):
    scan = random_scan((20, 24, 28), affine=OBLIQUE)
    window.open(scan)
    window.workspace.prepare(mask="none")
    window.look("all")
    bar, boxes, plane = view_bar(window.controller), [], SliceLoader.plane

    def noted(loader, volume, axis, index):
        boxes.append((axis, index))
        return plane(loader, volume, axis, index)

    wanted = scan.grid.to_world((5, 17, 9))
    for box, value in zip(bar.position, wanted, strict=True):
        with box.changed.blocked():
            box.value = value
    bar.position[0].changed.emit(wanted[0])
    window.settle()
    np.testing.assert_allclose(window.dims.point[-3:], window.to_display(wanted), atol=0.1)
    monkeypatch.setattr(SliceLoader, "plane", noted)
    fa = window.show("Maps", "fa")
    index = np.rint(fa.world_to_data(window.dims.point)).astype(int)
    assert {box for box in boxes if box[0]} == {(1, index[1]), (2, index[2])}

    coronal = bar.side_views.views[0]
    goal = window.to_display(wanted) + np.array([6, 0, -8])
    row, column = coronal.pane.to_pixels(goal)
    QTest.mouseClick(coronal, Qt.MouseButton.LeftButton, pos=QPoint(round(column), round(row)))
    window.settle()
    np.testing.assert_allclose(window.dims.point[-3:], goal, atol=0.6)
    place = window.controller.frame.to_world(np.array(window.dims.point[-3:]))
    np.testing.assert_allclose([box.value for box in bar.position], place, atol=0.051)

    with pytest.raises(nd.InputError, match="lies outside the images"):
        window.workspace.look(at=(900, 0, 0))


def test_a_volume_of_colours_becomes_three_slices(window, phantom, tmp_path):
    window.open(phantom.scan)
    window.workspace.show("3dac")
    window.look("3d")
    bar = view_bar(window.controller)
    assert [tick.value for tick in bar.slices] == [True] * 3
    assert (np.ptp(figure_of(window.workspace, tmp_path)[..., :3], axis=2) > 40).mean() > 0.03
    before = window.layers["slices"].vertices.copy()
    bar.sliders[0].setValue(bar.sliders[0].value() + 3)
    window.settle()
    heights = [np.median(one[:300, 0]) for one in (before, window.layers["slices"].vertices)]
    assert heights[1] - heights[0] == pytest.approx(3, abs=1e-3)
    with pytest.raises(nd.InputError, match="only drawn for the 3D view"):
        window.workspace.get("slices")
    window.look("axial")
    assert "slices" not in window.layers


def test_the_users_own_layers_keep_their_look(window, phantom, arcuate):
    window.open(phantom.scan)
    own = window.viewer.add_image(np.random.default_rng(0).random((9, 9, 9)), name="own")
    opened = window.open(nd.Scan.from_array(phantom.brain * 1.5, phantom.scan.grid.affine))
    changes = []
    for layer in (own, opened):
        for name in ("opacity", "blending", "visible", "contrast_limits", "colormap", "depiction"):
            getattr(layer.events, name).connect(lambda event: changes.append(event.type))
    window.workspace.add(arcuate)
    window.workspace.show("peaks")
    for plane in ("all", "3d", "axial"):
        window.look(plane)
    assert changes == []
    assert not own.colorbar.visible
