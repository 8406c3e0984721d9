"""Refuse outputs that would harm something, before any work is done.

Overwriting allows only this: to replace a file that the user named, and the sidecar and gradient
table that are that file's own.
"""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from napari_dwi._core.errors import InputError
from napari_dwi._core.scan import Scan

from .companions import (
    describes,
    fsl_names,
    images_with_sidecar,
    images_with_table,
    is_same_entry,
    sidecar_names,
    tables_named_after,
)
from .find_gradients import has_table
from .places import is_file, real_place, try_writing, unwritable
from .result import stem
from .sources import source_files as source_files
from .spelling import identity, real_path
from .zarr import is_our_store, strangers_in

_NIFTI_ENDINGS = (".nii", ".nii.gz")
# The folders below one that is given as a scan in which its DWIs are looked for: BIDS's and HCP's.
_SEARCHED = re.compile(r"dwi|(sub|ses)-.+|diffusion.*|t1w", re.IGNORECASE)
_FORCE = "choose another name, or replace it with --force (overwrite=True in Python)"

# The inputs, by their `identity`.
_Inputs = dict[object, Path]


@dataclass(frozen=True)
class _Target:
    """A file to be written, and the output that the user named and that it comes with."""

    path: Path
    output: Path

    @property
    def place(self) -> Path:
        return real_place(self.path)

    @property
    def is_companion(self) -> bool:
        return self.path != self.output

    def refuse(self, cause: str, remedy: str = "choose another name") -> NoReturn:
        subject = str(self.output)
        if self.is_companion:
            subject += f" cannot be written: it comes with {self.path.name}, which"
        raise InputError(f"{subject} {cause}; {remedy}.")


def check_outputs(files: Sequence[Path], *, inputs: Iterable[Path] = (), overwrite: bool) -> None:
    """Raise `InputError` unless all of ``files`` can be written without harm.

    ``files`` includes the sidecars and tables, each before the output that it comes with.
    ``inputs`` are the files and folders that the results are made from.
    """
    targets = _targets(with_distinct_sidecars(files))
    # The user's own names come first, so that an error speaks of those if it can.
    targets.sort(key=lambda target: target.is_companion)
    read = {identity(path): path for path in inputs}
    _refuse_collisions(targets)
    written = [target.place for target in targets]
    for target in targets:
        try:
            _protect_inputs(target, read)
            _protect_folders(target, read)
            _protect_sidecars(target)
            _protect_tables(target, read)
            _refuse_stale_tables(target, written, read)
            try_writing(target.place)
        except OSError as error:
            raise unwritable(target.output, error) from None
    for target in targets:
        if not overwrite and os.path.lexists(target.place):
            target.refuse("exists already", _FORCE)


