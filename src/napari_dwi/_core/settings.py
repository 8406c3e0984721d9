"""What users may set through the environment."""

import math
import os
from pathlib import Path

from .errors import InputError


def memory_budget() -> int:
    """Bytes of computed slices to keep in memory."""
    return _gigabytes("NAPARI_DWI_MEMORY_GB", 1)


def disk_budget() -> int:
    """Bytes of decompressed scans to keep on disk."""
    return _gigabytes("NAPARI_DWI_CACHE_GB", 20)


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("NAPARI_DWI_CACHE") or user_cache_path("napari-dwi"))


def _gigabytes(variable: str, default: float) -> int:
    text = os.environ.get(variable) or str(default)
    try:
        if 0 < float(text) < math.inf:
            return int(float(text) * 2**30)
    except ValueError:
        pass
    raise InputError(f"{variable} is {text!r}; set it to a positive number, or unset it.")
