"""One table of named bundles, with left against right."""

from collections.abc import Mapping

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume
from napari_dwi._core.scan import Scan
from napari_dwi._methods.measure.bundles import Table, compare_bundles

from .result import NamedBundle

# Sides are compared only if the shares of them that are in view differ by less than this.
_ALIKE_IN_VIEW = 0.05
# A volume grows with the number of streamlines, so those must be nearly the same.
_ALIKE_IN_NUMBER = 0.8
# What is compared besides the maps, and its column.
_SHAPES = {"length": "length_mm", "volume": "volume_mm3"}


def tabulate_bundles(
    bundles: Mapping[str, NamedBundle], maps: Mapping[str, Volume | Scan] | None = None
) -> Table:
    """Make one table of named bundles, with left against right.

    Parameters
    ----------
    bundles : mapping of str to NamedBundle
        From `find_bundles`.
    maps : mapping of str to Volume or Scan, optional
        3D maps on any grids, by the names that their columns get.

    Returns
    -------
    dict of str to numpy.ndarray
        A row for each bundle: what `NamedBundle` says of it, and the columns of `compare_bundles`,
        which are NaN if it was not found. ``length_asymmetry``, ``volume_asymmetry`` and, for a map
        "fa", ``fa_asymmetry`` are (left - right) / (left + right), in the rows of both sides. They
        are NaN if the sides are cut unequally, and for volume if one has far fewer streamlines.

    Raises
    ------
    InputError
        If there is no bundle, or a map is not one 3D image.

    Examples
    --------
    >>> tabulate_bundles(found, {"fa": compute_map(scan, "fa")})["fa_asymmetry"]  # doctest: +SKIP
    """
    rows = list(bundles.values()) if isinstance(bundles, Mapping) else []
    if not rows or not all(isinstance(row, NamedBundle) for row in rows):
        raise InputError("Give the bundles as find_bundles returns them.")
    measured = compare_bundles({key: row.tracks for key, row in bundles.items()}, maps)
    del measured["name"]

    def texts(*keys: str) -> Table:
        return {key: np.array([getattr(row, key) or "" for row in rows], object) for key in keys}

    def numbers(*keys: str) -> Table:
        return {key: np.array([getattr(row, key) for row in rows]) for key in keys}

    compared = _SHAPES | {str(name): f"{name}_mean" for name in maps or {}}
    asymmetries = {
        f"{name}_asymmetry": _asymmetry(rows, measured[column], column == "volume_mm3")
        for name, column in compared.items()
    }
    head = texts("name", "title", "side", "status")
    return head | measured | asymmetries | numbers("in_view", "seeds") | texts("runs", "remark")


def side_by_side(
    rows: list[NamedBundle], table: Table, titles: Mapping[str, str]
) -> dict[str, list[str | float]]:
    """For the eye: a row for each pair, and for each measure in ``titles`` its left and right.

    A bundle that has no side stands in the left column.
    """
    lines: dict[str, dict[str, int]] = {}
    for place, row in enumerate(rows):
        kind = row.title.removeprefix(f"{row.side} ")
        lines.setdefault(kind, {})["R" if row.side == "right" else "L"] = place
    shown: dict[str, list[str | float]] = {"bundle": []}
    for kind, line in lines.items():
        is_cut = any(rows[place].status == "cut" for place in line.values())
        shown["bundle"].append(f"* {kind}" if is_cut else kind)
    for name, title in titles.items():
        values, asymmetry = table[_SHAPES.get(name, f"{name}_mean")], table[f"{name}_asymmetry"]
        for side in "LR":
            cells = [values[line[side]] if side in line else "" for line in lines.values()]
            shown[f"{title} {side}"] = cells
        gaps = [asymmetry[min(line.values())] for line in lines.values()]
        shown[f"{title} ±"] = [f"{gap:+.1%}" if np.isfinite(gap) else "–" for gap in gaps]
    return shown


def pairs_of(rows: list[NamedBundle]) -> list[tuple[int, int]]:
    """The places of each left bundle and of its right one."""
    places = {row.name: place for place, row in enumerate(rows)}
    lefts = (row for row in rows if row.side == "left")
    return [(places[row.name], places[row.other_side]) for row in lefts if row.other_side in places]


def _asymmetry(rows: list[NamedBundle], values: np.ndarray, grows_with_number: bool) -> np.ndarray:
    asymmetry = np.full(len(rows), np.nan)
    for left, right in pairs_of(rows):
        fewer, more = sorted(len(rows[place].tracks) for place in (left, right))
        if abs(rows[left].in_view - rows[right].in_view) >= _ALIKE_IN_VIEW:
            continue
        if grows_with_number and fewer < _ALIKE_IN_NUMBER * more:
            continue
        if total := abs(values[left]) + abs(values[right]):
            asymmetry[[left, right]] = (values[left] - values[right]) / total
    return asymmetry
