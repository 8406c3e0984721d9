"""Which image or track file a sidecar or a gradient table belongs to.

Names are compared without regard to letter case, as the readers and some file systems do.
"""

import json
import os
import re
from pathlib import Path

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import channel_count

from .formats import reader_for
from .places import is_file
from .result import reading, stem
from .tables import TABLE_NAMES

SOFTWARE = "napari-dwi"

_TABLE = f"({'|'.join(TABLE_NAMES.values())})"
_BIDS_TABLE = r"([a-z]+-[^_]+_)*dwi\.bv(al|ec)"
# Where the images lie that may inherit a BIDS table, seen from its folder.
_BIDS_FOLDERS = (".", "dwi", "ses-*/dwi", "sub-*/dwi", "sub-*/ses-*/dwi")


def sidecar_names(path: Path) -> tuple[Path, Path]:
    """``name.json``, and ``name.ending.json`` for when that belongs to another file."""
    return path.parent / f"{stem(path)}.json", path.parent / f"{path.name}.json"


def fsl_names(prefix: Path) -> list[Path]:
    """``prefix.bval`` and ``prefix.bvec``."""
    return [Path(f"{prefix}.bval"), Path(f"{prefix}.bvec")]


def describes(sidecar: Path, path: Path) -> bool:
    """Whether ``sidecar`` is one that we wrote for the file at ``path``."""
    try:
        content = json.loads(sidecar.read_bytes()) if sidecar.is_file() else None
    except (OSError, ValueError, RecursionError):
        return False
    if not isinstance(content, dict) or content.get("software") != SOFTWARE:
        return False
    name = content.get("file")
    return isinstance(name, str) and is_same_entry(path.parent / name, path)


def is_same_entry(first: Path, second: Path) -> bool:
    """Whether two paths are one name, on a file system that may ignore letter case."""
    if first == second:
        return True
    if str(first).casefold() != str(second).casefold():
        return False
    try:
        return os.path.samestat(first.lstat(), second.lstat())
    except OSError:
        return False


def images_with_sidecar(sidecar: Path) -> list[Path]:
    """The images that programs take ``sidecar`` to describe, whether or not it exists."""
    name = sidecar.name.casefold()
    if not name.endswith(".json"):
        return []
    neighbours = _entries(sidecar.parent)
    return [
        file for file in neighbours if f"{stem(file)}.json".casefold() == name and _is_image(file)
    ]


def tables_named_after(image: Path) -> list[Path]:
    """The gradient files that lie beside ``image`` and bear its name."""
    pattern = _own_table_pattern(image)
    return [file for file in _entries(image.parent) if pattern.fullmatch(file.name)]


def images_with_table(table: Path) -> list[Path]:
    """The images that would be read with ``table``, whether or not it exists."""
    if re.fullmatch(_TABLE, table.name, re.IGNORECASE):
        # A bare "bvals", as the HCP has it, serves every series that has no table of its own.
        images = filter(_is_image, _entries(table.parent))
        without = [image for image in images if not tables_named_after(image)]
        return [image for image in without if _takes_table(image, series_only=True)]
    if not re.fullmatch(rf".+[._-]{_TABLE}", table.name, re.IGNORECASE | re.DOTALL):
        return []
    name = table.name.casefold()
    similar = [file for file in _entries(table.parent) if name.startswith(stem(file).casefold())]
    named = [file for file in similar if _own_table_pattern(file).fullmatch(table.name)]
    return [file for file in [*named, *_heirs(table)] if _is_image(file) and _takes_table(file)]


def _heirs(table: Path) -> list[Path]:
    """BIDS: the files that have all of the entities in a table's name, and no table themselves."""
    if not re.fullmatch(_BIDS_TABLE, table.name.lower()):
        return []
    entities = set(table.stem.lower().split("_"))
    files = [
        file for place in _BIDS_FOLDERS for file in table.parent.glob(f"{place}/*_[dD][wW][iI].*")
    ]
    fitting = [file for file in files if entities <= set(stem(file).lower().split("_"))]
    return [file for file in fitting if _is_image(file) and not tables_named_after(file)]


def _own_table_pattern(image: Path) -> re.Pattern[str]:
    names = f"{re.escape(stem(image))}|{re.escape(image.name)}"
    return re.compile(rf"({names})[._-]{_TABLE}", re.IGNORECASE)


def _takes_table(image: Path, *, series_only: bool = False) -> bool:
    """False for an image that holds its own gradients. In doubt, true."""
    reader = reader_for(image)
    if reader is None or not is_file(image):
        return True
    try:
        with reading(image):
            result = reader(image)
    except InputError:
        return True
    if series_only and not channel_count(result.data):
        return False
    return result.embedded is None


def _is_image(path: Path) -> bool:
    """Zarr folders do not count: they hold their gradients and their description themselves."""
    try:
        return not path.is_dir() and reader_for(path) is not None
    except OSError:
        return False


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []
