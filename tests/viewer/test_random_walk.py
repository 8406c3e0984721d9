"""Whatever a user does, the layers and the figures equal a fresh computation in Python.

The walk keeps its own record of what it has asked for, and never asks the workspace for that.
"""

import os
import random
from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtTest import QTest

import napari_dwi as nd
from napari_dwi._core.lazy import resample

from oracles import OBLIQUE, write_scan
from synthetic import crossing_bundles, restored
from viewing import draw, drawn

# More walks can be asked for, when the viewer has been changed.
WALKS, STEPS = int(os.environ.get("NAPARI_DWI_WALKS", 3)), 36
MAPS = "fa", "md", "colour-fa"


def small_scan(angle):
    source = crossing_bundles(angle)
    signal = source.data[12:28, 9:23] * np.random.default_rng(0).uniform(0.98, 1.02, source.volumes)
    affine = OBLIQUE.copy()
    affine[:3, :3] *= 2 / np.linalg.norm(affine[:3, :3], axis=0)
    turned = nd.Gradients(source.gradients.bvals, source.gradients.bvecs @ affine[:3, :3].T)
    return restored(nd.Scan.from_array(signal, affine, turned), (1, 0, 2), (1, 0, 0))


class Painting:
    """A labels layer, and the voxels of the scan that it should hold after each stroke."""

    def __init__(self, name, start):
        self.name, self.history = name, [start]


