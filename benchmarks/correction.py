"""The speed of correction, against mrdegibbs and DIPY."""

import logging
import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from dipy.align import motion_correction
from dipy.core.gradients import gradient_table

import napari_dwi as nd
from napari_dwi._core.notes import noting
from napari_dwi._methods.correct import (
    CorrectOptions,
    apply_correction,
    estimate_correction,
    unring,
)

from measuring import Row, best, mrtrix, seconds, warm

# DIPY takes so long that it gets only this many of the weighted volumes.
DIPY_VOLUMES = 4
MOVING = CorrectOptions(steps="motion,eddy,outliers", phase_encoding="j")


def quiet():
    return noting(lambda _: None)


def real_file(name):
    return Path(os.environ.get("NAPARI_DWI_TEST_DATA", "")).absolute() / f"{name}.nii.gz"


def read_real(name):
    return nd.read_scan(real_file(name))


def corrected_scan(scan, options=None, reverse=None):
    """In memory, and the correction."""
    correction = estimate_correction(scan, options, reverse=reverse)
    lazy = apply_correction(scan, correction)
    return nd.Scan.from_array(np.asarray(lazy.data), scan.grid.affine, lazy.gradients), correction


def by_dipy(scan):
    """DIPY's matrices for the b=0 image, which is first, and a few weighted volumes."""
    few = scan.without_volumes(range(DIPY_VOLUMES + 1, scan.volumes))
    gradients = gradient_table(few.gradients.bvals, bvecs=few.gradients.bvecs)
    logging.getLogger("dipy").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        _, matrices = motion_correction(np.asarray(few.data), gradients, few.grid.affine)
    return np.moveaxis(matrices, -1, 0)


def unringing(scans, work):
    path, name = real_file("sherbrooke/dwi"), "Sherbrooke head"
    if not path.exists():
        path, name = scans["clinical"], "clinical"

    def write(change):
        with quiet():
            nd.save(change(nd.read_scan(path)), work / "a.nii", overwrite=True)

    def correct(scan):
        options = CorrectOptions(phase_encoding="j")
        return apply_correction(scan, estimate_correction(scan, options))

    theirs = seconds(partial(mrtrix, "mrdegibbs", path, work / "b.nii"))
    yield Row(f"unringing, {name}", warm(partial(write, unring)), "mrdegibbs", theirs, 5)
    measure = f"unringing, motion, eddy currents and dropouts, {name}"
    yield Row(measure, warm(partial(write, correct)), "mrdegibbs alone", theirs, 1)


def motion(scans, work):
    path, name = scans.head()
    scan = nd.read_scan(path)
    with quiet():
        own = warm(partial(corrected_scan, scan, MOVING))
    theirs = best(partial(by_dipy, scan), 1) * (scan.volumes - 1) / DIPY_VOLUMES
    peer = f"DIPY `motion_correction`, scaled from {DIPY_VOLUMES} volumes"
    yield Row(f"motion and eddy currents, {name}", own, peer, theirs, 30)


MEASURES = unringing, motion
