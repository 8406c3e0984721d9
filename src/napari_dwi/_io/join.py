"""Join several acquisitions of one subject into one scan."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients
from napari_dwi._core.lazy import concatenate, pick_channels, reorient_like, sample_planes
from napari_dwi._core.scan import Scan, gradients_of


def join(scans: Sequence[Scan]) -> Scan:
    """One scan, with each part scaled so that its b=0 images match those of the first."""
    first = scans[0]
    tables = [gradients_of(scan) for scan in scans]
    notes = [f"{scan.name}: {note}" for scan in scans for note in scan.notes]
    parts = [reorient_like(scan.data, first.grid) for scan in scans]
    factors = []
    reference = None
    for scan, table, part in zip(scans, tables, parts, strict=True):
        if not part.grid.matches(first.grid):
            raise InputError(
                f"{scan.name} and {first.name} lie on different voxel grids; open them one by "
                "one, or register them first."
            )
        factors.append(1.0)
        if not table.is_b0.any():
            notes.append(f"{scan.name} has no b=0 image, so it is joined unscaled.")
            continue
        b0 = np.flatnonzero(table.is_b0)[:4].tolist()
        level = np.nan_to_num(
            sample_planes(pick_channels(part, b0)).mean(axis=1), posinf=0, neginf=0
        )
        reference = level if reference is None else reference
        inside = (reference >= min(reference.mean(), reference.max())) & (level * reference > 0)
        if inside.any():
            factors[-1] = float(np.median(reference[inside] / level[inside]))
    scaled = ", ".join(f"{s.name} by {f:.3g}" for s, f in zip(scans, factors, strict=True))
    notes.append(f"Joined, and scaled to a common b=0 level: {scaled}. Motion is not corrected.")
    gradients = Gradients(
        np.concatenate([table.bvals for table in tables]),
        np.concatenate([table.bvecs for table in tables]),
        tables[0].b0_threshold,
    )
    columns = zip(*(scan.name for scan in scans), strict=False)
    shared = takewhile(lambda letters: len(set(letters)) == 1, columns)
    name = "".join(letters[0] for letters in shared).rstrip("_-. ") or first.name
    return Scan(concatenate(parts, factors), gradients, name=name, notes=tuple(notes))
