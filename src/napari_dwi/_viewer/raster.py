"""Compiled rasterisers: of small glyphs with a depth buffer, lit from the eye; and of lines."""

import math

import numpy as np

from napari_dwi._core.jit import kernel


@kernel
def draw_all(
    vertices: np.ndarray,
    colours: np.ndarray,
    faces: np.ndarray,
    corners: np.ndarray,
    pixels: int,
    image: np.ndarray,
) -> None:
    depths = np.empty((pixels, pixels), np.float32)
    half, middle = 0.49 * pixels, (pixels - 1) / 2
    for g in range(len(vertices)):
        depths[:] = -2
        for f in range(len(faces)):
            a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
            za, zb, zc = vertices[g, a, 0], vertices[g, b, 0], vertices[g, c, 0]
            ya, xa = middle + half * vertices[g, a, 1], middle + half * vertices[g, a, 2]
            yb, xb = middle + half * vertices[g, b, 1], middle + half * vertices[g, b, 2]
            yc, xc = middle + half * vertices[g, c, 1], middle + half * vertices[g, c, 2]
            top, bottom = math.ceil(min(ya, yb, yc)), math.floor(max(ya, yb, yc))
            left, right = math.ceil(min(xa, xb, xc)), math.floor(max(xa, xb, xc))
            area = (yb - ya) * (xc - xa) - (xb - xa) * (yc - ya)
            if not (top <= bottom and left <= right and abs(area) > 1e-9):
                continue
            across = (xb - xa) * (zc - za) - (zb - za) * (xc - xa)
            down = (zb - za) * (yc - ya) - (yb - ya) * (zc - za)
            facing = abs(area) / math.sqrt(area**2 + half**2 * (across**2 + down**2))
            light = 255 * (0.4 + 0.6 * facing)
            for y in range(max(top, 0), min(bottom + 1, pixels)):
                for x in range(max(left, 0), min(right + 1, pixels)):
                    v = ((y - ya) * (xc - xa) - (x - xa) * (yc - ya)) / area
                    w = ((yb - ya) * (x - xa) - (xb - xa) * (y - ya)) / area
                    u = 1 - v - w
                    depth = u * za + v * zb + w * zc
                    if min(u, v, w) >= -1e-5 and depth > depths[y, x]:
                        depths[y, x] = depth
                        row, column = corners[g, 0] + y, corners[g, 1] + x
                        for k in range(3):
                            tone = (
                                u * colours[g, a, k] + v * colours[g, b, k] + w * colours[g, c, k]
                            )
                            image[row, column, k] = min(max(light * tone, 0), 255)
                        image[row, column, 3] = 255


@kernel
def draw_segments(
    starts: np.ndarray, ends: np.ndarray, colours: np.ndarray, width: float, image: np.ndarray
) -> None:
    """Smooth lines between (row, column) pairs, over RGBA whose colours are multiplied by alpha."""
    reach = max(width, 1.0) / 2 + 0.5
    for n in range(len(starts)):
        y0, x0 = starts[n, 0], starts[n, 1]
        down, along = ends[n, 0] - y0, ends[n, 1] - x0
        length = max(math.hypot(down, along), 1e-6)
        top, bottom = int(min(y0, y0 + down) - reach), int(max(y0, y0 + down) + reach) + 1
        left, right = int(min(x0, x0 + along) - reach), int(max(x0, x0 + along) + reach) + 1
        for y in range(max(top, 0), min(bottom + 1, image.shape[0])):
            for x in range(max(left, 0), min(right + 1, image.shape[1])):
                ahead = ((y - y0) * down + (x - x0) * along) / length
                aside = abs((y - y0) * along - (x - x0) * down) / length
                within = min(ahead + 0.5, length - ahead + 0.5, 1.0)
                if aside < reach and within > 0:
                    alpha = colours[n, 3] * within * min(reach - aside, 1.0) * min(width, 1.0)
                    for k in range(3):
                        image[y, x, k] += alpha * (colours[n, k] - image[y, x, k])
                    image[y, x, 3] += alpha * (1 - image[y, x, 3])
