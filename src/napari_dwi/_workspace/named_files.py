"""Write named bundles into a folder: a track file each, their table, and their profiles."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from napari_dwi._core.atlas import Atlas, files_of
from napari_dwi._core.lazy import Volume
from napari_dwi._core.notes import note
from napari_dwi._core.registration import Registration
from napari_dwi._io.atomic import replacing
from napari_dwi._io.csv import as_csv, table_files
from napari_dwi._io.tracks import track_files
from napari_dwi._io.tracks.write import draft_tracks
from napari_dwi._io.write import write_sidecar
from napari_dwi._methods.measure.bundles import Table, profiles_of, stacked
from napari_dwi._methods.named import NamedBundle, tabulate_bundles
from napari_dwi._methods.named.result import facts_of

from .scalar_maps import units_of

_TABLE, _PROFILES = "bundles.csv", "profiles.csv"


def about_atlas(atlas: Atlas, registration: Registration, tracker: str) -> dict[str, Any]:
    """For sidecars: by what the bundles were found."""
    return {
        "atlas": {"files": [str(file) for file in files_of(atlas)], "credit": atlas.credit},
        "registration": registration.verdict,
        "tracker": tracker,
    }


def about_bundle(bundle: NamedBundle, about: Mapping[str, Any]) -> dict[str, Any]:
    return {**about, "bundle": facts_of(bundle)}


def folder_files(folder: Path, names: Iterable[str]) -> list[Path]:
    """Everything that `write_folder` writes: each sidecar, and then its file."""
    tracks = [file for name in names for file in track_files(folder / f"{name}.tck")]
    return [*tracks, *table_files(folder / _PROFILES), *table_files(folder / _TABLE)]


def write_folder(
    folder: Path,
    bundles: Mapping[str, NamedBundle],
    maps: Mapping[str, Volume],
    about: Mapping[str, Any],
    *,
    overwrite: bool,
    inputs: Iterable[Path],
    own_about: Mapping[str, Mapping[str, Any]] | None = None,
) -> list[Path]:
    """All files or none. ``own_about`` has the sidecars that are not made from ``about``.

    A bundle that was not found gets an empty file, so that none of an earlier run passes for it.
    """
    tables = {_PROFILES: _profiles(bundles, maps), _TABLE: tabulate_bundles(bundles, maps)}
    files = folder_files(folder, bundles)
    with replacing(*files, overwrite=overwrite, inputs=inputs) as every_draft:
        drafts = iter(every_draft)
        for name, bundle in bundles.items():
            described = (own_about or {}).get(name) or about_bundle(bundle, about)
            path = folder / f"{name}.tck"
            draft_tracks(next(drafts), next(drafts), path, bundle.tracks, described)
        for name, table in tables.items():
            write_sidecar(next(drafts), folder / name, {**about, "units": units_of(maps)})
            next(drafts).write_text(as_csv(table), "utf-8", newline="")
    if others := sorted(set(folder.glob("*.tck")) - set(files)):
        note(
            f"{folder} also holds track files that are not of this run, and not in its table, "
            f"such as {others[0].name}."
        )
    return files


def _profiles(bundles: Mapping[str, NamedBundle], maps: Mapping[str, Volume]) -> Table:
    found = {name: bundle.tracks for name, bundle in bundles.items() if len(bundle.tracks)}
    return stacked(profiles_of(found, maps))
