"""Draw the manual's pictures by using the real window on the Prisma head."""

import argparse
from pathlib import Path

import napari
import numpy as np
from matplotlib.figure import Figure
from qtpy.QtWidgets import QScrollArea

import napari_dwi as nd

import odf_figures
from viewing import Window

_IMAGES = Path(__file__).parent / "images"
# Voxels of that head: a stroke along the corpus callosum, and places on the left pyramidal tract.
_CALLOSUM = [(35, y, z) for y, z in ((26, 12), (27, 15), (32, 17), (38, 17), (43, 16), (45, 14))]
_CAPSULE, _PEDUNCLE = [(41, 34, 10), (42, 32, 10)], (39, 32, 3)


class Sitting(Window):
    def __init__(self, path):
        super().__init__(napari.Viewer())
        self.viewer.window.resize(1366, 768)
        self.open(path)
        self.at = self.workspace.scan.grid.to_world

    def save(self, name, panel):
        self.panel(panel)
        self.viewer.screenshot(str(_IMAGES / f"{name}.png"), canvas_only=False, flash=False)

    def zoom(self, factor, voxel):
        camera, point = self.viewer.scene.camera, self.to_display(self.at(voxel))
        camera.center = point[[axis - 1 for axis in self.dims.order[1:]]]
        camera.zoom *= factor
        self.settle()

    def clear(self):
        while len(self.layers) > 1:
            self.layers.pop()
            self.settle()


def maps(window):
    window.look("axial", through=window.at((35, 35, 13)))
    window.press(window.panel("Scan").gradients.dropouts.title_button)
    window.save("scan", "Scan")
    window.show("Maps", "3dac")
    window.save("3dac", "Maps")
    window.show("Maps", "fa")
    window.show("ODF", "odf")
    window.look("coronal", through=window.at((35, 34, 13)))
    window.zoom(2.4, (35, 34, 18))
    window.panel("ODF")
    window.drag(window.at((42, 34, 21)))
    window.save("odf", "ODF")
    window.clear()
    window.look("axial", through=window.at((35, 35, 13)))
    window.set("Texture", "colour", "direction")
    window.show("Texture", "texture")
    window.save("texture", "Texture")
    window.clear()


def tracks(window):
    window.show("Maps", "fa")
    window.look("sagittal", through=window.at((35, 35, 10)))
    window.press(window.panel("Tracks").paint)
    window.layers["seed"].brush_size = 2
    window.drag(*window.at(_CALLOSUM))
    window.set("Tracks", "seeds", 3000)
    window.look("coronal", through=window.at((35, 34, 10)))
    window.zoom(1.5, (35, 34, 17))
    window.save("callosum-2d", "Tracks")
    window.look("sagittal")
    window.look("3d")
    window.layers["seed"].visible = False
    window.viewer.scene.camera.zoom *= 1.1
    window.save("callosum", "Tracks")
    window.clear()
    window.show("Maps", "fa")
    window.look("axial", through=window.at(_CAPSULE[0]))
    panel = window.panel("Tracks")
    window.press(panel.paint)
    window.set("Tracks", "seeds", 300)
    window.drag(*window.at(_CAPSULE))
    window.look("axial", through=window.at(_PEDUNCLE))
    window.look("3d")
    window.viewer.scene.camera.zoom *= 1.15
    window.press(window.panel("Tracks").details.profile.title_button)
    bar = panel.native.findChild(QScrollArea).verticalScrollBar()
    bar.rangeChanged.connect(lambda _, highest: bar.setValue(highest))
    bar.setValue(bar.maximum())
    window.save("pyramidal", "Tracks")


def texture_comparison(path):
    scan = nd.read_scan(path)
    scan = scan.with_mask(nd.brain_mask(scan))
    figure = Figure((10.5, 6), layout="constrained")
    for row, weights in zip(figure.subplots(2, 3), ((1, 1, 1), (1, 0, 0)), strict=True):
        for axes, iterations in zip(row, (1, 10, 20), strict=True):
            options = nd.TextureOptions(weights=weights, iterations=iterations, min_fa=0.3)
            image = nd.compute_texture(scan, options)[64:224, 138, 8:132]
            axes.imshow(np.rot90(image), "gray", vmin=0, vmax=1, interpolation="bilinear")
            axes.set(title=f"w = {weights}, after {iterations}", xticks=[], yticks=[])
    figure.savefig(_IMAGES / "texture-comparison.png", dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", type=Path, help="ortho.nii.gz of cookpa/antsDTOrientationTests")
    path = parser.parse_args().scan
    odf_figures.draw_all()
    texture_comparison(path)
    window = Sitting(path)
    maps(window)
    tracks(window)
    window.viewer.close()


if __name__ == "__main__":
    main()