def check_place_of_dwi(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a new DWI where it would be found instead of, or beside, a folder's own scan."""
    read = {identity(one): one for one in inputs}
    for folder in real_place(path).parents:
        if (source := read.get(identity(folder))) is not None:
            raise InputError(
                f"{path} would change which scan is read from the input folder {source}; "
                "write it to another folder."
            )
        if not _SEARCHED.fullmatch(folder.name):
            return


def scan_files(scan: Scan) -> list[Path]:
    """The files and folders that ``scan`` and its mask are read from."""
    return source_files(scan)


def with_distinct_sidecars(files: Sequence[Path]) -> list[Path]:
    """``files``; but of two outputs that want one ``name.json``, the later gets the longer name."""
    owners: dict[str, Path] = {}
    distinct = []
    for target in _targets(files):
        short, long = sidecar_names(target.output)
        is_short_sidecar = target.is_companion and target.path == short
        if is_short_sidecar and owners.setdefault(_key(short), target.output) != target.output:
            distinct.append(long)
        else:
            distinct.append(target.path)
    return distinct


def outdated_tables(files: Sequence[Path]) -> list[Path]:
    """The tables of the DWIs that ``files`` replace with images that have none."""
    places = [real_place(file) for file in files]
    images = [place for place in places if _is_nifti(place)]
    tables = [table for image in images for table in _own_tables(image)]
    return [table for table in tables if table not in places and os.path.lexists(table)]


def _targets(files: Sequence[Path]) -> list[_Target]:
    targets: list[_Target] = []
    output = None
    for file in reversed(files):
        if output is None or not _comes_with(file, output):
            output = file
        targets.append(_Target(file, output))
    return targets[::-1]


def _comes_with(file: Path, output: Path) -> bool:
    return file in sidecar_names(output) or (_is_nifti(output) and file in _own_tables(output))


def _own_tables(image: Path) -> list[Path]:
    return fsl_names(image.parent / stem(image))


def _is_nifti(path: Path) -> bool:
    return path.name.lower().endswith(_NIFTI_ENDINGS)


def _key(path: Path) -> str:
    """Names that differ only in letter case are one name on macOS and Windows."""
    return str(real_place(path)).casefold()


def _refuse_collisions(targets: Sequence[_Target]) -> None:
    taken: dict[str, _Target] = {}
    for target in targets:
        first = taken.setdefault(_key(target.path), target)
        if first is not target:
            first.refuse("is the name of two of the files to write", "give each a name of its own")
    for target in targets:
        for folder in target.place.parents:
            if (other := taken.get(str(folder).casefold())) is not None:
                target.refuse(f"lies inside the output {other.path}", "choose another folder")


def _protect_inputs(target: _Target, read: _Inputs) -> None:
    known = identity(target.place)
    if known in read and not target.place.is_dir():
        target.refuse(f"is the input {read[known]}, and inputs are never replaced")


def _protect_folders(target: _Target, read: _Inputs) -> None:
    """Only a Zarr store that we wrote may be replaced whole, and none may be written into."""
    place = target.place
    for folder in place.parents:
        if _is_store(folder):
            target.refuse(f"lies inside the data set {folder}", "choose another folder")
    if not place.is_dir():
        if place.exists() and not place.is_file():
            target.refuse("is a pipe or a device", "give the name of a file")
        return
    if place.suffix.lower() != ".zarr":
        target.refuse("is a folder", "give the name of a file")
    for source in read.values():
        real = real_path(source)
        if identity(place) in map(identity, (real, *real.parents)):
            target.refuse(f"is or holds the input {source}, and inputs are never replaced")
    if not is_our_store(place):
        target.refuse("is a folder that napari-dwi did not write, and is never replaced")
    if strangers := strangers_in(place):
        target.refuse(
            f"holds {strangers[0].name}, which napari-dwi did not put there",
            "move that away, or choose another name",
        )


def _is_store(folder: Path) -> bool:
    marks = ["zarr.json", ".zgroup", ".zarray"]
    if folder.suffix.lower() == ".trx":
        marks.append("header.json")
    return any(is_file(folder / mark) for mark in marks)


def _protect_sidecars(target: _Target) -> None:
    place, output = target.place, real_place(target.output)
    if place.suffix.lower() != ".json" or (target.is_companion and describes(place, output)):
        return
    if os.path.lexists(place):
        target.refuse("exists and describes another file")
    for image in images_with_sidecar(place):
        if not is_same_entry(image, output):
            target.refuse(f"would be taken for the sidecar of {image.name}")


def _protect_tables(target: _Target, read: _Inputs) -> None:
    place, output = target.place, real_place(target.output)
    exists = os.path.lexists(place)
    for image in images_with_table(place):
        if is_same_entry(image, output):
            continue
        # The user may name a table for a scan that is being checked and has none beside it.
        if not target.is_companion and identity(image) in read and not has_table(image):
            continue
        verb = "belongs to" if exists else "would be taken for"
        target.refuse(f"{verb} the gradient table of {image.name}")
    if exists and target.is_companion and place.suffix != ".json" and not _was_written(output):
        target.refuse("exists and may belong to another scan", "move it, or choose another name")


def _refuse_stale_tables(target: _Target, written: Sequence[Path], read: _Inputs) -> None:
    """An image must not be read with a table that was not made for it."""
    image = target.place
    if not _is_nifti(image):
        return
    for table in tables_named_after(image):
        if any(is_same_entry(table, place) for place in written):
            continue
        others = [other for other in images_with_table(table) if not is_same_entry(other, image)]
        is_own = table in _own_tables(image) and _was_written(image) and not others
        if not is_own or identity(table) in read:
            owner = f" of {others[0].name}" if others else ""
            target.refuse(f"would be read with the gradient table {table.name}{owner}")


def _was_written(image: Path) -> bool:
    """Whether there is an image at this place, or our sidecar says that there was."""
    sidecars = sidecar_names(image)
    return os.path.lexists(image) or any(describes(sidecar, image) for sidecar in sidecars)
