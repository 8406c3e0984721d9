"""The table of maps in regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import Volume, support_of
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan
from napari_dwi._methods.tracking import Area
from napari_dwi._methods.tracking.sampling import NOTABLE_SHARE, as_percent

from .regions import Members, Regions, regions_of, voxel_volume
from .values import map_with_support, values_at

Table = dict[str, np.ndarray]

_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Measured:
    """A table with a row for each region, and what went into it."""

    table: Table
    # For each map and then each row, the values of its voxels that have one.
    values: dict[str, list[np.ndarray]]
    # For each row, its voxels (V, 3) on the grid on which they were counted.
    voxels: list[np.ndarray]
    grid: Grid


def measure(
    regions: Area | Mapping[str, Area],
    maps: Mapping[str, Volume | Scan],
    *,
    names: Mapping[int, str] | None = None,
    ignore_zeros: bool = False,
) -> Table:
    """Measure maps in regions. Only the parts of a map that the regions touch are computed.

    No map is interpolated. Each keeps its grid, and a voxel belongs to the region that holds its
    centre. Voxels with no value (outside the mask, unfitted, NaN) are counted apart.

    Parameters
    ----------
    regions : region, or mapping of str to region
        An image of whole numbers gives a row for each label. A `Sphere` gives one, and so does an
        image of probabilities, above a threshold that is logged. An array lies on the grid of the
        first map.
    maps : mapping of str to Volume or Scan
        3D maps on any grids, by the names that their columns get.
    names : mapping of int to str, optional
        The labels' names, as from `read_label_names`.
    ignore_zeros : bool
        Whether voxels of exactly zero have no value, as in another program's map outside its mask.

    Returns
    -------
    dict of str to numpy.ndarray
        Columns with a row for each region:

        - ``label``, ``name``; ``voxels`` and ``volume_mm3`` on the first map's grid.
        - For a map "fa": ``fa_mean``, ``fa_sd`` (over n - 1) and ``fa_median``; NaN if there are
          too few values. ``fa_voxels`` have a value, and ``fa_missing`` have none.
        - ``outside_mm3``: the volume of the region that lies beyond the first map's grid.

    Raises
    ------
    InputError
        If there is no map, or a map or a region is not one 3D image.

    Examples
    --------
    >>> measure(Sphere((0, 0, 19), 6), {"fa": compute_map(scan, "fa")})["fa_mean"]
    """
    if not isinstance(maps, Mapping) or not maps:
        raise InputError('Give the maps by name, as {"fa": compute_map(scan, "fa")}.')
    volumes = {
        str(name): map_with_support(image, str(name), ignore_zeros=ignore_zeros)
        for name, image in maps.items()
    }
    grid = next(iter(volumes.values())).grid
    named = regions.items() if isinstance(regions, Mapping) else [(None, regions)]
    parts = [regions_of(area, name, names or {}, grid) for name, area in named]
    return measure_regions(parts, volumes, grid).table


def measure_regions(parts: Sequence[Regions], maps: Mapping[str, Volume], grid: Grid) -> Measured:
    """Voxels and volume are counted on ``grid``. The maps are marked with their support."""
    if not parts:
        raise InputError("There is no region to measure; give at least one.")
    count = sum(len(part.names) for part in parts)
    members = _members(parts, grid)
    voxels = _by_row(members.indices, members.rows, count)
    sizes = np.array([len(one) for one in voxels])
    table: Table = {
        "label": np.array([label for part in parts for label in part.names]),
        "name": np.array([name for part in parts for name in part.names.values()], object),
        "voxels": sizes,
        "volume_mm3": sizes * voxel_volume(grid),
    }
    every = _values_by_row(parts, maps, count, {grid: members})
    values = {name: [one[~np.isnan(one)] for one in every[name]] for name in maps}
    for name, rows in values.items():
        table[f"{name}_mean"] = np.array([_mean(one) for one in rows])
        table[f"{name}_sd"] = np.array([_deviation(one) for one in rows])
        table[f"{name}_median"] = np.array([_median(one) for one in rows])
    for name, rows in values.items():
        table[f"{name}_voxels"] = np.array([len(one) for one in rows])
        table[f"{name}_missing"] = (
            np.array([len(one) for one in every[name]]) - table[f"{name}_voxels"]
        )
    table["outside_mm3"] = np.concatenate([part.outside(grid) for part in parts])
    _note_doubts(table, parts, maps, values, grid)
    return Measured(table, values, voxels, grid)


def _members(parts: Sequence[Regions], grid: Grid) -> Members:
    found = [part.on(grid) for part in parts]
    firsts = np.cumsum([0, *(len(part.names) for part in parts)])
    rows = [members.rows + first for members, first in zip(found, firsts, strict=False)]
    return Members(np.vstack([members.indices for members in found]), np.concatenate(rows))


def _by_row(values: np.ndarray, rows: np.ndarray, count: int) -> list[np.ndarray]:
    ends = np.cumsum(np.bincount(rows, minlength=count))[:-1]
    return np.split(values[np.argsort(rows, kind="stable")], ends)


def _values_by_row(
    parts: Sequence[Regions], maps: Mapping[str, Volume], count: int, known: dict[Grid, Members]
) -> dict[str, list[np.ndarray]]:
    """Maps on one grid are read together, so that those of one fit share it."""
    found: dict[str, list[np.ndarray]] = {}
    for first, volume in maps.items():
        if first in found:
            continue
        alike = [name for name in maps if maps[name].grid.matches(volume.grid)]
        same = [members for grid, members in known.items() if grid.matches(volume.grid)]
        members = same[0] if same else _members(parts, volume.grid)
        read = values_at([maps[name] for name in alike], members.indices)
        for name, values in zip(alike, read, strict=True):
            found[name] = _by_row(values.ravel(), members.rows, count)
    return found


def _mean(values: np.ndarray) -> float:
    return float(values.mean(dtype=np.float64)) if len(values) else np.nan


def _deviation(values: np.ndarray) -> float:
    return float(values.std(dtype=np.float64, ddof=1)) if len(values) > 1 else np.nan


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else np.nan


def _note_doubts(
    table: Table,
    parts: Sequence[Regions],
    maps: Mapping[str, Volume],
    values: Mapping[str, list[np.ndarray]],
    grid: Grid,
) -> None:
    def listed(chosen: np.ndarray) -> str:
        rows = np.flatnonzero(chosen)
        called = [
            table["name"][row] or f"label {table['label'][row]}" for row in rows[:_MOST_NAMED]
        ]
        more = f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
        return ", ".join(called) + more

    def is_cut(outside: np.ndarray) -> np.ndarray:
        return np.asarray(outside > NOTABLE_SHARE * (table["volume_mm3"] + table["outside_mm3"]))

    if (cut := is_cut(table["outside_mm3"])).any():
        note(
            f"Part or all of {listed(cut)} lies outside the scan, and is not measured. If the two "
            "are not aligned, register them first."
        )
    if (empty := (table["voxels"] == 0) & ~cut).any():
        note(f"There is no voxel's centre in {listed(empty)}.")
    for name, volume in maps.items():
        total = table[f"{name}_voxels"] + table[f"{name}_missing"]
        if (lacking := table[f"{name}_missing"] > NOTABLE_SHARE * total).any():
            note(
                f"{name} has no value in part of {listed(lacking)}, as outside the mask; those "
                "voxels are left out and counted."
            )
        if not volume.grid.matches(grid):
            outside = np.concatenate([part.outside(volume.grid) for part in parts])
            if (beyond := is_cut(outside) & ~cut).any():
                note(f"Part or all of {listed(beyond)} lies outside the image {name}.")
        zeros = np.array([(one == 0).mean() if len(one) else 0 for one in values[name]])
        if support_of(volume) is None and zeros.max() > NOTABLE_SHARE:
            note(
                f"{name} is exactly zero in up to {as_percent(zeros.max())} of "
                f"{listed(zeros > NOTABLE_SHARE)}, and this is averaged in. If zero means no "
                "value, ignore zeros (--ignore-zeros)."
            )
