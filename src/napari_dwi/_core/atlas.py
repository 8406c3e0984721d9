"""An atlas: a template, and example streamlines of each named bundle in its space."""

import colorsys
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

from .errors import InputError
from .lazy import Volume
from .tractogram import Tractogram

Side = Literal["left", "right"]

# Each step of this share of the colour circle lands far from all earlier ones.
_GOLDEN_SHARE = 0.381966
# Saturation and brightness, in turn.
_SHADES = (0.8, 1.0), (0.5, 1.0), (0.9, 0.8)


@dataclass(frozen=True)
class AtlasBundle:
    """What an atlas calls a bundle, and what people do."""

    name: str
    # The plain name without its side, which the left and the right one share.
    kind: str
    side: Side | None = None
    # The heading that it is listed under.
    system: str = ""
    abbreviation: str = ""
    is_major: bool = True

    @property
    def title(self) -> str:
        return self.kind if self.side is None else f"{self.side} {self.kind}"

    @property
    def words(self) -> list[str]:
        """Those by which it can be looked for."""
        return words_of(f"{self.title} {self.abbreviation} {self.system}")


@dataclass(frozen=True, eq=False)
class Atlas:
    """A template with named bundles. Get one from `read_atlas`.

    Attributes
    ----------
    name : str
        What messages call it.
    template : Volume
        A 3D map of anisotropy.
    streamlines : Tractogram
        Examples in the template's space, with a group for each bundle.
    credit : str
        Whose work it is, and on what terms; empty if that is not known.
    """

    name: str
    template: Volume = field(repr=False)
    streamlines: Tractogram = field(repr=False)
    credit: str = field(default="", kw_only=True, repr=False)
    _bundles: tuple[AtlasBundle, ...] = field(kw_only=True, repr=False)
    _files: tuple[Path, ...] = field(default=(), kw_only=True, repr=False)
    _digest: str = field(kw_only=True, repr=False)
    # What a scan must show for this atlas to suit it.
    _subject: str = field(default="what the template shows", kw_only=True, repr=False)
    # The height in mm at which its streamlines were cut off, though the tracts go on below.
    _floor: float = field(default=-math.inf, kw_only=True, repr=False)

    @property
    def titles(self) -> dict[str, str]:
        """The bundles that it has.

        Returns
        -------
        dict of str to str
            From the atlas's own name of each, to a plain one such as "left arcuate fasciculus".
        """
        return {bundle.name: bundle.title for bundle in self._bundles}


def bundles_of(atlas: Atlas) -> dict[str, AtlasBundle]:
    return {bundle.name: bundle for bundle in atlas._bundles}


def files_of(atlas: Atlas) -> tuple[Path, ...]:
    return atlas._files


def digest_of(atlas: Atlas) -> str:
    """The same for any copy of it, wherever that lies."""
    return atlas._digest


def subject_of(atlas: Atlas) -> str:
    return atlas._subject


def floor_of(atlas: Atlas) -> float:
    return atlas._floor


def other_side(atlas: Atlas, bundle: AtlasBundle) -> AtlasBundle | None:
    """The same bundle in the other hemisphere, if the atlas has it."""
    if bundle.side is None:
        return None
    alike = (one for one in atlas._bundles if one.kind == bundle.kind)
    return next((one for one in alike if one.side not in (None, bundle.side)), None)


def colour_of(atlas: Atlas, bundle: AtlasBundle) -> str:
    """As "#rrggbb". The two sides share one, and the major bundles get the most distinct."""
    major_first = sorted(atlas._bundles, key=lambda one: not one.is_major)
    place = list(dict.fromkeys(one.kind for one in major_first)).index(bundle.kind)
    colour = colorsys.hsv_to_rgb(place * _GOLDEN_SHARE % 1, *_SHADES[place % len(_SHADES)])
    return "#" + "".join(f"{round(255 * part):02x}" for part in colour)


def choose_bundles(atlas: Atlas, wanted: Iterable[str]) -> list[AtlasBundle]:
    """The bundles that these texts stand for, each once.

    A text is a bundle's name, "major", "all", or words that all occur in plain names.
    """
    chosen = [bundle for text in wanted for bundle in _matching(atlas, text.strip())]
    if not chosen:
        raise InputError("No bundle is named; give some names, major or all.")
    return list(dict.fromkeys(chosen))


def split_names(atlas: Atlas, text: str) -> list[str]:
    """Split at commas, but not at one inside a name, such as "cingulum, parahippocampal"."""
    whole = {
        tuple(words_of(name))
        for one in atlas._bundles
        for name in (one.name, one.title, one.kind)
        if "," in name
    }
    names: list[str] = []
    for part in filter(str.strip, text.split(",")):
        if names and tuple(words_of(f"{names[-1]},{part}")) in whole:
            names[-1] += f",{part}"
        else:
            names.append(part)
    return names


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold())


def _matching(atlas: Atlas, text: str) -> list[AtlasBundle]:
    bundles, words = atlas._bundles, words_of(text)
    for matches in (
        [one for one in bundles if one.name == text],
        [one for one in bundles if words == ["all"] or (words == ["major"] and one.is_major)],
        [one for one in bundles if words in (words_of(one.name), words_of(one.title))],
        [one for one in bundles if words == words_of(one.kind)],
        [one for one in bundles if words and set(words) <= set(one.words)],
    ):
        if matches:
            return matches
    known = [name for one in bundles for name in (one.name, one.title, one.kind)]
    near = get_close_matches(text, known, n=1, cutoff=0.5)
    hint = f"the nearest is {near[0]!r}, and " if near else ""
    raise InputError(
        f"{atlas.name} has no bundle {text!r}; {hint}napari-dwi atlas lists all that it has."
    )
