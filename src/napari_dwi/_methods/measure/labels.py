"""Images of labels: reading them, naming them, and choosing among them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import Volume, canonical, channel_count, compute, voxelwise
from napari_dwi._core.scan import Scan

# float32, as which every file is read, holds no greater whole number exactly.
_HIGHEST_LABEL = 2**24
_MOST_SUGGESTIONS = 5


@dataclass(frozen=True, eq=False)
class Labels:
    """Whole numbers in memory, of which 0 is the background."""

    values: np.ndarray
    grid: Grid

    @property
    def present(self) -> np.ndarray:
        """The labels that have a voxel, rising."""
        return np.unique(self.values[self.values > 0])


def volume_and_name(image: object, what: str) -> tuple[Volume, str]:
    """A 3D image's voxels, and what messages call it."""
    if not isinstance(image, Scan | Volume):
        raise InputError(
            f"{what} is a {type(image).__name__}, which has no place in the scanner; give a "
            "volume, or an image from read_scan or Scan.from_array."
        )
    volume, name = (image.data, image.name) if isinstance(image, Scan) else (image, what)
    if channel_count(volume) > 1:
        raise InputError(f"{name} has {channel_count(volume)} volumes; give one 3D image.")
    return volume, name


def read_labels(volume: Volume, name: str) -> Labels | None:
    """In one storage order, so that no tie depends on it. None if the values are no labels."""
    volume = canonical(volume)
    values = compute(volume, label=f"Reading {name}").reshape(volume.grid.shape)
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, posinf=0.5, neginf=0.5)
        if (values != np.rint(values)).any():
            return None
    if values.max() > _HIGHEST_LABEL:
        raise InputError(f"{name} has labels above {_HIGHEST_LABEL:,}; number them anew.")
    return Labels(values.astype(np.int32).clip(0), volume.grid)


def require_labels(image: object, what: str) -> Labels:
    volume, name = volume_and_name(image, what)
    labels = read_labels(volume, name)
    if labels is None:
        raise InputError(
            f"{name} has fractions, so it is no atlas; give whole numbers that were not blended."
        )
    return labels


def label_numbers(labels: Iterable[int | str], names: Mapping[int, str], atlas: str) -> list[int]:
    """Each label's number. A name counts in any letter case, and for every label that has it."""
    numbers = []
    for label in labels:
        matches = [key for key, name in names.items() if name.casefold() == str(label).casefold()]
        if isinstance(label, Integral) or str(label).isdecimal():
            matches = [int(label)]
        if not matches:
            alike = [name for name in names.values() if str(label).casefold() in name.casefold()]
            remedy = (
                f"choose from {', '.join(alike[:_MOST_SUGGESTIONS])}"
                if alike
                else "give its number"
            )
            cause = "" if names else ", and no lookup table"
            raise InputError(f"{atlas} has no label named {label!r}{cause}; {remedy}.")
        numbers += matches
    return list(dict.fromkeys(numbers))


def select_labels(
    atlas: Scan | Volume,
    labels: int | str | Iterable[int | str],
    names: Mapping[int, str] | None = None,
) -> Volume:
    """Make a region of some labels of an atlas, for `track`, `dissect` or `measure`.

    Parameters
    ----------
    atlas : Scan or Volume
        A 3D image of whole numbers.
    labels : int or str, or several
        Their numbers or names.
    names : mapping of int to str, optional
        From `read_label_names`; needed only for names.

    Returns
    -------
    Volume
        Boolean, on the atlas's grid.

    Raises
    ------
    InputError
        If the atlas has fractions, or lacks one of the labels.

    Examples
    --------
    >>> seed = select_labels(atlas, "Left_Precentral", read_label_names(path))  # doctest: +SKIP
    """
    volume, name = volume_and_name(atlas, "The atlas")
    wanted = [labels] if isinstance(labels, int | np.integer | str) else list(labels)
    numbers = label_numbers(wanted, names or {}, name)
    require_present(numbers, require_labels(atlas, "The atlas"), name)
    return voxelwise(partial(_is_among, numbers), volume, dtype=bool)


def require_present(numbers: list[int], labels: Labels, name: str) -> None:
    if absent := sorted(set(numbers) - set(labels.present.tolist())):
        raise InputError(f"{name} has no voxel of label {absent[0]}; choose one that it has.")
    if not numbers:
        raise InputError(f"No label of {name} is chosen; name at least one.")


def _is_among(numbers: list[int], values: np.ndarray) -> np.ndarray:
    return np.isin(values.ravel(), numbers)
