"""Regions, and the bundle that follows them."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Labels, Points
from napari.utils import CyclicLabelColormap

from napari_dwi._core.errors import InputError
from napari_dwi._core.options import as_text
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._methods.tracking import (
    Area,
    Sphere,
    Tracker,
    TrackOptions,
    dissect,
    why_no_tracking,
)
from napari_dwi._viewer.frame import placement
from napari_dwi._viewer.jobs import Latest
from napari_dwi._viewer.pictures import Record, labels_data
from napari_dwi._viewer.regions import layer_volume, spheres
from napari_dwi._viewer.streamlines import MOST_PATHS
from napari_dwi._workspace.provenance import about

from .bundle import Bundle

if TYPE_CHECKING:
    from .study import Study
    from .workspace import Workspace

ROLES = {"seed": "#ffd23f", "include": "#3fd0ff", "exclude": "#ff4f79"}


class Tractography:
    def __init__(self, workspace: "Workspace") -> None:
        self._workspace = workspace
        self.roles: dict[Any, str] = {}
        self.bundles: list[Bundle] = []
        self.selected: Bundle | None = None
        # The tractogram to dissect; None to track in the scan.
        self.source: Bundle | None = None
        # The bundle that changes with the regions and options, and the scan that it is of.
        self.live: Bundle | None = None
        self._study: Study | None = None
        self._tracker: tuple[Any, Tracker] | None = None
        self._asked: Any = None
        self._running = Latest(workspace.jobs, "Tracking")
        self._running.on_idle = workspace.announce
        self._dragged = workspace.debounced(partial(self.follow, gently=True), 0)
        self._painted = workspace.debounced(self.follow, 300)
        self._strokes = 0
        # The tools of regions, put aside while the view is 3D.
        self._tools: dict[Any, str] = {}
        workspace.viewer.dims.events.ndisplay.connect(self._on_ndisplay)

    def candidates(self) -> list[Any]:
        layers = self._workspace.viewer.layers
        return [one for one in layers if isinstance(one, Labels | Points) and one.ndim >= 3]

    def why_unavailable(self) -> str | None:
        study = self._workspace.study
        if self.source is not None:
            return None
        if study is None:
            return "Open a scan to track in, or a tractogram to dissect."
        options = study.options(TrackOptions), study.options(OdfOptions)
        return why_no_tracking(study.ready or study.scan, *options)

    def add_painted(self, role: str) -> None:
        frame, scan = self._space()
        empty = np.zeros(frame.grid_for(scan.grid).shape, np.uint8)
        data, keywords, _ = labels_data(empty, scan, frame, role)
        # A direct colormap would have napari compile a kernel on this thread, for seconds.
        colours = CyclicLabelColormap(["transparent", ROLES[role]])
        layer = self._workspace.viewer.add_labels(data, colormap=colours, opacity=0.6, **keywords)
        layer.brush_size, layer.mode = 3, "paint"
        self.assign(layer, role)

    def add_sphere(self, role: str) -> None:
        frame, scan = self._space()
        view, unit = self._workspace.canvas.view(), frame.grid_for(scan.grid).voxel_size.max()
        centre = np.array(view.centre)
        centre[view.axis] = view.point[view.axis]
        radius = 2 * float(np.median(scan.grid.voxel_size))
        with self._workspace.canvas.steady():
            layer = self._workspace.viewer.add_points(
                centre[None] / unit,
                name=f"{role} sphere",
                size=2 * radius / unit,
                face_color=ROLES[role] + "60",
                border_color=ROLES[role],
                projection_mode="rescale_spherical",
                blending="translucent_no_depth",
                **placement([unit] * 3, [0] * 3),
            )
        layer.mode = "select"
        self.assign(layer, role)

    def assign(self, layer: Any, role: str | None) -> None:
        seeded = "seed" in self.roles.values()
        names = ("paint", "data") if isinstance(layer, Labels) else ("data", "size")
        for name in names:
            getattr(layer.events, name).disconnect(self._on_edit)
            if role is not None:
                getattr(layer.events, name).connect(self._on_edit)
        self.roles.pop(layer, None)
        self._tools.pop(layer, None)
        self.roles.update({layer: role} if role else {})
        study = self._workspace.study
        if study is not None and seeded != ("seed" in self.roles.values()):
            # A region needs fewer seeds than the brain, and a few hundred paths can be edited.
            before, after = (MOST_PATHS, TrackOptions.seeds)[:: 1 if seeded else -1]
            if (options := study.options(TrackOptions)).seeds == before:
                study.set_options(replace(options, seeds=after))
        self.follow()
        self._workspace.announce()

    def choose_source(self, source: Bundle | None) -> None:
        self.keep()
        self.source = source

    def start(self, *, quietly: bool = False) -> None:
        """Track or dissect now, and again whenever a region or an option changes."""
        if self._study is not self._workspace.study:
            self.keep()
        self._study, self._asked = self._workspace.study, ()
        if self.source is None and self._study is not None:
            self._study.ensure_ready()
        self.follow(asked=not quietly)

    def keep(self) -> None:
        """Leave the bundle as it is; the next run makes another."""
        self._running.cancel()
        self.live = self._asked = self._tracker = None
        self._workspace.announce()

    def follow(self, *, gently: bool = False, asked: bool = False) -> None:
        study, frame = self._study, self._workspace.frame
        if self._asked is None or frame is None:
            return
        regions: dict[str, list[Area]] = {role: [] for role in ROLES}
        words: list[str] = []
        for layer, role in self.roles.items():
            if isinstance(layer, Points):
                found: list[Any] = spheres(layer, frame)
            else:
                found = [layer_volume(layer, frame)]
            role = "include" if role == "seed" and self.source is not None else role
            regions[role] += found
            words += [f"--{role}={_word(one, layer.name)}" for one in found]
        if self.source is not None:
            recipe: Any = self.source.tracks
            work = partial(dissect, recipe, include=regions["include"], exclude=regions["exclude"])
            command, described = "", {**self.source.about, "regions": words}
        elif study is not None and study.ready is not None:
            options, odf = study.options(TrackOptions), study.options(OdfOptions)
            chosen = (options, odf) if options.method == "odf" else (options,)
            recipe = study.ready, *chosen
            work = partial(self._track, recipe, study.ready, options, odf, regions)
            command = study.command(("track", "-o", "tracks.tck", *words), *chosen)
            described = about(study.scan, study.steps, *chosen, regions=words, command=command)
        else:
            return
        # A region that has only just been added is empty, and is waited for.
        waiting = any(_is_empty(layer) for layer, role in self.roles.items() if role != "exclude")
        if waiting and asked:
            self._workspace.tell(
                "A seed or include region is empty; paint it, and the tracks follow."
            )
        if not waiting and (asked or self._asked != (recipe, words, self._strokes)):
            self._asked = recipe, words, self._strokes
            self._running.run(work, partial(self._show, described, command), interrupt=not gently)

    def adopt(self, layer: Any, record: Record) -> None:
        bundle = Bundle(self._workspace, layer.name, record.frame, layer)
        bundle.show(record.content, record.about)
        self.bundles.append(bundle)
        self.selected = bundle
        if self._workspace.study is None:
            self.source = bundle

    def forget(self, layer: Any) -> None:
        if layer in self.roles:
            self.assign(layer, None)
        for bundle in [one for one in self.bundles if layer in one.layers]:
            self.bundles.remove(bundle)
            if bundle in (self.live, self.source):
                self.keep()
            self.source = None if bundle is self.source else self.source
            self.selected = self.bundles[-1] if self.bundles else None
            bundle.close()

    def release(self, study: "Study") -> None:
        if study is self._study:
            self.keep()
            self._study = None

    def _space(self) -> tuple[Any, Scan]:
        """The frame, and a scan on whose grid regions are made."""
        if (study := self._workspace.study) is not None:
            return study.frame, study.scan
        scans = [(r.frame, r.scan) for _, r in self._workspace.ours() if r.scan is not None]
        if scans:
            return scans[0]
        if self.source is None or not len(self.source.tracks):
            raise InputError("Open a scan or a tractogram first.")
        grid = self.source.grid
        return self.source.frame, Scan.from_array(
            np.broadcast_to(np.float32(0), grid.shape), grid.affine
        )

    def _track(
        self, recipe: Any, scan: Scan, options: TrackOptions, odf: OdfOptions, regions: dict
    ) -> Tractogram:
        held = self._tracker
        if held is None or held[0] != recipe:
            self._tracker = held = recipe, Tracker(scan, options, odf)
        return held[1].run(*regions.values())

    def _show(self, described: dict[str, Any], command: str, tracks: Tractogram) -> None:
        if self.live is None:
            frame = self._workspace.frame
            assert frame is not None
            name = tracks.name + " part" * (self.source is not None)
            self.live = Bundle(self._workspace, name, frame)
            self.bundles.append(self.live)
            for layer in self.source.layers if self.source is not None else ():
                layer.visible = False
        self.live.study = self._study
        self.live.show(tracks, described, command)
        self.selected = self.live
        advice = "No streamline is left; move or widen a region, or lower the stopping FA."
        self._workspace.tell("" if len(tracks) else advice)

    def _on_ndisplay(self, _: Any) -> None:
        """In 3D a drag should turn the view, and not paint or select."""
        if self._workspace.canvas.solid:
            self._tools = {layer: layer.mode for layer in self.roles}
        for layer, tool in self._tools.items():
            layer.mode = "pan_zoom" if self._workspace.canvas.solid else tool

    def _on_edit(self, event: Any) -> None:
        if isinstance(event.source, Points):
            self._dragged()
        else:
            self._strokes += 1
            self._painted()


def _is_empty(layer: Any) -> bool:
    return not len(layer.data) if isinstance(layer, Points) else not np.any(layer.data)


def _word(region: Area, name: str) -> str:
    if isinstance(region, Sphere):
        return as_text(tuple(float(f"{x:.8g}") for x in (*region.centre, region.radius)))
    return f"{name}.nii.gz"
