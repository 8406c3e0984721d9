"""The front door for reading: any file or folder to a scan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.lazy import channel_count
from napari_dwi._core.scan import Scan, origin_of, with_origin

from .choose import choose
from .dicom import read_dicom
from .dicom_headers import is_dicom
from .find_gradients import find_gradients
from .find_scans import holds_dicom, scans_in
from .formats import reader_for
from .join import join
from .repair import interpret
from .result import ReadResult, reading, stem
from .spelling import full_path
from .tensor_files import ORDERS, from_convention, infer_order

Name = str | PathLike[str]


@dataclass(frozen=True)
class _Options:
    bval: Path | None
    bvec: Path | None
    grad: Path | None
    series: str | None
    b0_threshold: float | None
    tensor_order: str | None


def read_scan(
    path: Name | Sequence[Name],
    *,
    bval: Name | None = None,
    bvec: Name | None = None,
    grad: Name | None = None,
    series: str | int | None = None,
    b0_threshold: float | None = None,
    tensor_order: str | None = None,
) -> Scan:
    """Open a DWI, a tensor volume or a plain image, lazily.

    ``path`` is a file or a folder; several are joined into one scan. The gradient table is looked
    for in and beside the file, unless ``bval`` and ``bvec`` (FSL) or ``grad`` (MRtrix) name it.
    ``series`` chooses among the scans of a folder, and "all" joins them. ``tensor_order`` ("fsl",
    "mrtrix" or "ants") says how six volumes form a tensor.

    Raises `InputError`, naming the file, the cause and the remedy.
    """
    paths = [full_path(one) for one in ([path] if isinstance(path, str | PathLike) else path)]
    if tensor_order is not None:
        require_choice("tensor order", tensor_order, ORDERS)
    values, vectors, rows = (
        full_path(file, "table") if file else None for file in (bval, bvec, grad)
    )
    chosen = None if series is None else str(series)
    options = _Options(values, vectors, rows, chosen, b0_threshold, tensor_order)
    if not paths:
        raise InputError("No file was named; give a scan.")
    scan = _read_all(paths, options)
    given = {name: value for name, value in vars(options).items() if value is not None}
    return with_origin(
        scan, paths=tuple(paths), read_options={**given, **origin_of(scan).read_options}
    )


def _read_all(paths: list[Path], options: _Options) -> Scan:
    if len(paths) == 1:
        with reading(paths[0]):
            return _read(paths[0], options)
    if options.bval or options.bvec or options.grad:
        raise InputError(
            f"One table cannot serve {len(paths)} files; put each file's table beside it."
        )
    scans = [_read_all([path], options) for path in paths]
    origins = [origin_of(scan) for scan in scans]
    return with_origin(
        join(scans),
        sources=tuple(name for origin in origins for name in origin.sources),
        files=tuple(dict.fromkeys(file for origin in origins for file in origin.files)),
    )


def _read(path: Path, options: _Options) -> Scan:
    path.stat()
    if (reader := reader_for(path)) is not None:
        return _complete(path, reader(path), options)
    if path.is_dir() and (files := scans_in(path)):
        named = {file.relative_to(path).as_posix(): file for file in files}
        labels = dict.fromkeys(named, "") | ({"all": "joined"} if _joinable(files) else {})
        key = choose(path, labels, options.series)
        scan = _read_all(files if key == "all" else [named[key]], replace(options, series=None))
        return with_origin(scan, read_options={"series": key} if len(files) > 1 else {})
    if holds_dicom(path) if path.is_dir() else is_dicom(path):
        dicom = read_dicom(path, options.series)
        scans = [_complete(path, result, options) for result, _ in dicom.parts]
        scan = scans[0] if len(scans) == 1 else join(scans)
        scan = replace(scan, notes=(*scan.notes, *dicom.notes))
        return with_origin(scan, read_options={"series": dicom.key})
    raise InputError(
        f"{path} is not a scan that can be read; give NIfTI, MRtrix, NRRD, PAR/REC, DICOM or "
        "OME-Zarr, or a folder that holds one."
    )


def _joinable(files: list[Path]) -> bool:
    return len(files) > 1 and len({(file.parent, file.suffix) for file in files}) == 1


def _complete(path: Path, result: ReadResult, options: _Options) -> Scan:
    """Decide what the voxels are, and give a DWI its gradients."""
    data, notes = result.data, result.notes
    scan = with_origin(
        Scan(data, name=result.name), sources=(result.label or str(path.absolute()),)
    )
    convention = options.tensor_order or result.tensor
    table = None
    if options.bval or options.bvec or options.grad:
        table = find_gradients(path, result, options.bval, options.bvec, options.grad)
    elif channel_count(data) and not convention:
        table = (
            result.embedded() if result.embedded else find_gradients(path, result, None, None, None)
        )

    if table is not None:
        threshold = result.b0_threshold if options.b0_threshold is None else options.b0_threshold
        gradients, derived = interpret(table, data, threshold, notes)
        scan = scan.with_gradients(gradients).without_volumes(derived)
        scan = with_origin(scan, stored_gradients=gradients if derived else None)
    elif result.tensor is True:
        scan = replace(scan, is_tensor=True)
    elif convention or (channel_count(data) == 6 and (convention := infer_order(data) or False)):
        if channel_count(data) != 6:
            raise InputError(f"{path} is no tensor, which has six volumes; give no tensor order.")
        if options.tensor_order is None:
            notes.append(
                f"Taken as a tensor in the {convention} convention; --tensor-order overrides this."
            )
        scan = replace(scan, data=from_convention(data, str(convention), notes), is_tensor=True)
    elif channel_count(data):
        notes.append("No gradient table was found, so this is open as a plain image.")
    files = [] if result.label else [path]
    files += [full_path(file) for file in result.other_files]
    if result.sidecars and (sidecar := path.with_name(f"{stem(path)}.json")).is_file():
        files.append(sidecar)
    scan = with_origin(scan, files=tuple(dict.fromkeys(files)))
    return replace(scan, notes=tuple(dict.fromkeys(notes)))
