"""Read Philips PAR/REC."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, Region
from napari_dwi._core.lazy import Volume, pick_channels, read_box, tokenize

from .fields import numbers, whole_numbers
from .raw import RawVolume
from .result import (
    MOST_TEXT_BYTES,
    ReadResult,
    Table,
    checked_grid,
    damaged,
    others,
    require_file,
    sibling,
    stem,
    unsupported,
)
from .text import decode

# A line for every slice of every volume makes these headers long.
_MOST_HEADER_BYTES = 16 * MOST_TEXT_BYTES
# The numbers on each image's line, by the version of the format.
_COLUMNS = {"V4": 41, "V4.1": 48, "V4.2": 49}
# The general entries that we need, as nibabel spells them, and how many numbers each has.
_ENTRIES = {
    "Max. number of slices/locations": 1,
    "Max. number of echoes": 1,
    "Max. number of dynamics": 1,
    "Angulation midslice(ap,fh,rl)[degr]": 3,
    "Off Centre midslice(ap,fh,rl) [mm]": 3,
    "Diffusion         <0=no 1=yes> ?": 1,
}
_NEWER_ENTRIES = {"Max. number of diffusion values": 1, "Max. number of gradient orients": 1}
# These must be the same for all images, if they are to form one grid.
_UNIFORM = (
    "image pixel size",
    "recon resolution",
    "pixel spacing",
    "slice thickness",
    "slice gap",
    "slice orientation",
)
_ORIENTATIONS = (1, 2, 3)
_MAGNITUDE = 0


def read_parrec(path: Path) -> ReadResult:
    """Open a PAR/REC pair, lazily. Either file may be named."""
    par, rec = sibling(path, "par"), sibling(path, "rec")
    header = _header(par)
    lines = header.image_defs
    *shape, volumes = [int(size) for size in (*header.get_data_shape(), 1)[:4]]
    grid = checked_grid(path, shape, volumes, header.get_affine())
    # The line that describes each slice of each volume.
    order = header.get_sorted_slice_indices().reshape(volumes, shape[2])
    notes = []
    is_diffusion = bool(header.general_info["diffusion"])
    is_magnitude = lines["image_type_mr"][order[:, 0]] == _MAGNITUDE
    if is_diffusion and is_magnitude.any() and not is_magnitude.all():
        notes.append(f"Left out as no magnitude images: {(~is_magnitude).sum()} of the volumes.")
        order = order[is_magnitude]

    places = lines["index in REC file"]
    if sorted(places) != list(range(len(lines))):
        raise damaged(par, "its images do not each have their own index in the REC file")
    stack = Grid((shape[0], shape[1], 1), grid.affine)
    images = RawVolume(rec, stack, len(lines), header.get_data_dtype())
    slope, intercept = _scaling(par, lines[np.argsort(places)])
    data = _Slices(images, grid, places[order], slope, intercept, len(order) > 1)
    result = ReadResult(data, stem(path), notes, other_files=others(path, [par, rec]))
    if len(order) > 1 and is_diffusion and "diffusion" in lines.dtype.names:
        first = lines[order[:, 0]]
        # Directions are in the patient's frame: towards the back, the head and the left.
        back, head, left = first["diffusion"].T
        vectors = np.column_stack([-left, -back, head])
        result.embedded = lambda: Table(first["diffusion_b_factor"], vectors, path.name)
    return result


def _header(path: Path) -> Any:
    """nibabel's header, from a text that is checked and cut down to what it needs."""
    from nibabel import parrec

    if require_file(path).stat().st_size > _MOST_HEADER_BYTES:
        raise InputError(f"{path} is too large for a PAR header; check that it is the right file.")
    lines = [line.strip() for line in decode(path.read_bytes()).splitlines()]
    version = _version(path, lines)
    images = [line for line in lines if line and line[0] not in "#."]
    for number, line in enumerate(images, 1):
        if len(line.split()) < _COLUMNS[version]:
            raise damaged(path, f"the line of image {number} is cut short")
    if not images:
        raise damaged(path, "it lists no images")
    text = "\n".join([f"# image export tool {version}", *_general(path, lines), "#", *images])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            general, table = parrec.parse_PAR_header(io.StringIO(text))
        except (ValueError, OverflowError, parrec.PARRECError) as error:
            raise damaged(path, f"a number in its table of images: {error!s:.100}") from None
        _require_one_grid(path, table)
        slices = table["slice number"]
        if slices.min() != 1 or slices.max() != general["max_slices"]:
            raise damaged(path, "its slice numbers do not run from 1 to the number of slices")
        try:
            return parrec.PARRECHeader({**general, "dyn_scan": 0}, table, strict_sort=True)
        except parrec.PARRECError as error:
            raise damaged(path, f"{error!s:.100}") from None


