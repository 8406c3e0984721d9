"""Draw the manual's pictures by using the real window on the Sherbrooke head."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import napari
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtWidgets import QFileDialog, QScrollArea

import napari_dwi as nd

import odf_figures
from named import DATA
from viewing import Window

_IMAGES = Path(__file__).parent / "images"
# Places in that head, in RAS: a stroke along the corpus callosum, and the left pyramidal tract.
_CALLOSUM = np.array(
    [(-1, y, z) for y, z in ((-4, 122), (3, 134), (18, 142), (32, 143), (47, 137), (62, 125))]
)
_PEDUNCLE, _CAPSULE, _CROSSING = (-12, 19, 100), (-20, 15, 119), (-24, 16, 148)
_THROUGH_THE_THALAMUS = 0, 15, 122


class Sitting(Window):
    def __init__(self, path):
        super().__init__(napari.Viewer())
        self.viewer.window.resize(1366, 768)
        self.open(path)

    def save(self, name, panel):
        self.panel(panel)
        self.viewer.screenshot(str(_IMAGES / f"{name}.png"), canvas_only=False, flash=False)

    def export(self, name, width=1000, **options):
        """As a JPEG, and without its sidecar, to keep the repository small."""
        with TemporaryDirectory() as folder:
            self.workspace.export_figure(Path(folder) / "figure.png", width=width, **options)
            with Image.open(Path(folder) / "figure.png") as image:
                image.save(_IMAGES / f"figure-{name}.jpg", quality=88, subsampling=0)


def maps(window):
    workspace = window.workspace
    window.press(window.panel("Scan").gradients.dropouts.title_button)
    window.save("scan", "Scan")
    window.show("Maps", "3dac")
    workspace.look("all", at=_CAPSULE)
    window.save("3dac", "Maps")
    window.show("Maps", "fa")
    workspace.look("axial")
    window.export("mosaic", 1400, mosaic=12, background="white")


def odfs(window):
    window.show("Maps", "fa")
    window.show("ODF", "odf")
    window.workspace.look("coronal", at=_CROSSING, zoom=4)
    window.panel("ODF")
    window.drag(np.array(_CROSSING))
    window.save("odf", "ODF")
    window.set("ODF", "model", "csd")
    window.workspace.look("all", zoom=9)
    window.export("odfs", 1800)


def textures(window):
    window.set("Texture", "colour", "direction")
    window.show("Texture", "texture")
    window.save("texture", "Texture")
    window.workspace.look("3d")
    window.export("texture")


def callosum(window):
    window.show("Maps", "fa")
    window.workspace.look("sagittal", at=_CALLOSUM[2])
    window.press(window.panel("Tracks").paint)
    window.layers["seed"].brush_size = 2
    window.set("Tracks", "method", "tensor")
    window.set("Tracks", "seeds", 3000)
    window.drag(*_CALLOSUM)
    window.workspace.look("coronal", at=_CALLOSUM[2], zoom=1.3)
    window.save("callosum-2d", "Tracks")
    window.layers["seed"].visible = False
    window.workspace.look("3d")
    window.save("callosum", "Tracks")
    window.export("callosum")


def pyramidal_tract(window):
    workspace = window.workspace
    window.show("Maps", "fa")
    workspace.add(nd.Sphere(_CAPSULE, 7), role="seed", name="capsule")
    workspace.add(nd.Sphere(_PEDUNCLE, 7), role="include", name="peduncle")
    workspace.show("tracks", nd.TrackOptions(seeds=1500, min_length=100))
    window.layers["capsule"].visible = window.layers["peduncle"].visible = False
    workspace.look("3d", at=(0, 0, 119), side="front", slices="coronal", glass="on")
    panel = window.panel("Tracks")
    window.press(panel.details.profile.title_button)
    bar = panel.native.findChild(QScrollArea).verticalScrollBar()
    bar.rangeChanged.connect(lambda _, highest: bar.setValue(highest))
    bar.setValue(bar.maximum())
    window.save("pyramidal", "Tracks")


def named_bundles(window):
    """The atlas must have been downloaded, or be in NAPARI_DWI_TEST_DATA."""
    workspace, panel = window.workspace, window.panel("Tracks")
    window.press(panel.tabs["By name"])
    page = panel.named
    if (DATA / "atlas").is_dir():
        with mock.patch.object(QFileDialog, "getExistingDirectory", lambda *_: str(DATA / "atlas")):
            window.press(page.source.browse)

    def find(words):
        page.tree.search.value = words
        window.settle()
        window.press(page.find)

    find("corticospinal")
    tracts = list(window.layers[1:])
    workspace.look("3d", side="front")
    for layer in tracts:
        workspace.draw(layer, colour="fa")
    window.export("tract", background="white")
    for layer in tracts:
        window.layers.remove(layer)
    for words in ("left CST", "left arcuate", "left uncinate", "left IFOF", "left frontal aslant"):
        find(words)
    page.tree.search.value = "left fasciculus"
    window.layers[0].visible = False
    workspace.look(side="left")
    window.save("bundles", "Tracks")


def whole_brain(window):
    window.workspace.show("tracks", nd.TrackOptions(method="fod", seeds=40_000))
    window.workspace.look("3d", side="left", glass="off", slices="none")
    window.export("brain")


def texture_comparison(path):
    scan = nd.read_scan(path)
    scan = scan.with_mask(nd.brain_mask(scan))
    figure = Figure((10.5, 6), layout="constrained")
    for row, weights in zip(figure.subplots(2, 3), ((1, 1, 1), (1, 0, 0)), strict=True):
        for axes, iterations in zip(row, (1, 10, 20), strict=True):
            options = nd.TextureOptions(weights=weights, iterations=iterations, min_fa=0.3)
            image = nd.compute_texture(scan, options)[46:212, 122, 18:146]
            axes.imshow(np.rot90(image[::-1]), "gray", vmin=0, vmax=1, interpolation="bilinear")
            axes.set(title=f"w = {weights}, after {iterations}", xticks=[], yticks=[])
    figure.savefig(_IMAGES / "texture-comparison.png", dpi=90)


def main():
    scenes = {
        scene.__name__: scene
        for scene in (maps, odfs, textures, callosum, pyramidal_tract, named_bundles, whole_brain)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", type=Path, help="the Sherbrooke head, with its table put right")
    parser.add_argument("scenes", nargs="*", help=f"by default charts, {', '.join(scenes)}")
    given = parser.parse_args()
    for name in given.scenes or ["charts", *scenes]:
        if name == "charts":
            odf_figures.draw_all()
            texture_comparison(given.scan)
        else:
            window = Sitting(given.scan)
            window.workspace.look("axial", at=_THROUGH_THE_THALAMUS)
            scenes[name](window)
            window.viewer.close()


if __name__ == "__main__":
    main()
