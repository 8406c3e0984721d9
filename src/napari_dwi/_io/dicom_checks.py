"""Look for missing and uneven slices, which dcm2niix often stacks without a word."""

import numpy as np

from .dicom_headers import Header

# Slices nearer to each other than this share of their thickness lie in the same place.
_SAME_PLACE = 0.2
# Gaps between slices may differ by this share, since positions are rounded.
_EVEN = 0.05
_SAME_COSINE = 1e-3
# Series may hold a stray picture in another plane. With more, as in a localiser, they are no stack.
_LEAST_PARALLEL = 0.9


def distinct(headers: list[Header]) -> list[Header]:
    """One header for each image, of which a folder may hold several copies."""
    return list({header.image: header for header in headers}.values())


def why_no_stack(headers: list[Header]) -> str | None:
    """Why the slices of a series form no regular volumes, as part of a sentence; or None."""
    places, slices = _by_place(distinct([header for header in headers if header.is_whole]))
    if len(slices) < 2:
        return None
    counts = [len(group) for group in slices]
    if min(counts) < max(counts):
        lacking = max(counts) * len(counts) - sum(counts)
        return f"lacks {lacking} of its {max(counts) * len(counts)} slices"
    gaps = np.diff(places)
    if np.ptp(gaps) > _EVEN * gaps.min():
        return f"has missing or uneven slices, from {gaps.min():.3g} to {gaps.max():.3g} mm apart"
    if _skipped_numbers(headers):
        # If whole volumes are lost, or whole slices, the numbers skip alike at every place.
        numbers = np.sort([[header.instance or 0 for header in group] for group in slices])
        if np.ptp(numbers - numbers[:, :1], axis=0).any():
            return "lacks slices of several volumes"
    return None


def missing_images(headers: list[Header], converted: int, volumes: int | None) -> list[str]:
    """Notes on what a series lacks, of whose files ``converted`` gave ``volumes``, if known."""
    notes = []
    images = len(distinct(headers))
    if converted < images:
        notes.append(
            f"Only {converted} of the series' {images} files could be converted, so the scan is "
            "incomplete; copy or export the series again."
        )
    elif volumes is not None and volumes < headers[0].planned_volumes:
        notes.append(
            f"The series should have {headers[0].planned_volumes} volumes but has {volumes}; "
            "check that all of its files were copied."
        )
    elif skipped := _skipped_numbers(headers):
        notes.append(
            f"The series' image numbers skip {skipped}, so volumes or outer slices may be missing; "
            "check that all of its files were copied."
        )
    return notes


def _skipped_numbers(headers: list[Header]) -> int:
    numbers = {header.instance for header in headers if header.instance is not None}
    if not numbers or len({header.number for header in headers}) > 1:
        return 0
    # Numbers start at 1, unless they run on from an earlier series.
    first = min(numbers) if min(numbers) > len(numbers) else min(*numbers, 1)
    return max(numbers) - first + 1 - len(numbers)


def _by_place(headers: list[Header]) -> tuple[list[float], list[list[Header]]]:
    """The places in mm of a stack of one-slice files, and the files at each. Empty if no stack."""
    slices = [
        header
        for header in headers
        if header.frames == 1 and "MOSAIC" not in header.image_type
        if len(header.position) == 3 and len(header.orientation) == 6
    ]
    if not slices:
        return [], []
    orientations = np.array([header.orientation for header in slices])
    usual = np.median(orientations, axis=0)
    is_parallel = np.abs(orientations - usual).max(axis=1) < _SAME_COSINE
    if is_parallel.mean() < _LEAST_PARALLEL:
        return [], []
    heights = np.array([header.position for header in slices]) @ np.cross(usual[:3], usual[3:])
    places: list[float] = []
    groups: list[list[Header]] = []
    for index in np.argsort(heights):
        if not is_parallel[index]:
            continue
        if not places or heights[index] - places[-1] > _SAME_PLACE * abs(slices[index].thickness):
            places.append(float(heights[index]))
            groups.append([])
        groups[-1].append(slices[index])
    return places, groups
