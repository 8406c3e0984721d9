"""Named bundles: their time against MRtrix3's for a small tractogram."""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np

import napari_dwi as nd

from measuring import Row, mrtrix, ours, seconds, warm
from oracles import fsl_options

DATA = Path(os.environ.get("NAPARI_DWI_TEST_DATA", "")).absolute()


def major_bundles(scans, work):
    if not (DATA / "atlas").is_dir():
        print("Named bundles need the real scans of NAPARI_DWI_TEST_DATA.", file=sys.stderr)
        return
    path, name = scans.head("sherbrooke")
    scan, mask = nd.read_scan(path), work / "mask.nii"
    nd.save(nd.brain_mask(scan), mask)
    # The peer is given its mask and its response. We find both in the time that counts.
    response, fod = work / "response.txt", work / "fod.mif"
    np.savetxt(response, nd.estimate_response(scan.with_mask(nd.brain_mask(scan))).wm[-1:])

    def theirs():
        mrtrix("dwi2fod", "csd", path, response, fod, *fsl_options(path), "-mask", mask)
        where = "-seed_image", mask, "-mask", mask, "-seeds", 20_000, "-select", 0
        mrtrix("tckgen", "-algorithm", "iFOD2", fod, work / "b.tck", *where)

    own = warm(partial(ours, "bundles", path, "-o", work / "ours", "--atlas", DATA / "atlas"))
    measure = f"27 major bundles with their tables, whole process, {name}"
    yield Row(measure, own, "dwi2fod csd + tckgen iFOD2, 20,000 seeds", seconds(theirs), 1)


MEASURES = (major_bundles,)