class Walk:
    def __init__(self, window, folder, seed):
        self.window, self.folder, self.random = window, folder, random.Random(seed)
        self.open()

    def open(self):
        self.window.layers.clear()
        name = f"scan{self.random.randrange(10**6)}"
        path = write_scan(self.folder / f"{name}.nii", small_scan(self.random.choice([60, 90])))
        self.window.open(path)
        self.scan, self.maps, self.denoise = nd.read_scan(path), {}, "none"
        self.map_options, self.track_options = (
            nd.MapOptions(),
            nd.TrackOptions(method="fod", seeds=25),
        )
        self.seed = self.mask = self.bundle = None
        self.window.set("Tracks", "seeds", 25)

    def show(self):
        name = self.random.choice(MAPS)
        button = self.window.panel("Maps").buttons[name]
        if not button.native.isChecked():
            self.window.press(button)
        self.maps[name] = self.window.result(name).name

    def add_seed(self):
        if self.seed is None and self.bundle is None:
            self.window.press(self.window.panel("Tracks").paint)
            empty = np.zeros(self.scan.grid.shape, bool)
            self.seed = Painting(self.window.layers.selection.active.name, empty)

    def edit_mask(self):
        if self.mask is None:
            self.window.press(self.window.panel("Scan").edit)
            automatic = np.asarray(nd.brain_mask(self.scan))
            self.mask = Painting(self.window.layers.selection.active.name, automatic)

    def paint(self):
        self.add_seed()
        painting = self.random.choice([self.seed, self.seed, self.mask])
        if painting is None:
            return
        voxel = tuple(
            self.random.randrange(size // 3, size - size // 3) for size in self.scan.grid.shape
        )
        inside = painting.history[-1].copy()
        inside[voxel] = not inside[voxel]
        painting.history.append(inside)
        layer = self.window.layers[painting.name]
        layer.brush_size = 1
        place = self.window.to_display(self.scan.grid.to_world(voxel))
        layer.paint(layer.world_to_data(place), int(inside[voxel]))
        if painting is self.seed and self.bundle is None:
            self.window.settle()
            self.bundle = self.window.panel("Tracks").details.bundles.current_choice[3:]

    def undo(self):
        painting = self.random.choice([self.seed, self.mask])
        if painting is not None and len(painting.history) > 1:
            painting.history.pop()
            self.window.layers[painting.name].undo()

    def change_option(self):
        panel, name, value = self.random.choice(
            [
                ("Maps", "fit", self.random.choice(["ols", "wls", "iwls"])),
                ("Scan", "denoise", self.random.choice(["none", "median", "wiener"])),
                ("Tracks", "stop_fa", self.random.choice([0.1, 0.2, 0.3])),
                ("Tracks", "random_seed", self.random.randrange(3)),
            ]
        )
        form = next(form for form in self.window.panels[panel].forms if name in form.controls)
        form.controls[name].value = value
        if panel == "Scan":
            self.denoise = value
        elif panel == "Maps":
            self.map_options = replace(self.map_options, fit=value)
        else:
            self.track_options = replace(self.track_options, **{name: value})

    def remove(self):
        what = self.random.choice([*self.maps, "mask", "tracking"])
        if what in self.maps:
            self.window.layers.remove(self.maps.pop(what))
        elif what == "mask" and self.mask is not None:
            self.window.layers.remove(self.mask.name)
            self.mask = None
        elif what == "tracking" and self.bundle is not None:
            self.window.layers.remove(self.bundle)
            self.window.layers.remove(self.seed.name)
            self.seed = self.bundle = None

    def rename(self):
        new = f"name {self.random.randrange(10**6)}"
        what = self.random.choice([*self.maps, "seed", "mask", "bundle"])
        if what in self.maps:
            self.window.layers[self.maps[what]].name = self.maps[what] = new
        elif what == "bundle" and self.bundle is not None:
            self.window.layers[self.bundle].name = self.bundle = new
        elif what != "bundle" and (painting := getattr(self, what)) is not None:
            self.window.layers[painting.name].name = painting.name = new

    def turn(self):
        plane = self.random.choice(["axial", "coronal", "sagittal", "3d"])
        self.window.panels["Maps"].views[plane].native.click()

    def save_and_reload(self):
        self.window.workspace.save(self.folder / "walk.dwiws", overwrite=True)
        self.window.workspace.load(self.folder / "walk.dwiws")
        # napari's own record of strokes is not saved.
        for painting in filter(None, [self.seed, self.mask]):
            del painting.history[:-1]

    def step(self):
        weights = {
            self.open: 0.3,
            self.show: 3,
            self.edit_mask: 1,
            self.paint: 5,
            self.undo: 3,
            self.change_option: 4,
            self.remove: 1.5,
            self.rename: 1.5,
            self.turn: 1,
            self.save_and_reload: 1,
        }
        (action,) = self.random.choices(list(weights), list(weights.values()))
        print(action.__name__)
        action()
        # A user does not wait for the last thing before doing the next.
        QTest.qWait(self.random.choice([0, 0, 10, 50]))
        draw(self.window.viewer)

    def check(self):
        window = self.window
        window.settle()
        denoised = nd.denoise(self.scan, self.denoise)
        mask = nd.brain_mask(self.scan) if self.mask is None else self.mask.history[-1]
        ready = denoised.with_mask(mask)
        expected_names = {self.scan.name, *self.maps.values()}
        expected_names |= {one.name for one in (self.seed, self.mask) if one} | {self.bundle} - {
            None
        }
        names = {one.name for one in window.layers if "(paths)" not in one.name}
        if window.dims.ndisplay == 3:
            names -= {"glass brain", "slices"}
        assert names == expected_names
        for name, layer_name in self.maps.items():
            self._check_map(
                window.layers[layer_name], nd.compute_map(ready, name, self.map_options)
            )
        if self.bundle is not None:
            self._check_bundle(ready, denoised if self.mask is None else ready)

    def _check_map(self, layer, expected):
        shown = resample(expected, self.window.controller.frame.grid_for(expected.grid))[...]
        tolerance = 1e-5 * shown.max()
        np.testing.assert_allclose(np.asarray(layer.data), shown, atol=tolerance)
        if layer.visible and self.window.dims.ndisplay == 2:
            _, across, *others = (axis - 1 for axis in self.window.dims.order)
            plane = shown.take(round(layer.world_to_data(self.window.dims.point)[across]), across)
            assert others == sorted(others)
            np.testing.assert_allclose(drawn(layer), plane, atol=tolerance)

    def _check_bundle(self, ready, for_measures):
        seed, measures = self.seed.history[-1], self.window.measures()
        if not seed.any():
            assert measures["Streamlines"] == "0"
            return
        tracks = nd.track(ready, self.track_options, seed=seed)
        assert measures["Streamlines"] == str(len(tracks))
        if len(tracks):
            fa = nd.compute_map(for_measures, "fa", self.map_options)
            mean_fa = np.nanmean(nd.describe_streamlines(tracks, fa)["mean_fa"])
            assert measures["Mean FA"] == f"{mean_fa:.3f}"
            assert measures["Length"] == f"{nd.describe_bundle(tracks)['length_mm']:.1f} mm"
            if not self.window.controller.model.bundle.has_paths:
                self.window.paths()
            (paths,) = [one for one in self.window.layers if "(paths)" in one.name]
            starts = self.window.to_world(paths, np.array([path[0] for path in paths.data]))
            np.testing.assert_allclose(starts, tracks.points[tracks.offsets[:-1]], atol=1e-3)
        np.testing.assert_allclose(
            self.window.workspace.get(self.bundle).points, tracks.points, atol=1e-3
        )


@pytest.mark.parametrize("seed", range(WALKS))
def test_any_walk_ends_with_true_layers_and_figures(window, tmp_path, seed):
    walk = Walk(window, tmp_path, seed)
    for step in range(1, STEPS + 1):
        walk.step()
        if step % 6 == 0:
            walk.check()
