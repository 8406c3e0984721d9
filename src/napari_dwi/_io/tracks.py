"""Read and write streamlines: MRtrix .tck, TrackVis .trk and .trx."""

import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.progress import report, steps
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram, batches, offsets_of

from .atomic import replacing
from .result import reading
from .write import sidecar_for, write_sidecar

TRACK_ENDINGS = (".tck", ".trk", ".trx")


class NeedsReference(InputError):
    """The file does not say where its streamlines lie."""


def read_tracks(path: str | PathLike[str], *, reference: Scan | Grid | None = None) -> Tractogram:
    """Open a .tck, .trk or .trx file.

    ``reference`` is the image that the tracks were made on. A .trk file with no matrix needs it,
    and a .tck file, which states no grid, takes its grid.
    """
    path = Path(path)
    grid = reference.grid if isinstance(reference, Scan) else reference
    _require_ending(path)
    report(f"Reading {path.name}")
    with reading(path), _library(path):
        path.stat()
        tracks = _read_trx(path) if path.suffix.lower() == ".trx" else _read_nibabel(path, grid)
    notes = tracks.notes if len(tracks) else (*tracks.notes, "The file holds no streamlines.")
    return replace(tracks, name=path.stem, notes=notes, _file=path.absolute())


def is_track_file(path: str | PathLike[str]) -> bool:
    """Whether `read_tracks` takes this file, by its ending and its first bytes."""
    path = Path(path)
    starts = {".tck": b"mrtrix tracks", ".trk": b"TRACK", ".trx": b"PK"}
    start = starts.get(path.suffix.lower())
    if start is None:
        return False
    try:
        if path.is_dir():
            return path.suffix.lower() == ".trx" and (path / "header.json").is_file()
        with path.open("rb") as file:
            return file.read(len(start)) == start
    except OSError:
        return False


def track_files(path: Path) -> list[Path]:
    _require_ending(path)
    return [sidecar_for(path), path]


def write_tracks(
    path: Path, tracks: Tractogram, about: Mapping[str, Any], *, overwrite: bool
) -> list[Path]:
    files, ending = track_files(path), path.suffix.lower()
    if ending != ".tck" and tracks.grid is None:
        raise InputError(
            f"{path} must state an image's grid, and these tracks have none; write .tck, or "
            "open them with their scan."
        )
    report(f"Writing {path.name}")
    with replacing(*files, overwrite=overwrite) as (sidecar, draft):
        write_sidecar(sidecar, path, {**about, "streamlines": len(tracks), "unit": "mm, RAS"})
        {".tck": _write_tck, ".trk": _write_trk, ".trx": _write_trx}[ending](draft, tracks)
    return files


def _require_ending(path: Path) -> None:
    if path.suffix.lower() not in TRACK_ENDINGS:
        raise InputError(f"{path} is no kind of track file; use {', '.join(TRACK_ENDINGS)}.")


@contextmanager
def _library(path: Path) -> Iterator[None]:
    from nibabel.streamlines.tractogram_file import DataError, HeaderError

    try:
        with warnings.catch_warnings():
            # What nibabel would guess with a warning is refused or noted here.
            warnings.filterwarnings("ignore", module="nibabel")
            yield
    except InputError:
        raise
    except (
        DataError,
        HeaderError,
        zipfile.BadZipFile,
        MemoryError,
        TypeError,
        ValueError,
    ) as error:
        cause = str(error).partition("\n")[0][:100]
        raise InputError(f"{path} is truncated or damaged ({cause}); copy it again.") from error


def _flat(lines: Any) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the counts of one of nibabel's sequences, which were read in order."""
    counts = np.asarray(lines._lengths, np.int64)
    return np.array(lines._data[: counts.sum()]), counts


def _assemble(
    lines: Any, grid: Grid | None, own: dict, along: dict, notes: list[str]
) -> Tractogram:
    points, counts = _flat(lines)
    kept = counts > 0
    return Tractogram(
        points.reshape(-1, 3),
        offsets_of(counts[kept]),
        grid,
        notes=tuple(notes),
        per_streamline={name: np.array(values)[kept] for name, values in own.items()},
        per_point={name: _flat(values)[0] for name, values in along.items()},
    )


def _read_nibabel(path: Path, grid: Grid | None) -> Tractogram:
    from nibabel.streamlines import TckFile, TrkFile

    notes = []
    if path.suffix.lower() == ".tck":
        found = TckFile.load(str(path)).tractogram
        return _assemble(found.streamlines, grid, {}, {}, [])
    with path.open("rb") as stream:
        start = stream.read(1000)
    if not start.startswith(b"TRACK") or len(start) < 1000:
        raise InputError(f"{path} is not a TrackVis file; check that it is the right file.")
    has_matrix = any(start[500:504]) and b"\1" not in start[992:996]
    if not has_matrix and grid is None:
        raise NeedsReference(
            f"{path} has no voxel-to-world matrix; name the image that it was made on (--scan), "
            "or open that image first."
        )
    file = TrkFile.load(str(path))
    found, header = file.tractogram, file.header
    stated = int.from_bytes(start[988:992], "little" if header["endianness"] == "<" else "big")
    if stated > len(found):
        raise InputError(
            f"{path} is truncated: {len(found)} of {stated} streamlines; copy it again."
        )
    if has_matrix:
        grid = Grid(as_shape(np.maximum(header["dimensions"], 1)), header["voxel_to_rasmm"])
    else:
        assert grid is not None
        found.apply_affine(_to_reference(path, header, grid))
        notes.append("The file has no matrix, so it is placed by the reference image.")
    own, along = dict(found.data_per_streamline), dict(found.data_per_point)
    return _assemble(found.streamlines, grid, own, along, notes)


