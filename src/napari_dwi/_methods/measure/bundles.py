"""Bundles side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume
from napari_dwi._core.notes import note
from napari_dwi._core.progress import steps
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._methods.tracking import (
    Area,
    describe_bundle,
    describe_streamlines,
    load_map,
    track_profile,
)
from napari_dwi._methods.tracking.sampling import NOTABLE_SHARE, as_percent

from .values import map_with_support

Table = dict[str, np.ndarray]


def compare_bundles(
    bundles: Mapping[str, Tractogram],
    maps: Mapping[str, Volume | Scan] | None = None,
    *,
    voxel_size: float | None = None,
    ignore_zeros: bool = False,
) -> Table:
    """Make one table of several bundles: their shapes, and the means of maps along them.

    Parameters
    ----------
    bundles : mapping of str to Tractogram
        By name. A group of a TRX file is ``tracks.select(tracks.per_streamline[group])``.
    maps : mapping of str to Volume or Scan, optional
        3D maps on any grids, by the names that their columns get.
    voxel_size : float, optional
        The grid for volume and area, in mm. By default half the shortest edge of a voxel of the
        first bundle that has a grid, or of the first map: one size for all.
    ignore_zeros : bool
        Whether voxels of exactly zero have no value.

    Returns
    -------
    dict of str to numpy.ndarray
        Columns with a row for each bundle: ``name``, and those of `describe_bundle`. For a map
        "fa", ``fa_mean`` and ``fa_sd`` are over the streamlines' own means, and ``fa_left_out`` is
        the share of their length without a value.

    Raises
    ------
    InputError
        If there is no bundle, or a map is not one 3D image.

    Examples
    --------
    >>> compare_bundles({"left": left, "right": right}, {"fa": fa})["fa_mean"]  # doctest: +SKIP
    """
    is_mapping = isinstance(bundles, Mapping) and isinstance(maps, Mapping | None)
    if (
        not is_mapping
        or not bundles
        or not all(isinstance(x, Tractogram) for x in bundles.values())
    ):
        raise InputError('Give the bundles and the maps by name, as {"left": tracks}.')
    volumes = {
        str(name): map_with_support(image, str(name), ignore_zeros=ignore_zeros)
        for name, image in (maps or {}).items()
    }
    grids = [tracks.grid for tracks in bundles.values() if tracks.grid is not None]
    grids += [volume.grid for volume in volumes.values()]
    if voxel_size is None and grids:
        voxel_size = float(f"{grids[0].voxel_size.min() / 2:.3g}")
    rows = []
    for name, tracks in steps(bundles.items(), "Measuring bundles"):
        row = describe_bundle(tracks, voxel_size=voxel_size)
        for map_name, volume in volumes.items():
            row |= _means(tracks, str(name), volume, map_name)
        rows.append(row)
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    return {"name": np.array([str(name) for name in bundles], object), **columns}


def profiles_of(
    bundles: Mapping[str, Tractogram],
    maps: Mapping[str, Volume],
    start: Sequence[Area] = (),
    end: Sequence[Area] = (),
) -> dict[tuple[str, str], Table]:
    """By bundle and map. A bundle that has no profile gets a note, unless that is so of all."""
    found, faults = {}, []
    for name, tracks in steps(bundles.items(), "Measuring profiles"):
        named = replace(tracks, name=name)
        try:
            for map_name, volume in maps.items():
                found[name, map_name] = track_profile(named, volume, start=start, end=end)
        except InputError as error:
            faults.append(error)
    if faults and not found:
        raise faults[0]
    for fault in faults:
        note(str(fault))
    return found


def stacked(profiles: Mapping[tuple[str, str], Table]) -> Table:
    """One long table, whose first columns name the bundle and the map."""
    if not profiles:
        return {"bundle": np.zeros(0, object), "map": np.zeros(0, object)}
    counts = [len(profile["mean"]) for profile in profiles.values()]
    names = np.repeat(np.array(list(profiles), object), counts, axis=0)
    tables = list(profiles.values())
    columns = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    return {"bundle": names[:, 0], "map": names[:, 1], **columns}


def _means(tracks: Tractogram, bundle: str, volume: Volume, name: str) -> dict[str, float]:
    mean = deviation = share = np.nan
    if len(tracks):
        means, left_out = load_map(volume, tracks).means_along(tracks)
        lengths, known = describe_streamlines(tracks)["length_mm"], means[np.isfinite(means)]
        share = float(np.average(left_out, weights=lengths if lengths.any() else None))
        mean = float(known.mean()) if len(known) else np.nan
        deviation = float(known.std(ddof=1)) if len(known) > 1 else np.nan
    if share > NOTABLE_SHARE:
        note(f"{name} has no value along {as_percent(share)} of {bundle}, which is left out.")
    return {f"{name}_mean": mean, f"{name}_sd": deviation, f"{name}_left_out": share}
