"""Where an NRRD image lies: which axes are spatial, and their place in scanner RAS."""

import re

import numpy as np

from .fields import as_text, numbers
from .nrrd_header import NrrdHeader
from .result import NO_ORIENTATION, damaged, unsupported, usable_spacing

_TO_RAS = {
    "ras": (1, 1, 1),
    "rightanteriorsuperior": (1, 1, 1),
    "las": (-1, 1, 1),
    "leftanteriorsuperior": (-1, 1, 1),
    "lps": (-1, -1, 1),
    "leftposteriorsuperior": (-1, -1, 1),
}
_WITH_TIME = ("rast", "last", "lpst")
_PLANES = ("rightup", "rightdown")
_MILLIMETRES = {
    r"mm|millimet(er|re)s?|": 1.0,
    r"m|met(er|re)s?": 1e3,
    r"cm|centimet(er|re)s?": 10.0,
    r"[u\u00b5\u03bc]m|microns?|micromet(er|re)s?": 1e-3,
    r"nm|nanomet(er|re)s?": 1e-6,
}
_SPATIAL_KINDS = ("space", "domain", "???", "none")
_SMALLEST_DETERMINANT = 0.5


def axis_kinds(header: NrrdHeader, dimensions: int) -> list[str]:
    """What each axis stands for, in lower case."""
    kinds = header.word("kinds").split() or ["none"] * dimensions
    if len(kinds) != dimensions:
        raise damaged(header.path, f"'kinds' has {len(kinds)} entries for {dimensions} axes")
    return kinds


def placement(
    header: NrrdHeader, kinds: list[str], notes: list[str]
) -> tuple[list[int], np.ndarray]:
    """The spatial axes, at most three, and the affine from their indices to RAS mm."""
    affine = np.eye(4)
    if "space directions" in header.fields:
        spatial, affine[:3, :3] = _from_directions(header, kinds)
        affine[:3, 3] = _origin(header, notes)
        affine[:3] *= _unit_sizes(header, "space units", [0, 1, 2], notes)[:, None]
    else:
        spatial, spacing = _from_spacings(header, kinds, notes)
        affine[:3, :3] = np.diag(spacing * _unit_sizes(header, "units", spatial, notes))
        if "space origin" in header.fields:
            affine[:3, 3] = _origin(header, notes)
    if _space_name(header) not in _TO_RAS:
        notes.append(f"{NO_ORIENTATION} Its space is taken as ITK's: left, posterior, superior.")
    elif "space directions" not in header.fields:
        notes.append(NO_ORIENTATION)
    affine[:3] = _space_to_ras(header) @ affine[:3]
    return spatial, affine


def measurement_frame(header: NrrdHeader) -> np.ndarray:
    """The matrix (3, 3) that turns the file's gradients and tensors into RAS."""
    if "measurement frame" not in header.fields:
        return _space_to_ras(header)
    vectors = header.vectors("measurement frame")
    columns = [
        vector[:3] for vector in vectors if vector is not None and len(vector) == len(vectors)
    ]
    if len(vectors) not in (3, 4) or len(columns) != len(vectors):
        raise damaged(header.path, "its measurement frame is not three vectors of three numbers")
    frame = np.column_stack(columns[:3])
    frame /= np.linalg.norm(frame, axis=0)
    if not abs(np.linalg.det(frame)) > _SMALLEST_DETERMINANT:
        raise damaged(header.path, "its measurement frame is no rotation")
    return _space_to_ras(header) @ frame


def _space_name(header: NrrdHeader) -> str:
    name = re.sub(r"[\W_]", "", header.word("space")).removesuffix("time")
    return name[:3] if name in _WITH_TIME else name


def _space_to_ras(header: NrrdHeader) -> np.ndarray:
    return np.diag(_TO_RAS.get(_space_name(header), _TO_RAS["lps"]))


