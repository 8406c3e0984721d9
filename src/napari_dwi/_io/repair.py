"""From a table as stated to the gradients that were meant. Every change leaves a note."""

from dataclasses import replace

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients, count_axes, dyads, spans_tensor
from napari_dwi._core.lazy import Volume, sample_mean

from .result import Table

_HIGHEST_B = 2e5
_LOWEST_B_IN_SI = 5e7
_SI_PER_MM2 = 1e6
# Below this, the highest b of a table is either in ms/µm², or no weighting at all.
LOWEST_WEIGHTING = 50
_LONGEST_COMPONENT = 4
_SQUARED_LENGTH_TOLERANCE = 0.04
_POOR_CONDITION = 15
# With no b=0 image to compare with, one is told by being this much brighter than a shell.
_B0_BRIGHTNESS = 1.25


def interpret(
    table: Table, data: Volume, b0_threshold: float | None, notes: list[str]
) -> tuple[Gradients, list[int]]:
    """The gradients, and the volumes to leave out because the scanner derived them."""
    table = _checked(table)
    notes.extend(table.notes)
    bvals = _in_units(table, data, notes)
    bvals = _apply_lengths(table, bvals, b0_threshold, notes)
    gradients = Gradients(bvals, table.vectors, b0_threshold)
    derived: list[int] = []
    if gradients.is_trace.any() and (gradients.is_trace | gradients.is_b0).all():
        notes.append("The weighted volumes have no direction: they are taken as trace images.")
    elif gradients.is_trace.any():
        unweighted, derived = _sort_undirected(gradients, data)
        gradients = _count_as_b0(gradients, unweighted, notes)
        if derived:
            notes.append(f"Left out as the scanner's own trace image: {_list(derived)}.")
    _describe(gradients, notes)
    return gradients, derived


def _count_as_b0(gradients: Gradients, volumes: list[int], notes: list[str]) -> Gradients:
    """Make b=0 images of ``volumes``, which are bright and have a b value but no direction.

    GE labels a true b=0 image with a shell's nominal b, which must become 0. Bruker records the
    weighting that the imaging gradients really give, far below any shell, which must stay.
    """
    bvals, threshold = gradients.bvals.copy(), gradients.b0_threshold
    effective = []
    # Beside another b=0 image, the volumes were found to be as bright as that, whatever their b.
    if not gradients.is_b0.any():
        effective = [volume for volume in volumes if bvals[volume] <= gradients.shells[0].b / 2]
    mislabelled = [volume for volume in volumes if volume not in effective]
    if mislabelled:
        bvals[mislabelled] = 0
        notes.append(f"Taken as b=0, being bright and undirected: {_list(mislabelled)}.")
    if effective:
        threshold = float(bvals[effective].max())
    return Gradients(bvals, gradients.bvecs, threshold)


def _describe(gradients: Gradients, notes: list[str]) -> None:
    """Note what the table means for the fits."""
    recorded = gradients.is_b0 & (gradients.bvals > 0)
    if recorded.any():
        highest = gradients.bvals[recorded].max()
        text = f"b values up to {highest:g} count as b=0; fits use them as recorded"
        if not gradients.bvecs[recorded].any(axis=1).all():
            text += ", alike along all axes where they have no direction"
        notes.append(f"{text}.")
    if not gradients.is_b0.any():
        notes.append("There is no b=0 image.")
    weighted = gradients.bvecs[~gradients.is_b0 & ~gradients.is_trace]
    if spans_tensor(weighted) and np.linalg.cond(dyads(weighted)) > _POOR_CONDITION:
        notes.append("The gradient directions are poorly spread, so tensors will be noisy.")


def _checked(table: Table) -> Table:
    """``table`` with no direction where b is 0 and the vector is nonsense. Refuses any other."""
    unusable = ~(np.abs(table.vectors) < _LONGEST_COMPONENT).all(axis=1)
    for wrong, cause in (
        (~np.isfinite(table.bvals) | (table.bvals < 0), "a b value that is negative or missing"),
        (unusable & (table.bvals != 0), "no usable direction"),
    ):
        if wrong.any():
            raise InputError(
                f"{table.source}: volume {np.flatnonzero(wrong)[0]} has {cause}; "
                "correct the table, which needs unit vectors and b values in s/mm²."
            )
    return replace(table, vectors=np.where(unusable[:, None], 0, table.vectors))


