"""Whether a scan still is what its files hold, so that their names can stand for its voxels."""

from pathlib import Path

from napari_dwi._core.scan import Scan, origin_of, with_origin


def marked_as_read(scan: Scan) -> Scan:
    """``scan``, remembering its present voxels and the state of its files."""
    return with_origin(scan, data=scan.data, stamps=_stamps(scan))


def is_as_read(scan: Scan) -> bool:
    """False for a scan from memory, and for one that has been denoised or has lost volumes."""
    return origin_of(scan).data is scan.data


def has_changed_files(scan: Scan) -> bool:
    return _stamps(scan) != origin_of(scan).stamps


def _stamps(scan: Scan) -> tuple[tuple[int, int] | None, ...]:
    return tuple(_stamp(file) for file in origin_of(scan).files)


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    # A folder's own time changes with every file that is put into it, such as a workspace.
    return (0, 0) if file.is_dir() else (status.st_size, status.st_mtime_ns)
