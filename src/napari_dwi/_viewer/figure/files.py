"""A page as a file: in pixels, with text that stays text, or as the frames of a movie."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from qtpy.QtCore import QMarginsF, QRect, QSize, QSizeF
from qtpy.QtGui import QImage, QPageSize, QPainter, QPdfWriter

from napari_dwi._core.errors import InputError
from napari_dwi._core.progress import report

from ..legend import as_pixels
from .page import Page

Paint = Callable[[QPainter], None]

DPI, _FRAMES_A_SECOND = 300, 20


def write_still(path: Path, page: Page, paint: Paint, *, has_alpha: bool) -> None:
    report("Writing the figure")
    ending = path.suffix.lower()
    if ending == ".pdf":
        pdf = QPdfWriter(str(path))
        pdf.setResolution(DPI)
        inches = QSizeF(page.width / DPI, page.height / DPI)
        pdf.setPageSize(
            QPageSize(inches, QPageSize.Unit.Inch, "", QPageSize.SizeMatchPolicy.ExactMatch)
        )
        pdf.setPageMargins(QMarginsF())
        _paint_on(pdf, paint)
    elif ending == ".svg":
        from qtpy.QtSvg import QSvgGenerator

        svg = QSvgGenerator()
        svg.setFileName(str(path))
        svg.setResolution(DPI)
        svg.setSize(QSize(page.width, page.height))
        svg.setViewBox(QRect(0, 0, page.width, page.height))
        _paint_on(svg, paint)
    else:
        packing = {} if ending == ".png" else {"compression": "tiff_lzw"}
        as_image(page, paint, has_alpha=has_alpha).save(path, dpi=(DPI, DPI), **packing)


def require_writer(path: Path) -> None:
    if path.suffix.lower() == ".mp4":
        try:
            import imageio_ffmpeg  # noqa: F401
        except ImportError:
            raise InputError(
                f"{path} needs FFmpeg; install napari-dwi's 'movie' extra, or use .gif or .webp."
            ) from None


def write_movie(path: Path, frames: Iterator[Image.Image]) -> None:
    first = next(frames)
    if path.suffix.lower() != ".mp4":
        rest, pause = list(frames), 1000 // _FRAMES_A_SECOND
        first.save(path, save_all=True, append_images=rest, duration=pause, loop=0, quality=90)
        return
    import imageio_ffmpeg

    video = imageio_ffmpeg.write_frames(
        str(path), first.size, fps=_FRAMES_A_SECOND, quality=8, macro_block_size=2
    )
    video.send(None)
    try:
        video.send(np.asarray(first))
        for frame in frames:
            video.send(np.asarray(frame))
    finally:
        video.close()


def as_image(page: Page, paint: Paint, *, has_alpha: bool) -> Image.Image:
    image = QImage(page.width, page.height, QImage.Format.Format_ARGB32_Premultiplied)
    image.fill(0)
    _paint_on(image, paint)
    return Image.fromarray(as_pixels(image)).convert("RGBA" if has_alpha else "RGB")


def _paint_on(device: object, paint: Paint) -> None:
    painter = QPainter()
    if not painter.begin(device):
        raise OSError("Qt cannot write there")
    try:
        paint(painter)
    finally:
        painter.end()
