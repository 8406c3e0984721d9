"""How a result was made: for its sidecar, and as the command that makes it again."""

import os
import shlex
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from napari_dwi._core.options import Options, flags
from napari_dwi._core.scan import Scan, origin_of

from .prepare import ReadOptions


def about(scan: Scan, *options: Options, **more: Any) -> dict[str, Any]:
    chosen = {name: value for one in options for name, value in asdict(one).items()}
    return {
        "inputs": list(origin_of(scan).sources),
        "options": {**origin_of(scan).read_options, **chosen},
        **more,
    }


def command_line(verb: str, scan: Scan, words: Sequence[str], options: Iterable[Options]) -> str:
    """A scan that came from no file is named SCAN."""
    paths = [str(path) for path in origin_of(scan).paths] or ["SCAN"]
    chosen = [
        word
        for one in (ReadOptions(**origin_of(scan).read_options), *options)
        for word in flags(one)
    ]
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join(["napari-dwi", verb, *paths, *words, *chosen])
