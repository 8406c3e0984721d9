"""Deconvolution and its trackers against MRtrix3: their speed on a real head."""

from functools import partial

import numpy as np

import napari_dwi as nd

from measuring import Row, mrtrix, ours, seconds, warm
from oracles import fsl_options, load_on
from synthetic import angles


def deconvolution(scans, work):
    path, name = scans.head("sherbrooke")
    scan, mask = nd.read_scan(path), work / "mask.nii"
    nd.save(nd.brain_mask(scan), mask)
    inputs = *fsl_options(path), "-mask", mask
    response, fod, peaks = work / "response.txt", work / "fod.mif", work / "peaks.nii"

    def theirs():
        mrtrix("dwi2response", "tournier", path, response, *inputs, "-scratch", work)
        mrtrix("dwi2fod", "csd", path, response, fod, *inputs)
        mrtrix("sh2peaks", fod, peaks, "-mask", mask)

    words = "--model", "csd", "--mask", mask, "--format", "nii"
    own, peer = warm(partial(ours, "odf", path, "-o", work / "ours", *words)), seconds(theirs)
    first = [load_on(file, scan.grid)[..., :3] for file in (work / "ours/peaks.nii", peaks)]
    apart = np.median(angles(*np.nan_to_num(first))[load_on(mask, scan.grid) > 0])
    assert apart < 5, f"the first peaks differ by a median {apart}°"
    measure = f"response, CSD and peaks, whole process, {name}"
    yield Row(measure, own, "dwi2response tournier + dwi2fod csd + sh2peaks", peer, 8)

    for method, algorithm, seeds, least in (
        ("fod", "SD_STREAM", 100_000, 3),
        ("probabilistic", "iFOD2", 20_000, 5),
    ):
        where = "-seed_image", mask, "-mask", mask, "-seeds", seeds, "-select", 0
        peer = mrtrix("tckgen", "-algorithm", algorithm, fod, work / "b.tck", *where).seconds
        words = "--method", method, "--mask", mask, "--seeds", 100_000
        own = warm(partial(ours, "track", fod, "-o", work / "a.tck", *words))
        kilometres = [_length(work / f"{one}.tck") / 1e6 for one in "ab"]
        own, peer = np.divide([own, peer], kilometres)
        measure = f"`{method}` from those FODs, a kilometre, whole process"
        yield Row(measure, own, f"tckgen {algorithm}", peer, least)


def _length(path):
    return nd.describe_streamlines(nd.read_tracks(path))["length_mm"].sum()


MEASURES = (deconvolution,)
