"""Write files whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from napari_dwi._core.errors import InputError

from .protect import check_outputs


def refuse_existing(paths: Sequence[Path]) -> None:
    for path in paths:
        if path.exists():
            raise InputError(
                f"{path} exists already; choose another name, or replace it with --force "
                "(overwrite=True in Python)."
            )


@contextmanager
def replacing(*paths: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[list[Path]]:
    """Yield a temporary name for each path, with the same ending; move all in place on success.

    The temporary names lie in a hidden folder beside the target, so that what a killed process
    leaves behind does not look finished.
    """
    check_outputs(paths, inputs=inputs, overwrite=overwrite)
    for path in paths:
        if path.is_dir() and not (path / "zarr.json").exists():
            raise InputError(f"{path} is a folder; give the name of a file.")
    tag = uuid.uuid4().hex[:8]
    folders = {path.parent: path.parent / f".unfinished-{tag}" for path in paths}
    try:
        for folder in folders.values():
            folder.mkdir(parents=True, exist_ok=True)
        drafts = [folders[path.parent] / path.name for path in paths]
        yield drafts
        for draft, path in zip(drafts, paths, strict=True):
            if path.exists() and (path.is_dir() or draft.is_dir()):
                path.rename(draft.with_name(f"{draft.name}.replaced"))
            draft.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"{paths[0]} cannot be written ({cause}); choose a writable folder with free space."
        ) from error
    finally:
        for folder in folders.values():
            shutil.rmtree(folder, ignore_errors=True)
