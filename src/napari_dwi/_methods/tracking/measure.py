"""The table of a bundle's streamlines, and its summary."""

import numpy as np

from napari_dwi._core.errors import require_range
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import Volume
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram, file_indices

from .batching import for_each_streamline
from .density import DEFAULT_VOXEL_SIZE, volume_and_area
from .sampling import NOTABLE_SHARE, as_percent, load_map

Table = dict[str, np.ndarray]

_VOXEL_SIZES_MM = 1e-4, 1e3


def measure_bundle(
    tracks: Tractogram, fa: Volume | None = None, voxel_size: float | None = None
) -> tuple[Table, dict[str, float]]:
    """The table and the summary that both the ``stats`` command and the panel show.

    The table's first column, ``streamline``, is the index in the tracks' file. ``fa`` should be
    computed within a mask only if the user chose that mask. For tracks without a grid, its grid
    sets the default ``voxel_size``.
    """
    if voxel_size is None and tracks.grid is None and fa is not None:
        voxel_size = _half_a_voxel(fa.grid)
    table = describe_streamlines(tracks, fa)
    return {"streamline": file_indices(tracks), **table}, summarise(tracks, table, voxel_size)


def describe_streamlines(
    tracks: Tractogram, fa: Volume | Scan | None = None, *, ignore_zeros: bool = False
) -> Table:
    """Measure each streamline.

    A streamline is the polyline through its points, so neither its sense nor points that repeat
    or divide a segment change a measure. Where FA has no value (outside its image or mask,
    unfitted, NaN), that length is left out of the mean; if it is over 1% of all, or the whole of
    any streamline, a warning is logged.

    Parameters
    ----------
    tracks : Tractogram
        N streamlines in scanner RAS, mm.
    fa : Volume or Scan, optional
        A 3D map of FA on any grid. It is computed only where the streamlines go.
    ignore_zeros : bool
        Whether voxels of exactly zero have no value. Use it for a map from a file, which is zero
        outside its mask. A map from `compute_map` does not need it.

    Returns
    -------
    dict of str to numpy.ndarray
        Columns of shape (N,):

        - ``length_mm``, and ``span_mm`` between the two ends.
        - ``curvature_per_mm``: the angle turned, in radians for each mm.
        - ``mean_fa``, given ``fa``: the trilinear map's mean over the length; NaN if none of it
          has a value.
        - ``fa_left_out``, given ``fa``: the share of the length without a value, from 0 to 1.

    Raises
    ------
    InputError
        If ``fa`` has several channels.

    Examples
    --------
    >>> rows = describe_streamlines(tracks, compute_map(scan, "fa"))  # doctest: +SKIP
    >>> long_ones = tracks.select(rows["length_mm"] > 60)  # doctest: +SKIP
    """
    from .curves import measure_shapes

    length, span, curvature = for_each_streamline(
        measure_shapes, tracks, rows=3, label="Measuring streamlines"
    )
    table = {"length_mm": length, "span_mm": span, "curvature_per_mm": curvature}
    if fa is not None:
        loaded = load_map(fa, tracks, ignore_zeros=ignore_zeros)
        table["mean_fa"], table["fa_left_out"] = loaded.means_along(tracks)
        _note_left_out(tracks, table)
    return table


