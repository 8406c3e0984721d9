"""Umezawa's moment ODF of a scan: one matrix, applied to each voxel."""

from functools import partial

import numpy as np

from napari_dwi._core.lazy import cached, pick_channels, voxelwise
from napari_dwi._core.scan import Scan

from .estimators import features
from .noise import match_to_noise
from .options import OdfOptions
from .plan import make_plan
from .result import Odf, odf_of, peaks_of


def moment_odf(scan: Scan, options: OdfOptions) -> Odf:
    plan, matrix, noise = match_to_noise(scan, make_plan(scan, options))
    logarithm = plan.estimator == "single-shell"
    apply = partial(_transform, matrix.astype(np.float32), plan.references, logarithm)
    signal = pick_channels(scan.data, plan.volumes)
    sh = cached(voxelwise(apply, signal, channels=len(matrix), mask=scan.mask))
    floor = options.significance * noise if options.significance else -np.inf
    return odf_of(sh, peaks_of(sh, options, floor, over_mean=True), plan.describe())


def _transform(matrix: np.ndarray, references: int, logarithm: bool, raw: np.ndarray) -> np.ndarray:
    return matrix @ features(references, logarithm, raw)
