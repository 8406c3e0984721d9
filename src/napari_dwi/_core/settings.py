"""What users may set through the environment."""

import math
import os
import sys
from pathlib import Path

from .errors import InputError

GIGABYTE = 2**30


def memory_budget() -> int:
    """Bytes of computed slices to keep in memory."""
    return _gigabytes("NAPARI_DWI_MEMORY_GB", 1)


def disk_budget() -> int:
    """Bytes of decompressed scans to keep on disk."""
    return _gigabytes("NAPARI_DWI_CACHE_GB", 20)


def cache_folder() -> Path:
    """Where decompressed scans are kept. It may not exist yet."""
    from platformdirs import user_cache_path

    chosen = os.environ.get("NAPARI_DWI_CACHE")
    if not chosen:
        return user_cache_path("napari-dwi")
    # No shell has replaced the "~" in a value from a container's or a service's settings.
    return Path(os.path.expanduser(chosen))  # noqa: PTH111 (Path's own raises for an unknown user)


def _gigabytes(variable: str, default: float) -> int:
    """The bytes that ``variable`` gives in GB."""
    text = os.environ.get(variable) or str(default)
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = math.nan
    if not 0 < gigabytes < math.inf:
        raise InputError(f"{variable} is {text!r}; set it to a positive number, or unset it.")
    return int(min(gigabytes * GIGABYTE, sys.maxsize))
