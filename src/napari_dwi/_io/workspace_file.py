"""The container of a saved workspace: a zip file of one JSON document and NumPy arrays.

Nothing in it is ever unpickled or run.
"""

import json
import math
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume, chunk_shape, stream
from napari_dwi._core.progress import report

from .atomic import replacing

WORKSPACE_ENDING = ".dwiws"
_DOCUMENT = "workspace.json"
_MOST_DOCUMENT_BYTES = 2**28
_PIECE_BYTES = 2**24
_BEST_DEFLATE_RATIO = 1032


class ArrayWriter:
    """The arrays of a workspace file that is being written. Each gets a name of its own."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive

    def add_array(self, array: np.ndarray) -> str:
        with self._member(array.dtype) as (name, file):
            npy.write_array(file, np.ascontiguousarray(array), allow_pickle=False)
        return name

    def add_volume(self, volume: Volume) -> str:
        """Stream the voxels as (Z, Y, X) or (Z, Y, X, C), a few slices at a time."""
        x, y, z, *channels = volume.shape
        header = {"descr": volume.dtype.str, "fortran_order": False, "shape": (z, y, x, *channels)}
        with self._member(volume.dtype) as (name, file):
            npy.write_array_header_1_0(file, header)
            for _, (slab,) in stream([volume], "Saving voxels", (x, y, chunk_shape(volume)[2])):
                file.write(slab.swapaxes(0, 2).astype(volume.dtype, copy=False).tobytes())
        return name

    @contextmanager
    def _member(self, dtype: np.dtype) -> Iterator[tuple[str, IO[bytes]]]:
        report("Saving")
        member = zipfile.ZipInfo(f"arrays/{len(self._archive.namelist())}.npy")
        # Labels shrink a hundredfold. Measurements hardly do, and would take far longer.
        member.compress_type = zipfile.ZIP_STORED if dtype.kind == "f" else zipfile.ZIP_DEFLATED
        with self._archive.open(member, "w", force_zip64=True) as file:
            yield member.filename, file


def write_workspace_file(
    path: Path,
    describe: Callable[[ArrayWriter], Mapping[str, Any]],
    *,
    overwrite: bool,
    inputs: Iterable[Path],
) -> None:
    """Write the document that ``describe`` gives, and the arrays that it adds: all or nothing."""
    if path.suffix.lower() != WORKSPACE_ENDING:
        raise InputError(f"{path} is no name for a workspace; let it end in {WORKSPACE_ENDING}.")
    with (
        replacing(path, overwrite=overwrite, inputs=inputs) as (draft,),
        zipfile.ZipFile(draft, "w") as archive,
    ):
        document = json.dumps(describe(ArrayWriter(archive)), indent=1, default=_as_json)
        archive.writestr(_DOCUMENT, document, zipfile.ZIP_DEFLATED)


def _as_json(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


class WorkspaceFile:
    """An open workspace file."""

    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self.path, self._archive = path, archive

    def document(self) -> Any:
        if _DOCUMENT not in self._archive.namelist():
            raise _not_a_workspace(self.path)
        with self._reading(_DOCUMENT) as (file, _):
            return json.loads(file.read(_MOST_DOCUMENT_BYTES))

    def array(self, name: str) -> np.ndarray:
        with self._reading(name) as (file, size):
            version = npy.read_magic(file)
            read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
            shape, is_fortran, dtype = read(file)
            if dtype.hasobject or is_fortran:
                raise ValueError("it is not a plain array")
            if math.prod(shape) * dtype.itemsize != size - file.tell():
                raise ValueError("it is not as long as it says")
            content = bytearray()
            while piece := file.read(_PIECE_BYTES):
                content += piece
                report(f"Reading {self.path.name}", len(content), size)
            return np.frombuffer(content, dtype).reshape(shape)

    def voxels(self, name: str) -> np.ndarray:
        """What `ArrayWriter.add_volume` was given, as (X, Y, Z) or (X, Y, Z, C)."""
        values = self.array(name)
        if values.ndim not in (3, 4) or values.dtype.kind not in "biuf":
            raise self.damaged(f"{name} holds no voxels")
        return values.swapaxes(0, 2)

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path} is damaged ({cause:.200}); open another copy of it.")

    @contextmanager
    def _reading(self, name: str) -> Iterator[tuple[IO[bytes], int]]:
        if name not in self._archive.namelist():
            raise self.damaged(f"{name} is missing")
        member = self._archive.getinfo(name)
        if member.file_size > _BEST_DEFLATE_RATIO * self.path.stat().st_size:
            raise self.damaged(f"{name} claims an impossible size")
        # zipfile says by the last two that a member's flags name a cipher or an unknown method.
        faults = zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError
        try:
            with self._archive.open(member) as file:
                yield file, member.file_size
        except (*faults, NotImplementedError, RuntimeError) as error:
            raise self.damaged(f"{name}: {error}") from None


@contextmanager
def open_workspace_file(path: Path) -> Iterator[WorkspaceFile]:
    if not path.is_file():
        raise InputError(f"{path} is not a file; check the name of the workspace.")
    try:
        archive = zipfile.ZipFile(path)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise _not_a_workspace(path) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check it.") from None
    with archive:
        yield WorkspaceFile(path, archive)


def _not_a_workspace(path: Path) -> InputError:
    return InputError(f"{path} is not a workspace, or is cut short; open another copy of it.")
