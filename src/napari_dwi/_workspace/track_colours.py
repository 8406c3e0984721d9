"""What a bundle can be coloured by, and the key under which the choice is kept.

The key is None for direction, "#rrggbb" for one colour, "groups", the name of a map, the id of an
image, or "streamline NAME" or "point NAME" for a value that came with the file.
"""

import re
from dataclasses import dataclass

import numpy as np

from napari_dwi._core.errors import require_choice
from napari_dwi._core.tractogram import Tractogram, groups_of, values_of
from napari_dwi._methods.registry import find_output

from .items import BundleItem, ScanItem
from .measures import ChosenMap, offered_maps
from .model import Model
from .scalar_maps import scalar_outputs, why_no_map

GROUPS = "groups"


@dataclass(frozen=True)
class FileValue:
    """A number that the file holds for each streamline, or for each point."""

    name: str
    is_per_point: bool

    def at_points(self, tracks: Tractogram) -> np.ndarray:
        if self.is_per_point:
            return tracks.per_point[self.name].ravel().astype(np.float32)
        values = values_of(tracks)[self.name].ravel().astype(np.float32)
        return np.repeat(values, np.diff(tracks.offsets))


# None for direction; and as text, one colour or `GROUPS`.
ColourSource = ChosenMap | FileValue | str | None


def is_one_colour(key: object) -> bool:
    return isinstance(key, str) and re.fullmatch("#[0-9a-fA-F]{6}", key) is not None


def colour_source(model: Model, bundle: BundleItem) -> ColourSource:
    """What the bundle's key stands for. Direction stands in for anything that has gone."""
    key = bundle.colour
    if key is None or bundle.tracks is None or is_one_colour(key):
        return key
    if key == GROUPS:
        return key if groups_of(bundle.tracks) else None
    if key in scalar_outputs():
        return _own_map(model, bundle, key)
    return _file_values(bundle.tracks).get(key) or _images(model).get(key)


def colour_choices(model: Model, bundle: BundleItem) -> dict[str, str]:
    """The keys that colour by groups or by numbers, under their labels."""
    assert bundle.tracks is not None
    choices = {GROUPS: GROUPS} if groups_of(bundle.tracks) else {}
    for name in scalar_outputs():
        if (chosen := _own_map(model, bundle, name)) is not None:
            choices[chosen.label] = name
    choices |= {f"image: {chosen.label}": key for key, chosen in _images(model).items()}
    for key, value in _file_values(bundle.tracks).items():
        choices[f"by {'point' if value.is_per_point else 'streamline'}: {value.name}"] = key
    return choices


def colour_key(model: Model, bundle: BundleItem, word: str | None) -> str | None:
    """The key for what a script or a command calls a colour, a map, an image or a value."""
    if word is None or word == "direction":
        return None
    if is_one_colour(word):
        return word
    keys: dict[str, str] = {}
    for key in colour_choices(model, bundle).values():
        name = model.items[key].name if key in model.items else key.split(" ", 1)[-1]
        keys.setdefault(name, key)
    require_choice("colour", word, ["direction", "#rrggbb", *keys])
    return keys.get(word)


def _own_map(model: Model, bundle: BundleItem, name: str) -> ChosenMap | None:
    item = model.find(ScanItem, bundle.scan_id) or model.scan
    if item is None or item.prepared is None:
        return None
    scan, (method, output) = item.prepared.for_measures, find_output(name)
    if why_no_map(scan, name, item.options_of) is not None:
        return None
    return ChosenMap(name, output.label, output.unit, (scan, item.options_of(method.options)))


def _images(model: Model) -> dict[str, ChosenMap]:
    offered = offered_maps(model, along_tracks=True)
    return {key: chosen for key, chosen in offered.items() if key in model.items}


def _file_values(tracks: Tractogram) -> dict[str, FileValue]:
    found = {}
    for word, arrays in (("streamline", values_of(tracks)), ("point", tracks.per_point)):
        for name, rows in arrays.items():
            if rows.size == len(rows) and rows.dtype.kind in "biuf":
                found[f"{word} {name}"] = FileValue(name, word == "point")
    return found
