"""The layer of one item of the catalogue, kept in step with the scan and the options."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from napari_dwi._core.options import Options
from napari_dwi._core.scan import Scan
from napari_dwi._viewer.catalogue import ITEMS, Overlay
from napari_dwi._viewer.jobs import Latest
from napari_dwi._viewer.pictures import PREVIEW, Picture, Record, image_data
from napari_dwi._workspace.prepare import Preparation, corrected
from napari_dwi._workspace.provenance import about

from .painter import Painter

if TYPE_CHECKING:
    from .study import Study


class Result:
    def __init__(self, study: "Study", name: str) -> None:
        self._study, self._name, self._item = study, name, ITEMS[name]
        self._workspace = study.workspace
        self._building = Latest(self._workspace.jobs, self._item.label)
        self._building.on_idle = self._settle
        self._asked: tuple[Scan, Options] | None = None
        self._built: tuple[Scan, Options] | None = None
        self._image: Any = None
        self._painter: Painter | None = None
        self._limits: tuple[float, float] | None = None
        self._record: Record | None = None
        self._previewing = False
        # napari takes as long to make a colour bar as the picture, which should not wait for it.
        self._add_colour_bar = self._workspace.debounced(self._show_colour_bar, 250)
        self.remark = ""

    @property
    def layer(self) -> Any:
        return self._image if self._painter is None else self._painter.layer

    @property
    def shown(self) -> bool:
        return self.layer is None or self.layer.visible

    @property
    def command(self) -> str:
        return self._study.command(self._item.command, self._options())

    def show(self) -> None:
        self._study.ensure_ready()
        if self._image is not None:
            self._workspace.bring_forward(self._image)
        elif self.layer is not None:
            self.layer.visible = True
        self.rebuild()

    def hide(self) -> None:
        if self.layer is None:
            self.close()
        else:
            self.layer.visible = False

    def preview_only(self, on: bool) -> None:
        """For playback, which must not start a 3D simulation for each frame."""
        self._previewing, self._asked = on, None
        self.rebuild()

    def rebuild(self) -> None:
        study, options = self._study, self._options()
        if study.ready is None or self._asked == (study.ready, options):
            return
        if (reason := study.why_unavailable(self._name)) is not None:
            # A layer that no longer matches the options would mislead.
            layer = self.layer
            self.close()
            self._workspace.tell("" if self._item.options is Preparation else reason)
            if layer is not None:
                self._workspace.viewer.layers.remove(layer)
            return
        self._asked = asked = study.ready, options
        scan = study.ready
        if self._item.options is Preparation:
            scan = corrected(study.scan, study.steps)
        self._building.run(
            partial(self._item.build, scan, options, study.frame), partial(self._apply, asked)
        )

    def close(self) -> None:
        self._building.cancel()
        self._add_colour_bar.dispose()
        if self._painter is not None:
            self._painter.close()
        if self._study.results.get(self._name) is self:
            del self._study.results[self._name]
        self._image = self._painter = self._asked = self._built = self._record = None
        self._workspace.announce()

    def _options(self) -> Options:
        kind = self._item.options
        return self._item.relevant(
            self._study.steps if kind is Preparation else self._study.options(kind)
        )

    def _show_colour_bar(self) -> None:
        self._image.colorbar.visible = True

    def _settle(self) -> None:
        """If the last build failed or was cancelled, nothing may pass for its result."""
        if self._asked != self._built:
            layer = self.layer
            self.close()
            if layer is not None:
                self._workspace.viewer.layers.remove(layer)
        self._workspace.announce()

    def _apply(self, asked: tuple[Scan, Options], built: Picture | Overlay) -> None:
        study, workspace = self._study, self._workspace
        self._built, self.remark = asked, built.remark
        unit = built.unit if isinstance(built, Picture) else ""
        described = about(study.scan, study.steps, asked[1], unit=unit, command=self.command)
        record = Record(study.frame, study.scan, built.volume, described, owner=study)
        shown_unit = f" ({unit})" if unit not in ("", "signal") else ""
        name = f"{self._item.label}{shown_unit} · {study.scan.name}"
        if isinstance(built, Overlay):
            self._painter = self._painter or Painter(workspace, name)
            self._painter.draw(built.drawing, record)
            return
        if self._name == "denoised":
            record.content = replace(corrected(study.scan, study.steps), data=built.volume)
        flat = not workspace.canvas.solid and study.frame.fits(built.volume.grid)
        if self._previewing and built.preview and flat:
            built = replace(built, volume=built.preview, preview=None, remark=PREVIEW)
        record.picture = built
        if self._record is not None and self._image is not None:
            record.dimmed, record.on_plane = self._record.dimmed, self._record.on_plane
            record.level = self._record.level
        self._record = record
        first, before = self._image is None, self._image
        content = image_data(record, name, solid=workspace.canvas.solid)
        self._image = workspace.put(self._image, content, under=True)
        if self._image is before and built.limits != self._limits:
            self._image.contrast_limits_range = self._image.contrast_limits = built.limits
            record.level = None
        elif self._image is not before and built.kind == "scalar" and self._name != "texture":
            self._add_colour_bar()
        if self._image is not before:
            record.dimmed = record.on_plane = False
        self._limits = built.limits
        if first:
            workspace.bring_forward(self._image)
        workspace.canvas.update()
