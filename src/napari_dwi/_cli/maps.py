"""The maps that a measuring command is asked for: the scan's own by name, and images by file."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_dwi._core.errors import InputError
from napari_dwi._core.groups import unused_name
from napari_dwi._core.lazy import Volume, content_of
from napari_dwi._core.options import Options, note_all_unused, note_unused
from napari_dwi._core.scan import Scan
from napari_dwi._io.places import with_home
from napari_dwi._methods.maps import MapOptions
from napari_dwi._methods.measure.values import map_with_support
from napari_dwi._workspace.prepare import (
    Preparation,
    ReadOptions,
    prepare,
    steps_for_measures,
    unused_steps,
)
from napari_dwi._workspace.provenance import about
from napari_dwi._workspace.scalar_maps import scalar_map, scalar_outputs

from .regions import open_image
from .running import open_scan

IgnoreZeros = Annotated[
    bool, typer.Option("--ignore-zeros", help="A voxel of exactly zero in an image has no value.")
]
MapNames = Annotated[
    str | None,
    typer.Option(metavar="NAME,FILE", help="Maps of the scan by name, and 3D images by file."),
]
OptionalScan = Annotated[
    Path | None, typer.Option(metavar="SCAN", help="The scan whose maps are named, or a reference.")
]


@dataclass(frozen=True)
class MapReader:
    """A prepared scan if there is one, and the options of its maps."""

    scan: Scan | None
    options: Options
    ignore_zeros: bool = False

    @classmethod
    def open(
        cls,
        paths: list[Path],
        reading: ReadOptions,
        steps: Preparation,
        options: Options,
        ignore_zeros: bool,
    ) -> "MapReader":
        """For measures along tracks, which respect a chosen mask but not the automatic one."""
        if not paths:
            note_all_unused("there is no --scan", reading, steps, options)
            return cls(None, options, ignore_zeros)
        note_unused(steps, unused_steps(steps))
        opened = open_scan(paths, reading)
        return cls(prepare(opened, steps_for_measures(opened, steps)), options, ignore_zeros)

    def of_scan(self, name: str) -> Volume:
        if self.scan is None:
            raise InputError(f"The map {name} is computed from a scan; name that with --scan.")
        if self.scan.kind == "image" and self.scan.volumes == 1:
            content = content_of(self.scan.data)
            if content is None or content.name != name:
                raise InputError(
                    f"The map {name} is computed from a scan, and {self.scan.name} is one 3D "
                    f"image; give the scan, or name a file in place of {name}."
                )
            return map_with_support(self.scan, name, ignore_zeros=self.ignore_zeros)
        return scalar_map(self.scan, name, self._options_of)

    def read(self, words: list[str]) -> dict[str, Volume]:
        """By the names of their columns. An image has that of its file."""
        maps: dict[str, Volume] = {}
        for word in words:
            if _is_name(word):
                name, volume = word.lower(), self.of_scan(word.lower())
            else:
                image = open_image(word)
                name = image.name
                volume = map_with_support(image, name, ignore_zeros=self.ignore_zeros)
            maps[unused_name(name, maps)] = volume
        return maps

    def about(self, tracks: list[str], steps: Preparation, **more: Any) -> dict[str, Any]:
        """For the sidecar of a result of these tracks."""
        described = more if self.scan is None else about(self.scan, steps, self.options, **more)
        inputs = [*map(os.path.abspath, tracks), *described.get("inputs", ())]
        return {**described, "inputs": inputs, "ignore_zeros": self.ignore_zeros}

    def _options_of(self, kind: type) -> Any:
        return MapOptions(**asdict(self.options)) if kind is MapOptions else kind()


def map_words(text: str | None) -> list[str]:
    """The names and files in ``text``, each once. Anything else is refused now, before the work."""
    if text and os.path.lexists(with_home(text)):
        return [text]
    words = list(dict.fromkeys(word.strip() for word in (text or "").split(",") if word.strip()))
    for word in words:
        if not _is_name(word) and not os.path.lexists(with_home(word)):
            raise InputError(
                f"{word} is neither a file nor a map with one value a voxel; choose from "
                f"{', '.join(scalar_outputs())}."
            )
    return words


def map_files(words: list[str]) -> list[Path]:
    return [with_home(word) for word in words if not _is_name(word)]


def _is_name(word: str) -> bool:
    return word.lower() in scalar_outputs()
