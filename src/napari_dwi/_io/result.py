"""What a format's reader hands back, and the checks that all of them share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.lazy import Volume

MOST_TEXT_BYTES = 8 * 2**20
MOST_VOLUMES = 20_000
MOST_VOXELS_ALONG = 32_767

NO_ORIENTATION = "The file states no orientation, so left and right are unknown."


@dataclass(frozen=True)
class Table:
    """Gradients as a file states them, with the vectors turned into RAS but not normalised."""

    bvals: np.ndarray
    vectors: np.ndarray
    source: str


@dataclass
class ReadResult:
    data: Volume
    name: str
    notes: list[str] = field(default_factory=list)
    # Gives the table that the file itself holds. Not called if the user names another.
    embedded: Callable[[], Table] | None = None
    b0_threshold: float | None = None
    # True if ``data`` is a tensor in RAS already; or the file's convention, if it states one.
    tensor: bool | str = False
    # Whether a table may lie beside the file.
    sidecars: bool = True
    # What to call the source in sidecars, if its path may hold a patient's name.
    label: str | None = None
    # The files that were read besides the one named: a pair's other half, detached data.
    other_files: list[Path] = field(default_factory=list)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file makes a parser raise into our own error, with its name."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        if path.name not in str(error):
            error.args = (f"{path}: {error}",)
        raise
    except OSError as error:
        other = error.filename is not None and Path(error.filename).name != path.name
        name = f"{path} needs {error.filename}, which" if other else path
        raise InputError(
            f"{name} cannot be read ({error.strerror or error}); "
            "check the name, and that the file is complete and readable."
        ) from error
    except (ValueError, LookupError, ArithmeticError, EOFError, TypeError) as error:
        raise damaged(path, f"{type(error).__name__}: {str(error)[:100]}") from error


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} has a damaged header ({cause}); export the scan again.")


def checked_grid(path: Path, shape: Sequence[int], volumes: int, affine: np.ndarray) -> Grid:
    claimed = " x ".join(str(size) for size in (*shape, volumes))
    if min(*shape, volumes) < 1 or max(shape) > MOST_VOXELS_ALONG or volumes > MOST_VOLUMES:
        raise InputError(
            f"{path} claims a size of {claimed}, but sides run from 1 to {MOST_VOXELS_ALONG:,} "
            f"voxels and volumes to {MOST_VOLUMES:,}; check the header."
        )
    return Grid(as_shape(shape), affine)


def others(path: Path, files: Sequence[Path]) -> list[Path]:
    """The absolute paths of ``files``, each once, without ``path`` itself."""
    distinct = dict.fromkeys(file.absolute() for file in files)
    return [file for file in distinct if file != path.absolute()]


def sibling(path: Path, ending: str) -> Path:
    """The other half of a pair of files."""
    names = [f"{stem(path)}.{case}{gz}" for case in (ending, ending.upper()) for gz in ("", ".gz")]
    files = [path.with_name(name) for name in names]
    return next((file for file in files if file.exists()), files[path.suffix.isupper() * 2])


def stem(path: Path) -> str:
    """The file's name without the ending of its format."""
    name = path.name[:-3] if path.name.lower().endswith(".gz") else path.name
    name = name.rpartition(".")[0] or name
    return name.removesuffix(".ome")
