"""The colours of tracks, and the bars that explain what is shown."""

from dataclasses import replace

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._viewer.legend import lines_of, ticks_of, unit_text

from viewing import figure_of


def bars(window):
    window.settle()
    return [(bar.title, bar.unit, bar.scale.limits) for bar in window.controller.annotations.legend]


@pytest.mark.parametrize(
    ("limits", "ticks", "power"),
    [
        ((0, 1), [0, 0.2, 0.4, 0.6, 0.8, 1], 0),
        ((0, 3e-3), [0, 1e-3, 2e-3, 3e-3], -3),
        ((-12, 31), [-10, 0, 10, 20, 30], 0),
        ((2, 2), [2], 0),
    ],
)
def test_ticks_are_round(limits, ticks, power):
    assert ticks_of(limits) == (pytest.approx(ticks), power)


def test_a_long_name_loses_no_word():
    name = "left inferior fronto-occipital fasciculus"
    assert lines_of(name) == ["left inferior fronto-", "occipital fasciculus"]


def test_a_bar_belongs_to_what_is_shown(window, phantom):
    workspace = window.workspace
    window.open(phantom.scan)
    assert bars(window) == []
    fa, md = workspace.show("fa"), workspace.show("md")
    fa.visible = True
    assert bars(window) == [("MD", "mm²/s", tuple(md.contrast_limits))]
    assert unit_text(window.controller.annotations.legend[0]) == "10⁻³ mm²/s"
    md.visible, fa.contrast_limits = False, (0.2, 0.7)
    assert bars(window) == [("FA", "", (0.2, 0.7))]
    workspace.show("colour-fa")
    assert bars(window) == []
    other = window.open(nd.Scan.from_array(phantom.brain * 2.5, phantom.scan.grid.affine, name="t"))
    assert bars(window) == []
    other.colormap, other.contrast_limits = "magma", (1, 2)
    assert bars(window) == [("t", "", (1, 2))]


def test_the_bar_of_a_faint_map_is_as_pale_as_the_map_on_a_white_canvas(window, phantom):
    window.open(phantom.scan)
    fa = window.workspace.show("fa")
    fa.colormap, fa.opacity = "red", 0.5
    window.viewer.canvas.background_color_override = "white"
    window.settle()
    pixels = window.controller.annotations._legend.picture.pixels.reshape(-1, 4).astype(int)
    reddest = pixels[(pixels[:, 0] - pixels[:, 1]).argmax()]
    np.testing.assert_allclose(reddest, (255, 128, 128, 255), atol=4)


def test_an_opened_map_keeps_its_bar_in_a_workspace(window, phantom, tmp_path):
    window.open(nd.save(nd.compute_map(phantom.scan, "md"), tmp_path / "md.nii")[-1])
    before = bars(window)
    assert len(before) == 1
    window.workspace.save(tmp_path / "day.dwiws")
    window.workspace.load(tmp_path / "day.dwiws")
    assert bars(window) == before


def test_tracks_are_coloured_by_what_lies_under_them(window, phantom, tmp_path):
    """An image whose value is the place from left to right, so each colour has one right answer."""
    workspace, grid = window.workspace, phantom.scan.grid
    window.open(phantom.scan).visible = False
    places = grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1))
    workspace.add(nd.Scan.from_array(places[..., 0], grid.affine), name="x").visible = False
    lines = [np.linspace([-50, y, 0], [50, y, 0], 11) for y in (-20, 20)]
    tracks = nd.Tractogram.from_streamlines(lines)
    layer = workspace.add(replace(tracks, per_streamline={"weight": np.array([3.0, 9.0])}))
    workspace.look("axial", at=(0, 0, 0))

    def shares():
        """Where each vertex lies in RAS, and how far up a grey scale its colour is."""
        workspace.wait()
        return window.to_world(layer, layer.vertices), layer.vertex_colors[:, 0]

    workspace.draw(layer, colour="x")
    workspace.wait()
    layer.colormap, layer.contrast_limits_range = "gray", (-50, 50)
    layer.contrast_limits = -50, 50
    points, greys = shares()
    np.testing.assert_allclose(100 * greys - 50, points[:, 0], atol=4)
    assert bars(window) == [("x along tracks", "", (-50, 50))]

    workspace.draw(layer, colour="weight")
    workspace.wait()
    layer.colormap = "gray"
    points, greys = shares()
    np.testing.assert_array_equal(greys, points[:, 1] > 0)
    assert bars(window) == [("weight", "", (3, 9))]

    # The choice lasts through other views.
    workspace.look("3d", side="above", glass="off", slices="none")
    front, back = np.array_split(figure_of(workspace, tmp_path)[..., 0], 2)
    assert front.max() > 150 > 60 > back.max()
    with pytest.raises(nd.InputError, match="weight"):
        workspace.draw(layer, colour="wieght")


def test_the_user_sets_how_many_tubes_are_drawn_and_how_wide(window):
    lines = [np.linspace([-50, y, 0], [50, y, 0], 11) for y in range(0, 200, 10)]
    layer = window.workspace.add(nd.Tractogram.from_streamlines(lines))
    window.workspace.look("3d")
    window.workspace.draw(layer, drawn=7, width=3)
    window.settle()
    points = window.to_world(layer, layer.vertices)
    axes = np.round(points[:, 1], -1)
    assert len(set(axes)) == 7
    np.testing.assert_allclose(np.hypot(points[:, 1] - axes, points[:, 2]), 1.5, atol=1e-3)
    assert "7 of 20 streamlines drawn" in window.text("bottom_left")
    assert len(window.workspace.get(layer)) == 20
