"""Files that describe an image: those named after it, and those that BIDS lets it inherit."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .companions import describes, sidecar_names
from .result import MOST_TEXT_BYTES, stem
from .spelling import real_path

_BIDS_NAME = re.compile(r"([a-z]+-[^_]+_)+dwi", re.IGNORECASE)
_BIDS_FOLDER = re.compile(r"dwi|(sub|ses)-.+", re.IGNORECASE)
# The folders of the image, its session, its subject and its data set.
_BIDS_LEVELS = 4


def spellings(path: Path) -> list[Path]:
    """``path``, and where it leads if there are links on the way. Sidecars may lie by either."""
    return list(dict.fromkeys([path, real_path(path)]))


def entries(folder: Path, pattern: str) -> list[Path]:
    """The files whose names match, in any case. A broken link counts, so that it is reported."""
    wanted = re.compile(pattern, re.IGNORECASE)
    try:
        found = [entry for entry in folder.iterdir() if wanted.fullmatch(entry.name)]
    except FileNotFoundError:  # the far end of a broken link
        return []
    return sorted(entry for entry in found if not entry.is_dir())


def inherited(path: Path, endings: tuple[str, ...]) -> Iterator[dict[str, list[Path]]]:
    """For each BIDS level upwards, the closest files that have no entity that the image lacks."""
    if not _BIDS_NAME.fullmatch(stem(path)):
        return
    entities = set(stem(path).lower().split("_"))
    for folder in path.parents[:_BIDS_LEVELS]:
        try:
            files = list(folder.iterdir())
        except (PermissionError, FileNotFoundError):
            return
        yield {ending: _closest(files, ending, entities) for ending in endings}
        if not _BIDS_FOLDER.fullmatch(folder.name) or folder / "dataset_description.json" in files:
            return


def read_sidecars(path: Path, notes: list[str]) -> tuple[dict[str, Any], list[Path]]:
    """The fields of an image's JSON sidecars, of which the nearest prevails, and those files."""
    files = []
    for image in spellings(path):
        short, long = sidecar_names(image)
        # We write the long name when the short one describes another file.
        own = [long] if describes(long, image) else [short, short.with_suffix(".JSON")]
        files += [file for file in own if file.is_symlink() or file.exists()][:1]
        files += [file for level in inherited(image, ("json",)) for file in level["json"]]
        if files:
            break
    files = list(dict.fromkeys(files))
    fields: dict[str, Any] = {}
    for file in reversed(files):
        content = read_json(file)
        if content is None:
            notes.append(f"{file.name} cannot be read as a JSON sidecar, and is ignored.")
        fields |= content or {}
    return fields, [file for file in files if file.is_file()]


def read_json(file: Path) -> dict[str, Any] | None:
    """The fields of a JSON file; None if it has none or cannot be read."""
    try:
        if not file.is_file() or file.stat().st_size > MOST_TEXT_BYTES:
            return None
        content = file.read_bytes()
        # dcm2niix passes on the scanner's control characters and Latin-1 letters.
        fields = json.loads(content.decode(json.detect_encoding(content), "replace"), strict=False)
    except (OSError, ValueError, RecursionError):
        return None
    return fields if isinstance(fields, dict) else None


def _closest(files: list[Path], ending: str, entities: set[str]) -> list[Path]:
    fitting = {}
    for file in files:
        if file.name.lower().endswith(f"dwi.{ending}"):
            own = set(file.stem.lower().split("_"))
            if own <= entities:
                fitting[file] = len(own)
    return sorted(file for file in fitting if fitting[file] == max(fitting.values()))
