"""One voxel in detail: its values in words, and its ODFs by each model."""

from dataclasses import replace

import numpy as np

from napari_dwi._core.scan import Scan
from napari_dwi._core.sphere import icosphere
from napari_dwi._methods.maps import MAPS, MapOptions, build_map
from napari_dwi._methods.odf import Odf, OdfOptions

from . import glyphs


def voxel_at(scan: Scan, point: np.ndarray) -> tuple[int, ...] | None:
    """The stored indices of the voxel at a point in RAS."""
    voxel = np.rint(scan.grid.to_voxel(point)).astype(int)
    return tuple(voxel.tolist()) if ((voxel >= 0) & (voxel < scan.grid.shape)).all() else None


def readout(scan: Scan, options: MapOptions, voxel: tuple[int, ...]) -> str:
    def value(name: str) -> np.ndarray:
        return build_map(scan, name, options)[voxel]

    x, y, z = scan.grid.to_world(voxel)
    lines = [f"Voxel {', '.join(map(str, voxel))}   R {x:.1f}  A {y:.1f}  S {z:.1f} mm"]
    if scan.mask is not None and not scan.mask[voxel]:
        lines.append("Outside the mask")
    elif MAPS["fa"].why_unavailable(scan, options) is None:
        roots = "  ".join(f"{1000 * value(name):.2f}" for name in ("l1", "l2", "l3"))
        lines.append(f"FA {value('fa'):.3f}   MD {1000 * value('md'):.3f} × 10⁻³ mm²/s")
        lines.append(f"λ {roots}   V1 " + " ".join(f"{part:+.2f}" for part in value("v1")))
    elif MAPS["adc"].why_unavailable(scan, options) is None:
        lines.append(f"ADC {1000 * value('adc'):.3f} × 10⁻³ mm²/s")
    return "\n".join(lines)


def variants(options: OdfOptions) -> dict[str, OdfOptions]:
    """The options of each model and order. Only the chosen one keeps its shells and degree."""
    plain = replace(options, shells=None, estimator=None, degree=None, model=None)
    found = {f"order {order}": replace(plain, order=order) for order in (0, 2, 4)}
    found |= {"csd": replace(plain, model="csd"), "fibres": replace(plain, model="fibres")}
    is_moment = options.model in (None, "moment")
    found[f"order {options.order}" if is_moment else str(options.model)] = options
    return found


def odf_image(odf: Odf, voxel: tuple[int, ...], axes: np.ndarray, pixels: int) -> np.ndarray:
    """One glyph as RGBA; the rows of ``axes`` point, in RAS, to the eye, down and right."""
    directions, faces = icosphere(20)
    values = np.append(odf.sh[voxel], np.float32(1))[:, None]
    vertices, colours = glyphs.odf_lobes(values, directions.astype(np.float32))
    return glyphs.rasterise(vertices @ axes.T, faces, colours, np.zeros((1, 2), np.int64), pixels)
