"""Write a bundle and its tables. Each function takes the bundle as it is now, to write it later."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from napari_dwi._core.errors import InputError
from napari_dwi._io.companions import describes
from napari_dwi._io.csv import Columns, write_tables
from napari_dwi._io.protect import source_files
from napari_dwi._io.tracks import write_tracks
from napari_dwi._io.write import sidecar_for
from napari_dwi._methods.maps import build_map
from napari_dwi._methods.tracking import track_profile

from .items import BundleItem, ScanItem
from .model import Model


def open_files(model: Model) -> list[Path]:
    """The files of the scans that are open, which no output may replace."""
    return list(source_files([item.scan for item in model.all(ScanItem)]))


def require_free_beside(path: Path, part: str) -> Path:
    """A further table's name. The user has agreed only to ``path``, which stands for its set."""
    table = path.with_stem(f"{path.stem}_{part}")
    is_of_that_set = path.exists() and describes(sidecar_for(table), table)
    if table.exists() and not is_of_that_set:
        raise InputError(f"{table} exists already; choose another name.")
    return table


def tracks_writer(model: Model, bundle: BundleItem, path: Path) -> Callable[[], list[Path]]:
    """Tracks with no grid of their own get that of the scan, since .trk and .trx need one."""
    tracks, source = bundle.tracks, model.map_source(bundle)
    assert tracks is not None
    if tracks.grid is None and source is not None:
        tracks = replace(tracks, grid=source.scan.grid)
    return partial(
        write_tracks, path, tracks, bundle.about, overwrite=True, inputs=open_files(model)
    )


def tables_writer(
    model: Model, bundle: BundleItem, path: Path, map_name: str | None
) -> Callable[[], list[Path]]:
    """The streamlines' table at ``path``; the bundle's and the profile of a map beside it."""
    tracks, measures, source = bundle.tracks, bundle.measures, model.map_source(bundle)
    assert tracks is not None and measures is not None
    of_bundle, of_profile = (require_free_beside(path, part) for part in ("bundle", "profile"))
    about = {**bundle.about, "map": map_name, "notes": list(measures.notes)}
    if source is not None:
        about["map_options"] = asdict(source.options)
    summary = {key: [value] for key, value in measures.summary.items()}
    tables: dict[Path, Columns] = {
        path: measures.table,
        of_bundle: {"name": [bundle.name], **summary},
    }
    inputs = [*open_files(model), *source_files(tracks)]

    def write() -> list[Path]:
        if source is not None and map_name and len(tracks):
            volume = build_map(source.scan, map_name, source.options)
            tables[of_profile] = track_profile(tracks, volume)
        return write_tables(tables, about, overwrite=True, inputs=inputs)

    return write
