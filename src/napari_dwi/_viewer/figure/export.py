"""From what a viewer shows to a figure's file and its sidecar."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import note
from napari_dwi._core.options import keyed_values, note_unused
from napari_dwi._io.atomic import replacing
from napari_dwi._io.write import sidecar_for, write_sidecar
from napari_dwi._workspace.bundle_files import open_files
from napari_dwi._workspace.figure_options import MOVIE_ENDINGS, FigureOptions
from napari_dwi._workspace.items import BundleItem, ImageItem, ScanItem
from napari_dwi._workspace.named import outdated_bundles
from napari_dwi._workspace.work import with_notes

from ..colours import ColourBar, LegendEntry, Scale
from ..controller import Controller
from ..flat import Snapshot
from .files import DPI, as_image, require_writer, write_movie, write_still
from .page import Block, Page
from .planes import PageFor, PlaneFigure
from .solid import SolidFigure

_STILL_WIDTH, _MOVIE_WIDTH = 2400, 960
_OUTDATED = "Some named bundles were found before the scan or the options changed."

# Writes the figure to a path, and returns its page.
Write = Callable[[Path], Page]


@contextmanager
def exporting(
    controller: Controller, path: Path, options: FigureOptions, *, overwrite: bool
) -> Iterator[Callable[[], None]]:
    """Yield the slow work that writes a figure, for any thread. The view then is as it was.

    The layers must have settled.
    """
    if controller.frame is None:
        raise InputError("There is nothing to make a figure of; open a scan or a tractogram.")
    note_unused(options, options.check(path, controller.canvas.plane))
    require_writer(path)
    is_outdated = any(
        outdated_bundles(controller.model, one) for one in controller.model.all(ScanItem)
    )
    is_movie = path.suffix.lower() in MOVIE_ENDINGS
    width = options.width or (_MOVIE_WIDTH if is_movie else _STILL_WIDTH)
    page_for = partial(Page, width, options=options, entries=_legend(controller))
    inputs, about = open_files(controller.model), _about(controller, options)
    has_scale = _has_scale(controller)
    with ExitStack() as stack:
        if controller.canvas.is_3d:
            figure = SolidFigure(controller, page_for, options.background)
            stack.callback(figure.close)
            write = _solid_writer(controller, figure, options, is_movie)
        else:
            write = _plane_writer(controller, page_for, options)

        def work() -> None:
            files = sidecar_for(path), path
            with replacing(*files, overwrite=overwrite, inputs=inputs) as (sidecar, draft):
                page, notes = with_notes(partial(write, draft))
                if is_outdated:
                    notes = (*notes, _OUTDATED)
                zoom = page.zoom if has_scale else None
                size = {"pixels": [page.width, page.height], "dpi": DPI, "pixels_per_mm": zoom}
                write_sidecar(sidecar, path, {**about, **size, "notes": list(notes)})
            note(" ".join(notes))

        yield work


def _has_scale(controller: Controller) -> bool:
    return not (controller.canvas.is_3d and controller.viewer.scene.camera.perspective)


def _legend(controller: Controller) -> list[LegendEntry]:
    """Ours, and in place of each of napari's own colour bars one that is drawn for print."""
    layers = [one for one in controller.viewer.layers if isinstance(one, Image) and one.visible]
    asked_for = [
        ColourBar(layer.name, "", Scale.of_layer(layer), layer.opacity)
        for layer in reversed(layers)
        if layer.colorbar.visible and not layer.rgb
    ]
    return [*controller.legend(), *asked_for]


def _plane_writer(controller: Controller, page_for: PageFor, options: FigureOptions) -> Write:
    assert controller.frame is not None
    snapshot, view = Snapshot.of(controller.viewer, controller.bindings), controller.canvas.view()
    figure = PlaneFigure(snapshot, view, controller.frame, page_for)
    draw: Callable[[], tuple[Page, list[Block]]] = figure.one_plane
    if options.mosaic is not None:
        start, stop, step = controller.viewer.dims.range[view.axis - 3]
        draw = partial(figure.mosaic, options.mosaic, np.arange(start, stop + step / 2, step))
    elif controller.canvas.plane == "all":
        draw = figure.three_planes

    def write(path: Path) -> Page:
        if snapshot.left_out:
            note(f"A 2D figure cannot hold these layers: {', '.join(snapshot.left_out)}.")
        page, blocks = draw()
        has_alpha = options.background == "transparent"
        write_still(path, page, partial(page.paint, blocks=blocks), has_alpha=has_alpha)
        return page

    return write


def _solid_writer(
    controller: Controller, figure: SolidFigure, options: FigureOptions, is_movie: bool
) -> Write:
    has_scale, remarks = _has_scale(controller), controller.remarks()
    has_alpha = options.background == "transparent"

    def write(path: Path) -> Page:
        if options.scale_bar and not has_scale:
            note("A view in perspective has no one scale, and so no scale bar.")
        for remark in remarks:
            note(f"In the figure, {remark}.")
        if is_movie:
            page, blocks = figure.turning(options.frames)
            paints = (partial(page.paint, blocks=[one], has_scale=has_scale) for one in blocks)
            write_movie(path, (as_image(page, paint, has_alpha=has_alpha) for paint in paints))
        else:
            page, still = figure.still()
            paint = partial(page.paint, blocks=still, has_scale=has_scale)
            write_still(path, page, paint, has_alpha=has_alpha)
        return page

    return write


def _about(controller: Controller, options: FigureOptions) -> dict[str, Any]:
    assert controller.frame is not None
    point = controller.frame.to_world(np.array(controller.canvas.view().point))
    model = controller.model
    inputs = [str(file) for file in open_files(model)]
    for image in model.all(ImageItem):
        inputs += image.about.get("inputs", [])
    for bundle in model.all(BundleItem):
        inputs += bundle.about.get("inputs", [])
    return {
        "inputs": list(dict.fromkeys(inputs)),
        "layers": [layer.name for layer in controller.viewer.layers if layer.visible],
        "view": controller.canvas.plane,
        "point_ras_mm": point.round(2).tolist(),
        "options": keyed_values(options),
    }
