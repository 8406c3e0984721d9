"""The level above which an image counts as a mask or region."""

from dataclasses import dataclass

import numpy as np

from napari_dwi._core.notes import note

from .run import stream
from .volume import Volume

# A file that stores scaled integers gives back whole numbers only this nearly.
_NEARLY_WHOLE = 0.01
# Certainty is 1 in a probability map and 100 in a percent map. Cubic resampling overshoots it.
_CERTAINTIES = 1.0, 100.0
_OVERSHOOT = 1.3
# No kind of probability is stored with values above this, so they are a picture's intensities.
_HIGHEST_PROBABILITY = 255 * _OVERSHOOT
# With this many different whole numbers, an image may hold percentages rather than labels.
_MANY_VALUES = 20
# MRtrix's threshold for all masks. Of whole numbers, it keeps those above zero.
_HALF = 0.5


@dataclass(frozen=True)
class _Values:
    """What is known of an image's finite values."""

    highest: float
    are_whole: bool
    # How many different ones there are above zero, if they are whole.
    kinds: int


def default_threshold(volume: Volume) -> float | None:
    """The value above which an image counts as inside; None if it holds only whole numbers.

    It is 0.5 for probabilities and 50 for percentages. An image that does not reach these, or has
    another scale, gets half of its highest value. The whole image is read.
    """
    values = _survey(volume)
    return None if values.are_whole else _threshold_for(values.highest)


def choose_threshold(volume: Volume, name: str) -> float:
    """The threshold for an image that was given none, with a note if it is a guess."""
    values = _survey(volume)
    if values.are_whole:
        if values.kinds >= _MANY_VALUES:
            note(
                f"{name} holds many different whole numbers, and all above zero count as inside. "
                f"If they are percentages, {_how_to_set(50)}"
            )
        return _HALF
    threshold = _threshold_for(values.highest)
    note(
        f"{name} holds fractional values up to {values.highest:.3g}, and those above "
        f"{threshold:g} count as inside. For another threshold, {_how_to_set(threshold / 2)}"
    )
    return threshold


def _how_to_set(example: float) -> str:
    return (
        f"name the file as FILE:{example:g} in a command, or in Python pass booleans, "
        f"as Scan.from_array(numpy.asarray(image.data) > {example:g}, image.grid.affine)."
    )


def _threshold_for(highest: float) -> float:
    for certainty in _CERTAINTIES:
        if certainty / 2 < highest <= certainty * _OVERSHOOT:
            return certainty / 2
    if highest > _HIGHEST_PROBABILITY:
        # Such as a brain with the skull stripped, all of which is meant.
        return _HALF
    # Rounded, so that the number which the user sees is the one that is used.
    return float(f"{highest / 2:.3g}")


def _survey(volume: Volume) -> _Values:
    if volume.dtype == bool:
        return _Values(highest=1.0, are_whole=True, kinds=1)
    highest, are_whole = 0.0, True
    kinds: set[float] = set()
    for _, (block,) in stream([volume], "Reading a mask", cluster=False):
        positive = block[np.isfinite(block) & (block > 0)]
        highest = max(highest, float(positive.max(initial=0)))
        rounded = np.rint(positive)
        are_whole = are_whole and bool((np.abs(positive - rounded) <= _NEARLY_WHOLE).all())
        if are_whole and len(kinds) < _MANY_VALUES:
            kinds.update(np.unique(rounded[rounded > 0]).tolist())
    # Tiny probabilities are all nearly zero, but they are not a mask's zeros.
    is_faint = 0 < highest < _HALF
    return _Values(highest, are_whole and not is_faint, len(kinds))