def _from_directions(header: NrrdHeader, kinds: list[str]) -> tuple[list[int], np.ndarray]:
    """The spatial axes, and the step along each as the columns of a 3 x 3 matrix."""
    path, vectors = header.path, header.vectors("space directions")
    further = [axis for axis, kind in enumerate(kinds) if kind not in _SPATIAL_KINDS]
    if len(vectors) == len(kinds) - len(further):  # some writers leave out "none"
        for axis in further:
            vectors.insert(axis, None)
    if len(vectors) != len(kinds):
        raise damaged(path, f"'space directions' has {len(vectors)} entries for {len(kinds)} axes")
    given = {axis: vector for axis, vector in enumerate(vectors) if vector is not None}
    for vector in given.values():
        _require_coordinates(header, "space directions", vector)
    # ITK counts time as a fourth direction, along which an axis of volumes runs alone.
    steps = {axis: _in_space(vector) for axis, vector in given.items()}
    spatial = [axis for axis in steps if steps[axis].any()]
    if len(spatial) > 3:
        spatial = [axis for axis in spatial if axis not in further]
    if len(spatial) > 3:
        raise unsupported(path, "has more than three axes that run through space")
    flat = [axis for axis in given if not given[axis].any() and axis not in further]
    if len(spatial) < 3 and (flat or not spatial):
        raise damaged(path, "one of its 'space directions' is zero")
    columns = [steps[axis] for axis in spatial]
    if not np.isfinite(columns).all():
        raise damaged(path, "its 'space directions' are not finite")
    return spatial, _completed(columns)


def _completed(columns: list[np.ndarray]) -> np.ndarray:
    """A matrix of three steps. A slice or a line gets unit steps at right angles to its own."""
    if len(columns) == 1:
        least_used = np.eye(3)[np.abs(columns[0]).argmin()]
        columns = [columns[0], _normal(least_used, columns[0])]
    if len(columns) == 2:
        columns = [*columns, _normal(*columns)]
    return np.column_stack(columns)


def _normal(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    normal = np.cross(first, second)
    return normal / np.linalg.norm(normal)


def _in_space(vector: np.ndarray) -> np.ndarray:
    """The three spatial coordinates of a vector that has two, three or more."""
    return np.append(vector, [0, 0])[:3]


def _origin(header: NrrdHeader, notes: list[str]) -> np.ndarray:
    vectors = header.vectors("space origin") if "space origin" in header.fields else [None]
    if len(vectors) != 1:
        raise damaged(header.path, "its 'space origin' is not one vector")
    if vectors[0] is None:
        notes.append("The file states no origin, so its first voxel is put at 0, 0, 0.")
        return np.zeros(3)
    _require_coordinates(header, "space origin", vectors[0])
    return _in_space(vectors[0])


def _require_coordinates(header: NrrdHeader, name: str, vector: np.ndarray) -> None:
    """Refuse a vector that has more or fewer numbers than the space has dimensions."""
    space = re.sub(r"[\W_]", "", header.word("space"))
    if space.endswith("time") or space in _WITH_TIME:
        implied = 4
    elif space in _PLANES:
        implied = 2
    else:
        implied = 3 if space else len(vector)
    wanted = header.whole_number("space dimension", implied)
    if len(vector) != wanted:
        raise damaged(header.path, f"a vector in {name!r} has {len(vector)} numbers, not {wanted}")


def _from_spacings(
    header: NrrdHeader, kinds: list[str], notes: list[str]
) -> tuple[list[int], np.ndarray]:
    """The spatial axes of a file with no directions, and three signed voxel sizes."""
    spacings = np.full(len(kinds), np.nan)
    if "spacings" in header.fields:
        spacings = numbers(header.path, "spacings", header.fields["spacings"], len(kinds))
    spatial = [axis for axis, kind in enumerate(kinds) if kind in _SPATIAL_KINDS]
    spaced = [axis for axis in spatial if np.isfinite(spacings[axis])]
    spatial = spaced[:3] if len(spaced) >= 3 else spatial[:3]
    stated = np.append(spacings[spatial], [1, 1, 1])[:3]
    return spatial, usable_spacing(stated, notes) * np.where(stated < 0, -1, 1)


def _unit_sizes(header: NrrdHeader, name: str, places: list[int], notes: list[str]) -> np.ndarray:
    """The size in mm of three units: those at ``places`` in the field ``name``."""
    text = as_text(header.fields.get(name, "")).lower()
    units = re.findall(r'"([^"]*)"', text) or text.split()
    if len(units) == 1:
        units *= max(places, default=0) + 1
    sizes = np.ones(3)
    for axis, unit in enumerate(units[place] for place in places if place < len(units)):
        known = [size for names, size in _MILLIMETRES.items() if re.fullmatch(names, unit.strip())]
        if not known:
            notes.append(f"The unit {unit!r:.20} is unknown, and is taken as mm.")
        elif known[0] != 1:
            notes.append(f"Positions are converted from {unit.strip()} to mm.")
            sizes[axis] = known[0]
    return sizes