def _to_reference(path: Path, header: dict, grid: Grid) -> np.ndarray:
    """From where nibabel puts the points of a .trk with no matrix to where ``grid`` has them."""
    from nibabel.orientations import aff2axcodes
    from nibabel.streamlines.trk import get_affine_trackvis_to_rasmm

    def along_ras(codes: str, values: Any) -> list[float]:
        return [
            next(v for c, v in zip(codes, values, strict=True) if c in pair)
            for pair in ("LR", "PA", "IS")
        ]

    order, stored = header["voxel_order"].decode().upper(), "".join(aff2axcodes(grid.affine))
    own = along_ras(order, header["dimensions"]) + along_ras(order, header["voxel_sizes"])
    if not np.allclose(
        own, along_ras(stored, grid.shape) + along_ras(stored, grid.voxel_size), 0.01
    ):
        size = " x ".join(map(str, header["dimensions"]))
        raise NeedsReference(
            f"{path} has no voxel-to-world matrix, and its {size} voxels are not those of the "
            "reference; give the image that it was made on."
        )
    # TrackVis counts mm from a corner, along the axes that its voxel order names.
    to_voxel = np.diag([0.0, 0.0, 0.0, 1.0])
    for axis, code in enumerate(stored):
        pair = next(pair for pair in ("LR", "PA", "IS") if code in pair)
        source = next(place for place, other in enumerate(order) if other in pair)
        same = order[source] == code
        to_voxel[axis, source] = (1 if same else -1) / header["voxel_sizes"][source]
        to_voxel[axis, 3] = -0.5 if same else grid.shape[axis] - 0.5
    return grid.affine @ to_voxel @ np.linalg.inv(get_affine_trackvis_to_rasmm(header))


def _read_trx(path: Path) -> Tractogram:
    from trx import trx_file_memmap

    file = trx_file_memmap.load(str(path))
    try:
        own = dict(file.data_per_streamline)
        for name, members in file.groups.items():
            own[name] = np.isin(np.arange(len(file.streamlines)), members)
        grid = Grid(
            as_shape(np.maximum(file.header["DIMENSIONS"], 1)), file.header["VOXEL_TO_RASMM"]
        )
        return _assemble(file.streamlines, grid, own, dict(file.data_per_vertex), [])
    finally:
        file.close()


def _sequence(rows: np.ndarray, tracks: Tractogram) -> Any:
    from nibabel.streamlines import ArraySequence

    lines = ArraySequence()
    lines._data = rows.reshape(len(rows), -1) if len(rows) else rows
    lines._offsets, lines._lengths = tracks.offsets[:-1].copy(), np.diff(tracks.offsets)
    return lines


def _write_tck(path: Path, tracks: Tractogram) -> None:
    """nibabel takes one streamline at a time, and so half as long as the tracking itself."""
    header = f"mrtrix tracks\ncount: {len(tracks)}\ndatatype: Float32LE\nfile: . 128\nEND\n"
    with path.open("wb") as file:
        file.write(header.encode().ljust(128, b"\0"))
        for lines in steps(batches(tracks), f"Writing {path.name}"):
            offsets = tracks.offsets[lines.start : lines.stop + 1]
            points = tracks.points[offsets[0] : offsets[-1]].astype("<f4").ravel()
            file.write(np.insert(points, 3 * (offsets[1:] - offsets[0]).repeat(3), np.nan).data)
        file.write(np.full(3, np.inf, "<f4").data)


def _write_trk(path: Path, tracks: Tractogram) -> None:
    from nibabel import aff2axcodes, streamlines

    assert tracks.grid is not None
    lines = streamlines.Tractogram(_sequence(tracks.points, tracks), affine_to_rasmm=np.eye(4))
    # The format has room for ten short names of each kind.
    for name in [name for name in tracks.per_streamline if _fits_trk(name)][:10]:
        lines.data_per_streamline[name] = tracks.per_streamline[name].astype(np.float32)
    for name in [name for name in tracks.per_point if _fits_trk(name)][:10]:
        lines.data_per_point[name] = _sequence(tracks.per_point[name], tracks)
    header = {
        "voxel_to_rasmm": tracks.grid.affine,
        "dimensions": tracks.grid.shape,
        "voxel_sizes": tracks.grid.voxel_size,
        "voxel_order": "".join(aff2axcodes(tracks.grid.affine)),
    }
    streamlines.TrkFile(lines if len(tracks) else lines[:0], header).save(str(path))


def _fits_trk(name: str) -> bool:
    return name.isascii() and len(name) <= 18


def _write_trx(path: Path, tracks: Tractogram) -> None:
    from trx import trx_file_memmap

    assert tracks.grid is not None
    file = trx_file_memmap.TrxFile()
    file.header = {
        "VOXEL_TO_RASMM": tracks.grid.affine.astype(np.float32),
        "DIMENSIONS": np.array(tracks.grid.shape, np.uint16),
        "NB_VERTICES": len(tracks.points),
        "NB_STREAMLINES": len(tracks),
    }
    file.streamlines = _sequence(tracks.points, tracks)
    file.streamlines._offsets = file.streamlines._offsets.astype(np.uint64)
    for name, values in tracks.per_streamline.items() if len(tracks) else ():
        if values.dtype != bool or values.ndim > 1:
            file.data_per_streamline[name] = values.reshape(len(tracks), -1)
        elif values.any():
            file.groups[name] = np.flatnonzero(values).astype(np.uint32)
    for name, values in tracks.per_point.items() if len(tracks) else ():
        file.data_per_vertex[name] = _sequence(values, tracks)
    lower = path.with_suffix(".trx")
    trx_file_memmap.save(file, str(lower))
    lower.replace(path)
