"""A map's profile along a bundle."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral

import numpy as np

from napari_dwi._core.errors import InputError, require_range
from napari_dwi._core.lazy import Volume, run_in_order
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram, sense_of

from .batching import POINTS_AT_ONCE, evenly_chosen, offsets_for
from .regions import Area, Resolved, resolve
from .sampling import NOTABLE_SHARE, LoadedMap, as_percent, load_map
from .stretches import stretches

_MOST_NODES = 10_000
# The way that a streamline runs is judged at this many nodes, however many the profile has.
_COURSE_NODES = 12
_REFINEMENTS = 3
# Quantities that differ by less than this share are equal but for rounding.
_TIE = 1e-4


@dataclass(frozen=True)
class _Totals:
    """What some streamlines add to each node of a profile."""

    places: np.ndarray  # (nodes, 3): the sum of their coordinates
    count: np.ndarray  # of those that have a value there
    mean: np.ndarray  # of the values; zero if there is none
    squares: np.ndarray  # the sum of the squared deviations from that mean

    def joined(self, other: "_Totals") -> "_Totals":
        count = self.count + other.count
        gap = other.mean - self.mean
        weight = other.count / np.maximum(count, 1)
        squares = self.squares + other.squares + gap**2 * self.count * weight
        return _Totals(self.places + other.places, count, self.mean + gap * weight, squares)


def track_profile(
    tracks: Tractogram,
    volume: Volume | Scan,
    nodes: int = 50,
    *,
    ignore_zeros: bool = False,
    start: Area | Sequence[Area] = (),
    end: Area | Sequence[Area] = (),
) -> dict[str, np.ndarray]:
    """Follow a map along a bundle.

    Streamlines are first turned to run the same way: to the right, the front or the top; a
    bundle from `find_bundles` keeps its own anatomical way. Each is then sampled at equal
    distances from end to end. Where the map has no value (outside its image or mask, unfitted,
    NaN), a streamline is left out of that node; if over 1% are at any node, a warning is logged.

    Parameters
    ----------
    tracks : Tractogram
        The streamlines of one bundle, in scanner RAS, mm.
    volume : Volume or Scan
        A 3D map on any grid. It is computed only where the streamlines go.
    nodes : int
        The number of places along the bundle, from 2 to 10,000.
    ignore_zeros : bool
        Whether voxels of exactly zero have no value. Use it for a map from a file, which is zero
        outside its mask. A map from `compute_map` does not need it.
    start, end : region or sequence of regions, optional
        With both, the profile runs from where streamlines leave the one to where they reach the
        other. Those that do not pass both are left out, with a warning.

    Returns
    -------
    dict of str to numpy.ndarray
        Columns of shape (nodes,):

        - ``position``: from 0 to 1 along the bundle.
        - ``mean``, ``sd``: the map's mean and standard deviation over the streamlines, in its own
          unit; NaN where none has a value.
        - ``x_mm``, ``y_mm``, ``z_mm``: the mean place of all streamlines, in scanner RAS.
        - ``streamlines``: how many have a value.
        - ``left_out``: the share that have none, from 0 to 1.

    Raises
    ------
    InputError
        If there is no streamline, the map has several channels, or ``nodes`` is out of range.

    Examples
    --------
    >>> track_profile(bundle, compute_map(scan, "md"), 100)["mean"]  # doctest: +SKIP
    """
    if not isinstance(nodes, Integral):
        raise InputError(f"The number of nodes is {nodes!r}; give a whole number.")
    require_range("number of nodes", nodes, 2, _MOST_NODES)
    if not len(tracks):
        raise InputError(f"{tracks.name} has no streamlines, so it has no profile.")
    limits = resolve(start, tracks.grid), resolve(end, tracks.grid)
    if any(limits):
        tracks = _between(tracks, *limits)
    loaded = load_map(volume, tracks, ignore_zeros=ignore_zeros)
    common = None if any(limits) else _common_course(tracks)
    add_up = partial(_add_up, tracks, loaded, common, int(nodes))
    size = POINTS_AT_ONCE // max(nodes, _COURSE_NODES)
    parts = [range(len(tracks))[first : first + size] for first in range(0, len(tracks), size)]
    totals = _Totals(np.zeros((nodes, 3)), np.zeros(nodes, int), np.zeros(nodes), np.zeros(nodes))
    for part in run_in_order(add_up, parts, "Measuring the profile"):
        totals = totals.joined(part)

    has_value = totals.count > 0
    x, y, z = totals.places.T / len(tracks)
    left_out = 1 - totals.count / len(tracks)
    _note_left_out(tracks, left_out)
    return {
        "position": np.linspace(0, 1, nodes),
        "mean": np.where(has_value, totals.mean, np.nan),
        "sd": np.sqrt(totals.squares / np.where(has_value, totals.count, np.nan)),
        "x_mm": x,
        "y_mm": y,
        "z_mm": z,
        "streamlines": totals.count,
        "left_out": left_out,
    }


def _between(tracks: Tractogram, start: list[Resolved], end: list[Resolved]) -> Tractogram:
    if not (start and end):
        raise InputError("A profile between regions needs both; give the other one too.")
    cut = stretches(tracks, start, end)
    if not len(cut):
        raise InputError(
            f"No streamline of {tracks.name} runs from the one region to the other; widen them."
        )
    if len(cut) < len(tracks):
        note(f"{len(cut):,} of the {len(tracks):,} streamlines of {tracks.name} join both regions.")
    return cut


def _add_up(
    tracks: Tractogram, loaded: LoadedMap, common: np.ndarray | None, nodes: int, lines: range
) -> _Totals:
    """With no ``common`` course, the streamlines all run the right way already."""
    from .curves import even_nodes

    places = even_nodes(tracks.points, offsets_for(tracks, lines), nodes)
    if common is not None:
        backwards = _runs_against(_courses(tracks, lines), common)
        places[backwards] = places[backwards, ::-1]
    values = loaded.values_at(places.reshape(-1, 3)).reshape(-1, nodes)
    count = np.isfinite(values).sum(axis=0)
    mean = np.nansum(values, axis=0) / np.maximum(count, 1)
    return _Totals(places.sum(axis=0), count, mean, np.nansum((values - mean) ** 2, axis=0))


def _courses(tracks: Tractogram, lines: range) -> np.ndarray:
    """(streamlines, 3 x pairs): the moves from the first node to the last, the second to the last
    but one, and so on.

    Reversing a streamline negates its course. Of its two senses, the one nearer to another
    streamline is the one whose course has a positive product with the other's.
    """
    from .curves import even_nodes

    places = even_nodes(tracks.points, offsets_for(tracks, lines), _COURSE_NODES)
    moves = places[:, ::-1] - places
    return moves[:, : _COURSE_NODES // 2].reshape(len(lines), -1)


def _common_course(tracks: Tractogram) -> np.ndarray:
    """The mean course of the streamlines, once they all run the same way."""
    some = evenly_chosen(tracks)
    courses = _courses(some, range(len(some)))
    if sense_of(tracks) is not None:
        return courses.mean(axis=0)
    # The principal axis is a start that depends on no streamline's sense or number of points.
    _, axes = np.linalg.eigh(courses.T @ courses)
    common = axes[:, -1]
    for _ in range(_REFINEMENTS):
        if _runs_backwards(common[None])[0]:
            common = -common
        senses = np.where(_runs_against(courses, common), -1, 1)
        common = senses @ courses / len(courses)
    return -common if _runs_backwards(common[None])[0] else common


def _runs_against(courses: np.ndarray, common: np.ndarray) -> np.ndarray:
    """Whether each course opposes the common one. One at right angles is judged by itself."""
    agreement = courses @ common
    is_tie = np.abs(agreement) <= _TIE * np.linalg.norm(courses, axis=1) * np.linalg.norm(common)
    against = agreement < 0
    against[is_tie] = _runs_backwards(courses[is_tie])
    return against


def _runs_backwards(courses: np.ndarray) -> np.ndarray:
    """Whether each course leads mainly to the left, the back or the bottom."""
    rows = np.arange(len(courses))
    moves = courses.reshape(len(courses), _COURSE_NODES // 2, 3)
    # The move between the ends decides, unless they meet: then the outermost move that is one.
    sizes = np.linalg.norm(moves, axis=2)
    move = moves[rows, np.argmax(sizes > _TIE * sizes.max(axis=1, keepdims=True), axis=1)]
    is_longest = np.abs(move) >= (1 - _TIE) * np.abs(move).max(axis=1, keepdims=True)
    return move[rows, np.argmax(is_longest, axis=1)] < 0


def _note_left_out(tracks: Tractogram, left_out: np.ndarray) -> None:
    if (left_out == 1).all():
        note(
            f"The profile is empty, since the map has no value at any node of {tracks.name}; "
            "check that the tracks, the scan and any mask are in the same space."
        )
    elif left_out.max() > NOTABLE_SHARE:
        note(
            f"At {np.count_nonzero(left_out)} of the profile's {len(left_out)} nodes, up to "
            f"{as_percent(left_out.max())} of the streamlines of {tracks.name} are left out, "
            "since the map has no value there."
        )
