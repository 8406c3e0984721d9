"""Find the files that a scan, a lazy volume or a set of tracks is read from."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from types import MethodType

import numpy as np

from napari_dwi._core.tractogram import Tractogram, file_of


def source_files(*items: object) -> list[Path]:
    """Every path in the recipes of these scans, volumes, tracks and regions, or lists of them.

    A lazy volume holds its sources, and so do they, down to the readers, which hold their paths.
    Looking through all attributes finds these for any kind of volume.
    """
    found: dict[Path, None] = {}
    # The objects are kept, so that none of their ids is used again meanwhile.
    seen: dict[int, object] = {}
    waiting = list(items)
    while waiting:
        item = waiting.pop()
        if isinstance(item, Path):
            found[item] = None
        elif id(item) not in seen:
            seen[id(item)] = item
            waiting.extend(_parts(item))
    return list(found)


def _parts(item: object) -> Iterable[object]:
    if isinstance(item, list | tuple | set | frozenset):
        return item
    if isinstance(item, Tractogram):
        # Looking through its values would make each of its groups a dense array.
        return [file_of(item)]
    if isinstance(item, Mapping):
        return list(item.values())
    if isinstance(item, partial):
        return item.func, item.args, item.keywords
    if isinstance(item, MethodType):
        return [item.__self__]
    if isinstance(item, np.memmap) and item.filename:
        return [Path(item.filename)]
    package = type(item).__module__.partition(".")[0]
    if package == "nibabel" and isinstance(name := getattr(item, "file_like", None), str):
        return [Path(name)]
    if package == "napari_dwi":
        return list(getattr(item, "__dict__", {}).values())
    return ()
