"""napari's reader, writers and sample. They work without a window too."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_dwi._core.errors import Ambiguous, InputError
from napari_dwi._core.lazy import Volume, resample
from napari_dwi._core.progress import Cancelled
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._io import read_scan, read_tracks
from napari_dwi._io.find_scans import can_read
from napari_dwi._io.tracks import TRACK_ENDINGS, write_tracks
from napari_dwi._io.write import Output, scan_output, write_volumes
from napari_dwi._methods.phantom import simulate_phantom
from napari_dwi._viewer.frame import Frame
from napari_dwi._viewer.pictures import KEY, LayerData, Record, scan_data
from napari_dwi._viewer.regions import painted_volume
from napari_dwi._viewer.streamlines import Streamlines
from napari_dwi._viewer.view import View

from .modal import choose, is_interactive, wait_for

_NOTHING: list[Any] = [(None,)]


def get_reader(path: str | list[str]) -> Callable[..., list[LayerData]] | None:
    first = Path(path[0] if isinstance(path, list) else path)
    return _read if first.suffix.lower() in TRACK_ENDINGS or can_read(first) else None


def phantom() -> list[LayerData]:
    frame, _ = _surroundings()
    return wait_for("Simulating the phantom", lambda: _layers(simulate_phantom().scan, frame))


def write_volume(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    record = attributes["metadata"].get(KEY)
    content, about = (record.content, record.about) if isinstance(record, Record) else (None, {})
    if isinstance(content, Scan):
        output = scan_output(content, Path(path), about)
    else:
        volume = content if isinstance(content, Volume) else _painted(path, data, attributes)
        output = Output(Path(path), volume, about)
    return _write(path, partial(write_volumes, [output], overwrite=True))


def write_streamlines(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    record = attributes["metadata"].get(KEY)
    tracks = record.content if isinstance(record, Record) else None
    if isinstance(tracks, Volume):
        return write_volume(path, data, attributes)
    if not isinstance(tracks, Tractogram):
        raise InputError(f"{attributes['name']} holds no streamlines; select a layer of tracks.")
    if tracks.grid is None and (scan := _surroundings()[1]) is not None:
        tracks = replace(tracks, grid=scan.grid)
    return _write(path, partial(write_tracks, Path(path), tracks, record.about, overwrite=True))


def _write(path: str, write: Callable[[], list[Path]]) -> list[str]:
    try:
        return [str(file) for file in reversed(wait_for(f"Writing {Path(path).name}", write))]
    except Cancelled:
        return []


def _painted(path: str, data: Any, attributes: dict[str, Any]) -> Volume:
    """A layer that the user has made or edited, on the grid of the scan that it lies on."""
    record = attributes["metadata"].get(KEY)
    frame, scan = (record.frame, record.scan) if isinstance(record, Record) else _surroundings()
    if frame is None or scan is None or not hasattr(data, "ndim"):
        raise InputError(
            f"{path} cannot be written: {attributes['name']} is not an image or labels on a scan "
            "that this plugin opened, so its place in the scanner is unknown."
        )
    return resample(painted_volume(data, attributes, frame), scan.grid)


def _surroundings() -> tuple[Frame | None, Scan | None]:
    """The current viewer's frame and scan, if there is a window."""
    viewer = sys.modules["napari"].current_viewer() if "qtpy" in sys.modules else None
    if viewer is None:
        return None, None
    from .workspace import Workspace

    workspace = Workspace.of(viewer)
    scans = [record.scan for _, record in workspace.ours() if record.scan is not None]
    return workspace.frame, workspace.study.scan if workspace.study else next(iter(scans), None)


def _read(path: str | list[str]) -> list[LayerData]:
    paths = [Path(one) for one in (path if isinstance(path, list) else [path])]
    frame, reference = _surroundings()
    options: dict[str, Any] = {}

    def load() -> list[LayerData]:
        if paths[0].suffix.lower() not in TRACK_ENDINGS:
            return _layers(read_scan(paths, **options), frame)
        tracks = [read_tracks(one, reference=reference) for one in paths]
        shared = frame or Frame.of(tracks[0].grid)
        return [_lines(*pair, shared) for pair in zip(tracks, paths, strict=True)]

    try:
        while True:
            try:
                return wait_for(f"Opening {paths[0].name}", load)
            except Ambiguous as error:
                if not is_interactive():
                    raise
                question = f"{paths[0].name} can be read in several ways. Choose one:"
                options |= error.choices[choose(question, list(error.choices))]
    except Cancelled:
        return _NOTHING
    except InputError as error:
        if not is_interactive():
            raise
        # napari would bury the message under advice to try another reader.
        sys.modules["napari"].utils.notifications.show_error(str(error))
        return _NOTHING


def _layers(scan: Scan, frame: Frame | None) -> list[LayerData]:
    return [scan_data(scan, frame or Frame.of(scan.grid))]


def _lines(tracks: Tractogram, path: Path, frame: Frame) -> LayerData:
    nowhere = 0.0, 0.0, 0.0
    whole = View((0, 1, 2), nowhere, nowhere, nowhere, 1, solid=True)
    (data, keywords, kind), _ = Streamlines(tracks, frame, None).draw(whole)
    record = Record(frame, None, tracks, {"inputs": [str(path.absolute())]})
    return data, {**keywords, "name": tracks.name, "metadata": {KEY: record}}, kind