def _version(path: Path, lines: list[str]) -> str:
    stated = next((line for line in lines if "image export tool" in line.lower()), None)
    if stated is None:
        raise InputError(f"{path} is not a Philips PAR file, or is damaged; export it again.")
    version = stated.split()[-1].upper()
    if not re.fullmatch(r"V\d(\.\d)?", version):
        raise damaged(path, f"its version is {version!r:.20}")
    if version not in _COLUMNS:
        raise unsupported(path, f"is of PAR version {version}", "convert it with dcm2niix")
    return version


def _general(path: Path, lines: list[str]) -> list[str]:
    """The general entries that we need, whatever their case and spacing in the file."""
    stated = {}
    for line in lines:
        if line.startswith("."):
            name, _, value = line[1:].partition(":")
            stated["".join(name.lower().split())] = value.strip()
    entries = []
    for name, count in (_ENTRIES | _NEWER_ENTRIES).items():
        text = stated.get("".join(name.lower().split()))
        if text is None and name in _NEWER_ENTRIES:
            continue
        if text is None:
            raise damaged(path, f"no {name!r} entry")
        if count == 1:
            values = whole_numbers(path, name, text, count)
        else:
            values = numbers(path, name, text, count).tolist()
        if not np.isfinite(values).all():
            raise damaged(path, f"{name!r} is not finite")
        entries.append(f". {name} : {' '.join(map(str, values))}")
    return entries


def _require_one_grid(path: Path, table: np.ndarray) -> None:
    for column in _UNIFORM:
        if not (np.isfinite(table[column]).all() and np.abs(table[column]).max() < 2**31):
            raise damaged(path, f"its {column} is not finite")
        if (table[column] != table[column][0]).any():
            raise unsupported(path, f"has images that differ in {column}", "export one stack")
    if table["slice orientation"][0] not in _ORIENTATIONS:
        raise damaged(path, f"its slice orientation is {table['slice orientation'][0]}")
    spacing = [*table["pixel spacing"][0], table["slice thickness"][0] + table["slice gap"][0]]
    if min(spacing) <= 0 or table["recon resolution"].min() < 1:
        raise damaged(path, "its resolution or voxel size is not positive")


def _scaling(path: Path, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each image's slope and intercept to Philips' "floating point" values, which compare."""
    slope = 1 / lines["scale slope"]
    shift = lines["rescale intercept"]
    intercept = np.where(shift == 0, 0, shift / lines["rescale slope"] * slope)
    if not np.isfinite([slope, intercept]).all():
        raise damaged(path, "a scale slope or rescale slope is zero or missing")
    return slope, intercept


class _Slices(Volume):
    """A volume whose slices lie anywhere in a stack of images, each with its own scaling."""

    def __init__(
        self,
        images: Volume,
        grid: Grid,
        order: np.ndarray,
        slope: np.ndarray,
        intercept: np.ndarray,
        has_channels: bool,
    ) -> None:
        self._images, self._order, self._scaling = images, order, (slope, intercept)
        token = tokenize(images, grid, order, slope, intercept)
        super().__init__(grid, len(order) if has_channels else 0, np.float32, token)

    def _select(self, channels: Sequence[int]) -> Volume:
        return _Slices(self._images, self.grid, self._order[list(channels)], *self._scaling, True)

    def _read(self, region: Region) -> np.ndarray:
        wanted = self._order[:, region[2]]
        block = read_box(
            pick_channels(self._images, wanted.ravel().tolist()), (*region[:2], slice(0, 1))
        ).T
        slope, intercept = (part[wanted][..., None, None] for part in self._scaling)
        block = block.reshape(*wanted.shape, *block.shape[2:])
        with np.errstate(over="ignore"):
            values = (block * slope + intercept).astype(np.float32)
        return values.T if self._channels else values[0].T
