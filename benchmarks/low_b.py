"""What each filter and each tracker adds under Yamamoto's protocol, beside MRtrix3."""

from unittest.mock import patch

import numpy as np

import napari_dwi as nd
from napari_dwi._methods.tracking import neighbourhood

from measuring import mrtrix, print_table
from oracles import fsl_options, write_scan
from synthetic import Arc

_SEEDS, _REPEATS = 1000, 5
_FILTERS = "none", "median", "wiener", "mppca", "dwidenoise"
_THRESHOLDS = {"INSIDE": (0.7, 0.9), "AGREE": (5, 25), "ALIGNED": (20, 45), "FEWEST": (6, 13)}


def _filtered(arc, name, work):
    if name != "dwidenoise":
        return nd.denoise(arc.scan, name)
    mrtrix(name, write_scan(work / "noisy.nii", arc.scan), work / "clean.nii")
    return nd.read_scan(work / "clean.nii").with_gradients(arc.scan.gradients)


def _tracks(arc, scan, tracker, work):
    if tracker != "Tensor_Det":
        return nd.track(scan, nd.TrackOptions(method=tracker, seeds=_SEEDS), seed=arc.start)
    path = write_scan(work / "dwi.nii", scan)
    start = write_scan(work / "start.nii", nd.Scan.from_array(arc.start, scan.grid.affine))
    rules = "-cutoff", 0.15, "-step", 1, "-angle", 40, "-minlength", 10, "-select", 0
    where = "-seed_image", start, "-seeds", _SEEDS
    inputs = "-algorithm", tracker, path, *fsl_options(path), "-config", "BZeroThreshold", 10
    mrtrix("tckgen", *inputs, work / "a.tck", *rules, *where)
    return nd.read_tracks(work / "a.tck")


def _score(name, tracker, work):
    arcs = (Arc(seed=seed) for seed in range(_REPEATS))
    scores = [a.score(_tracks(a, _filtered(a, name, work), tracker, work), _SEEDS) for a in arcs]
    return "{:.0f} ({:.0f})".format(*100 * np.mean(scores, axis=0))


def _thresholds(work):
    yield "as chosen", *(_score(name, "neighbourhood", work) for name in ("none", "wiener"))
    for constant, values in _THRESHOLDS.items():
        for value in values:
            with patch.object(neighbourhood, constant, value):
                scores = [_score(name, "neighbourhood", work) for name in ("none", "wiener")]
            yield f"{constant.lower()} {value}", *scores


def main(work):
    trackers = "tensor", "neighbourhood", "Tensor_Det"
    rows = ((name, *(_score(name, one, work) for one in trackers)) for name in _FILTERS)
    print_table(["% through (% astray)", *trackers], rows)
    print_table(["threshold", "no filter", "wiener"], _thresholds(work))
