"""How scans were acquired, and what must be said when those that differ in it are joined."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import nearest_axes
from napari_dwi._core.scan import Acquisition

_AXES = "ijk"
_DIRECTIONS = ("i", "j", "k", "i-", "j-", "k-")
# As in BIDS's "dir-AP", the HCP's "_LR", or a series called "DWI PA".
_LABEL = re.compile(r"(?<![a-z])(ap|pa|lr|rl)(?![a-z])")
_BIDS_LABEL = re.compile(r"(?:^|_)dir-([a-z0-9]+)")
SAME_ECHO_SECONDS = 0.0005
_LONGEST_SECONDS = 10
_FIELDS = {
    "PhaseEncodingDirection": "phase_encoding_direction",
    "PhaseEncodingAxis": "phase_encoding_axis",
    "TotalReadoutTime": "total_readout_time",
    "PartialFourier": "partial_fourier",
    "EchoTime": "echo_time",
}


def acquisition_from(sidecar: Mapping[str, Any], notes: list[str]) -> Acquisition:
    """The facts of a BIDS sidecar. One that makes no sense is left out, with a note."""

    def ignore(name: str) -> None:
        if sidecar.get(name) is not None:
            notes.append(f"The sidecar's {name}, {sidecar[name]!r:.30}, is unusable and ignored.")

    def direction(name: str) -> str | None:
        if sidecar.get(name) in _DIRECTIONS:
            return str(sidecar[name])
        ignore(name)
        return None

    def number(name: str, highest: float) -> float | None:
        value = sidecar.get(name)
        if isinstance(value, int | float) and not isinstance(value, bool) and 0 < value <= highest:
            return float(value)
        ignore(name)
        return None

    signed = direction("PhaseEncodingDirection")
    axis = signed or direction("PhaseEncodingAxis")
    return Acquisition(
        phase_encoding_direction=signed,
        phase_encoding_axis=axis[0] if axis else None,
        total_readout_time=number("TotalReadoutTime", _LONGEST_SECONDS),
        partial_fourier=number("PartialFourier", 1),
        echo_time=number("EchoTime", _LONGEST_SECONDS),
    )


def as_sidecar(acquisitions: Sequence[Acquisition]) -> dict[str, Any]:
    """The facts that hold for every volume, as the fields of a BIDS sidecar."""
    fields = {}
    for name, attribute in _FIELDS.items():
        values = {getattr(one, attribute) for one in acquisitions}
        if len(values) == 1 and None not in values:
            fields[name] = values.pop()
    return fields


def reoriented(acquisition: Acquisition, stored: Grid, wanted: Grid) -> Acquisition:
    """``acquisition`` for an image whose axes are turned from ``stored`` to those of ``wanted``."""
    if acquisition.phase_encoding_axis is None:
        return acquisition
    sources, flips = nearest_axes(stored.axes, wanted.axes.T)
    place = sources.index(_AXES.index(acquisition.phase_encoding_axis))
    axis = _AXES[place]
    direction = acquisition.phase_encoding_direction
    if direction is not None:
        is_backwards = direction.endswith("-") != flips[place]
        direction = f"{axis}-" if is_backwards else axis
    return replace(acquisition, phase_encoding_direction=direction, phase_encoding_axis=axis)


def differences(parts: Sequence[tuple[str, Acquisition]], *, is_undistorted: bool) -> list[str]:
    """Warnings about joining these named parts, whose directions refer to one grid."""
    notes = []
    if not is_undistorted and (contrast := _encoding_contrast(parts)):
        notes.append(
            f"The parts have {contrast}, so they are distorted in different ways and maps blur "
            "where they disagree; open one, and correct it with the other as --reverse."
        )
    times = [(name, part.echo_time) for name, part in parts if part.echo_time is not None]
    seconds = [time for _, time in times]
    if times and max(seconds) - min(seconds) > SAME_ECHO_SECONDS:
        listed = ", ".join(f"{name}: {1000 * time:.4g} ms" for name, time in times)
        notes.append(
            f"The parts' echo times differ ({listed}). One factor cannot match all tissues, so "
            "diffusivities are biased."
        )
    return notes


def _encoding_contrast(parts: Sequence[tuple[str, Acquisition]]) -> str | None:
    directions = [(name, part.phase_encoding_direction) for name, part in parts]
    axes = [(name, part.phase_encoding_axis) for name, part in parts]
    if len(_stated(axes)) > 1:
        return f"phase encodings along different axes ({_listed(axes)})"
    if len(_stated(directions)) > 1:
        return f"opposed phase encodings ({_listed(directions)})"
    if all(direction for _, direction in directions):
        return None
    labels = [(name, encoding_label(name)) for name, _ in parts]
    names = _stated(labels)
    if len(names) < 2:
        return None
    how = "opposed" if any(label[::-1] in names for label in names) else "different"
    return f"{how} phase encodings, to judge by their names ({_listed(labels)})"


def encoding_label(name: str) -> str | None:
    """The phase encoding that a file's or a series' name suggests, such as "AP"."""
    name = name.lower()
    found = _LABEL.search(name)
    entity = _BIDS_LABEL.search(name)
    # A number there counts the gradient directions.
    if entity and not entity[1].isdigit():
        found = _LABEL.search(entity[1]) or entity
    return found[1].upper() if found else None


def _stated(values: Sequence[tuple[str, str | None]]) -> set[str]:
    return {value for _, value in values if value}


def _listed(values: Sequence[tuple[str, str | None]]) -> str:
    return ", ".join(f"{name}: {value}" for name, value in values if value)