def _in_units(table: Table, data: Volume, notes: list[str]) -> np.ndarray:
    bvals = table.bvals.astype(np.float64)
    low, high = bvals.min(), bvals.max()
    if _LOWEST_B_IN_SI <= high <= _HIGHEST_B * _SI_PER_MM2:
        notes.append(f"The b values (up to {high:g}) are taken as s/m² and converted to s/mm².")
        return bvals / _SI_PER_MM2
    if high > _HIGHEST_B:
        raise InputError(f"{table.source}: b={high:g} is in no known unit; give s/mm².")
    if not 0 < high < LOWEST_WEIGHTING:
        return bvals
    # Such values are either in ms/µm², or all b=0. Real weighting darkens the image.
    if low < high:
        dim, bright = _brightness(data, [[int(bvals.argmax())], [int(bvals.argmin())]])
        weighted = dim < 0.9 * bright
    else:
        weighted = high < 5 and count_axes(Gradients(bvals, table.vectors).bvecs) >= 3
    if not weighted:
        return bvals
    notes.append(f"The b values (up to {high:g}) are taken as ms/µm² and converted to s/mm².")
    return bvals * 1000


def _apply_lengths(
    table: Table, bvals: np.ndarray, b0_threshold: float | None, notes: list[str]
) -> np.ndarray:
    stated = Gradients(bvals, table.vectors, b0_threshold)
    directed = ~stated.is_b0 & ~stated.is_trace
    squares = (table.vectors[directed] ** 2).sum(axis=1)
    if np.allclose(squares, 1, atol=_SQUARED_LENGTH_TOLERANCE):
        return bvals
    relative_b = bvals[directed] / bvals.max()
    already_scaled = np.allclose(squares, relative_b, atol=_SQUARED_LENGTH_TOLERANCE)
    equally_long = np.allclose(squares, squares[0], rtol=_SQUARED_LENGTH_TOLERANCE)
    if already_scaled or (equally_long and squares.min() > 1):
        notes.append("The gradient vectors were not of unit length, and are normalised.")
        return bvals
    if len(stated.shells) > 1:
        raise InputError(
            f"{table.source}: both the b values and the vectors' lengths vary, and they disagree; "
            "give unit vectors with each volume's true b."
        )
    notes.append("One nominal b value is scaled by the squared lengths of the gradient vectors.")
    scaled = bvals.copy()
    scaled[directed] *= squares
    return scaled


def _sort_undirected(gradients: Gradients, data: Volume) -> tuple[list[int], list[int]]:
    """Split volumes with b > 0 and no direction into b=0 images and trace images."""
    unweighted: list[int] = []
    derived: list[int] = []
    b0 = np.flatnonzero(gradients.is_b0)[:3].tolist()
    for volume in np.flatnonzero(gradients.is_trace).tolist():
        b = gradients.bvals[volume]
        shell = min(gradients.shells, key=lambda shell: abs(shell.b - b))
        own, weighted, *plain = _brightness(data, [[volume], shell.volumes[:6].tolist(), b0])
        if plain:
            # Halfway, on a log scale, between a b=0 image and what this b would leave of it.
            limit = plain[0] * np.power(weighted / plain[0], b / shell.b / 2)
        else:
            limit = _B0_BRIGHTNESS * weighted
        if own > limit:
            unweighted.append(volume)
        else:
            derived.append(volume)
    return unweighted, derived


def _brightness(data: Volume, groups: list[list[int]]) -> list[float]:
    """The mean of each group of volumes that is not empty, over the object."""
    samples = [sample_mean(data, group, 3) for group in groups if group]
    levels = np.nan_to_num(np.array(samples), posinf=0, neginf=0)
    total = levels.sum(axis=0)
    in_object = total >= min(total.mean(), total.max())
    return [max(float(level), 1e-30) for level in levels[:, in_object].mean(axis=1)]


def _list(volumes: list[int]) -> str:
    noun = "volume" if len(volumes) == 1 else "volumes"
    return f"{noun} {', '.join(map(str, volumes))}"
