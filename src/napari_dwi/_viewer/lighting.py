"""Light and shade, worked out once for each vertex, since napari's own lighting is slow."""

import numpy as np
from scipy import ndimage

# In the display frame (I, P, L). It comes from both ends of this line, which is oblique to all
# six standard views: so from any side, each tube has a light and a dark flank.
_LIGHT = np.array([-1, -1, 1], np.float32) / np.float32(np.sqrt(3))
_CELLS, _MARGIN = 80, 4
# How many cells along its normal a vertex looks for the sky.
_REACH = 1.2


def even_light(normals: np.ndarray) -> np.ndarray:
    """Brightness for unit normals (V, 3), which reads from every side."""
    return 0.48 + 0.62 * np.abs(normals @ _LIGHT) - 0.1 * normals[:, 0]


def light_from(sight: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Brightness and gloss under a lamp a little above an eye that looks along ``sight``."""
    lamp = np.array([-0.35, 0, 0]) - sight
    facing = (normals @ (lamp / np.linalg.norm(lamp)).astype(np.float32)).clip(0)
    return 0.32 + 0.76 * facing, 0.16 * facing**12


class Occlusion:
    """How much of the sky each place sees, which darkens hollows and the depths of a bundle."""

    def __init__(self, places: np.ndarray, area_each: float) -> None:
        """Each of ``places`` (P, 3) stands for matter that casts a shadow of so many mm²."""
        self._cell = max(float(np.ptp(places, axis=0).max()), 1e-3) / _CELLS
        self._origin = places.min(axis=0) - _MARGIN * self._cell
        cells = np.rint((places - self._origin) / self._cell).astype(int)
        shape = cells.max(axis=0) + _MARGIN + 1
        counts = np.bincount(np.ravel_multi_index(tuple(cells.T), shape), minlength=shape.prod())
        shadows = counts.reshape(shape).astype(np.float32) * np.float32(area_each / self._cell**2)
        shadows = ndimage.gaussian_filter(shadows, 0.6)
        # The light that comes through from each of the six sides.
        sky = np.zeros_like(shadows)
        for axis in range(3):
            before = np.cumsum(shadows, axis) - shadows / 2
            sky += np.exp(-before) + np.exp(before - shadows.sum(axis, keepdims=True))
        self._sky = ndimage.gaussian_filter(sky / 6, 0.8)

    def openness(self, vertices: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """About 1 on the outside, and down to a fifth for one that is buried."""
        cells = (vertices - self._origin) / self._cell + _REACH * normals
        sky = ndimage.map_coordinates(self._sky, cells.T, order=1, mode="nearest")
        return (0.2 + 1.3 * np.sqrt(sky)).clip(max=1.05)


def lit(
    colours: np.ndarray, normals: np.ndarray, openness: np.ndarray, sight: tuple[float, ...] | None
) -> np.ndarray:
    """RGBA for colours (V, 3): for one line of sight if that is known, and else for all."""
    shaded = np.ones((len(colours), 4), np.float32)
    if sight is None:
        shaded[:, :3] = colours * (1.1 * even_light(normals) * openness)[:, None]
    else:
        brightness, gloss = light_from(np.array(sight), normals)
        shaded[:, :3] = (colours * brightness[:, None] + gloss[:, None]) * openness[:, None]
    return shaded.clip(0, 1, out=shaded)