def describe_bundle(tracks: Tractogram, *, voxel_size: float | None = None) -> dict[str, float]:
    """Measure the shape of a bundle.

    Parameters
    ----------
    tracks : Tractogram
        Streamlines in scanner RAS, mm.
    voxel_size : float, optional
        The edge in mm of the voxels, along R, A and S, in which volume and area are counted. By
        default half the shortest edge of the tracks' own grid, or else 1.

    Returns
    -------
    dict of str to float
        - ``streamlines``: their number. If it is 0, the measures are NaN.
        - ``length_mm`` (L), ``span_mm``: means over the streamlines; ``curl``: their ratio.
        - ``volume_mm3`` (V): that of the voxels which a streamline passes.
        - ``diameter_mm`` (D): 2 √(V / πL); ``elongation``: L / D.
        - ``surface_area_mm2`` (A): round those voxels; ``irregularity``: A / (πDL).
        - ``grid_mm``: the voxel size, which is larger than was asked if the grid would be vast.

    Raises
    ------
    InputError
        If ``voxel_size`` is not between 0.0001 and 1000, or a point is absurdly far away.

    References
    ----------
    F.-C. Yeh, "Shape analysis of the human association pathways", NeuroImage 223, 2020.
    """
    return summarise(tracks, describe_streamlines(tracks), voxel_size)


def summarise(
    tracks: Tractogram, table: Table, voxel_size: float | None = None
) -> dict[str, float]:
    """`describe_bundle` from the table of `describe_streamlines`, with what that has of FA."""
    if voxel_size is None:
        voxel_size = DEFAULT_VOXEL_SIZE if tracks.grid is None else _half_a_voxel(tracks.grid)
    else:
        require_voxel_size(voxel_size)
    length = span = np.float64(np.nan)
    volume = area = np.nan
    if len(tracks):
        length, span = table["length_mm"].mean(), table["span_mm"].mean()
        volume, area, voxel_size = volume_and_area(tracks, voxel_size)
    with np.errstate(divide="ignore", invalid="ignore"):
        diameter = 2 * np.sqrt(volume / (np.pi * length))
        measures = {
            "length_mm": length,
            "span_mm": span,
            "curl": length / span,
            "volume_mm3": volume,
            "diameter_mm": diameter,
            "elongation": length / diameter,
            "surface_area_mm2": area,
            "irregularity": area / (np.pi * diameter * length),
            "grid_mm": voxel_size,
        }
    summary = {"streamlines": len(tracks), **{name: float(x) for name, x in measures.items()}}
    if "mean_fa" in table and len(tracks):
        summary |= _summarise_fa(table)
    return summary


def require_voxel_size(voxel_size: float) -> None:
    """Refuse a size in mm that volume and area cannot be counted in."""
    require_range("voxel size in mm", voxel_size, *_VOXEL_SIZES_MM)


def _half_a_voxel(grid: Grid) -> float:
    return float(f"{min(grid.voxel_size) / 2:.3g}")


def _summarise_fa(table: Table) -> dict[str, float]:
    """The mean over streamlines and over all length, if there is any; and the share left out."""
    known = np.isfinite(table["mean_fa"])
    summary = {}
    if known.any():
        means = table["mean_fa"][known]
        measured_mm = (table["length_mm"] * (1 - table["fa_left_out"]))[known]
        summary["mean_fa"] = float(means.mean())
        summary["mean_fa_by_length"] = _weighted_mean(means, measured_mm)
    summary["fa_left_out"] = _weighted_mean(table["fa_left_out"], table["length_mm"])
    return summary


def _weighted_mean(values: np.ndarray, lengths: np.ndarray) -> float:
    """If no streamline has a length, they all weigh the same."""
    return float(np.average(values, weights=lengths if lengths.any() else None))


def _note_left_out(tracks: Tractogram, table: Table) -> None:
    if not len(tracks):
        return
    without = np.count_nonzero(np.isnan(table["mean_fa"]))
    share = _weighted_mean(table["fa_left_out"], table["length_mm"])
    if without == len(tracks):
        note(
            f"There is no mean FA, since FA has no value anywhere along {tracks.name}; "
            "check that the tracks, the scan and any mask are in the same space."
        )
    elif without or share > NOTABLE_SHARE:
        text = (
            f"Mean FA leaves out {as_percent(share)} of the length of {tracks.name}, which lies "
            "outside the image or the mask, or where there is no fit."
        )
        if without:
            text += f" There is no mean for {without:,} of the {len(tracks):,} streamlines."
        note(text)
