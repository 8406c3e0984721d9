"""A scan in words and in plain values, for the Scan panel and for ``info``."""

from typing import Any

import numpy as np

from napari_dwi._core.lazy import content_of, nearest_axes
from napari_dwi._core.scan import Scan, fibres_in, origin_of

_KINDS = {"dwi": "diffusion-weighted images", "tensor": "fitted tensor", "image": "plain image"}
_MOST_SHELLS = 6


def facts(scan: Scan) -> dict[str, str]:
    grid, gradients = scan.grid, scan.gradients
    axes, flips = nearest_axes(np.eye(3), grid.axes.T)
    codes = "".join(
        "LPI"[axis] if flip else "RAS"[axis] for axis, flip in zip(axes, flips, strict=True)
    )
    tilt = np.degrees(np.arccos(np.abs(grid.axes[axes, range(3)]).min().clip(0, 1)))
    volumes = f", {scan.volumes} volumes" if scan.volumes > 1 else ""
    rows = {
        "Kind": _kind(scan),
        "Size": " × ".join(map(str, grid.shape)) + volumes,
        "Voxels": " × ".join(f"{size:.3g}" for size in grid.voxel_size) + " mm",
        "Stored": codes + (f", {tilt:.0f}° oblique" if tilt >= 0.5 else ""),
    }
    if gradients is not None:
        shells = [f"{len(shell.volumes)} at b={shell.b:.0f}" for shell in gradients.shells]
        if len(shells) > _MOST_SHELLS:
            low, high = gradients.shells[0].b, gradients.shells[-1].b
            shells = [f"{len(shells)} steps from b={low:.0f} to {high:.0f}"]
        rows["Shells"] = ", ".join([f"{gradients.is_b0.sum()} at b=0", *shells])
    if corrected := origin_of(scan).corrected:
        rows["Corrected"] = ", ".join(corrected)
    return rows


def _kind(scan: Scan) -> str:
    content = content_of(scan.data)
    if scan.kind != "image" or content is None:
        return _KINDS[scan.kind]
    name = "spherical harmonics" if fibres_in(scan) == "harmonics" else content.name
    return f"{name}, in {content.unit}" if content.unit else name


def record(scan: Scan) -> dict[str, Any]:
    gradients = scan.gradients
    return {
        "name": scan.name,
        "kind": scan.kind,
        "shape": list(scan.data.shape),
        "voxel_size": scan.grid.voxel_size.tolist(),
        "affine": scan.grid.affine.tolist(),
        "bvals": None if gradients is None else gradients.bvals.tolist(),
        "bvecs": None if gradients is None else gradients.bvecs.tolist(),
        "b0_volumes": [] if gradients is None else np.flatnonzero(gradients.is_b0).tolist(),
        "shells": [
            {"b": shell.b, "directions": shell.directions, "volumes": shell.volumes.tolist()}
            for shell in (() if gradients is None else gradients.shells)
        ],
        "notes": list(scan.notes),
    }


def weighting(scan: Scan, volume: int) -> str:
    """One volume's b value and direction, in lines short enough to clear the canvas's letter."""
    if scan.gradients is None:
        return f"volume {volume}"
    text = f"volume {volume}\nb = {scan.gradients.bvals[volume]:.0f} s/mm²"
    if scan.gradients.is_b0[volume]:
        return text
    if scan.gradients.is_trace[volume]:
        return f"{text}\ntrace image"
    x, y, z = scan.gradients.bvecs[volume].round(2) + 0.0
    return f"{text}\nR {x:+.2f}  A {y:+.2f}  S {z:+.2f}"
