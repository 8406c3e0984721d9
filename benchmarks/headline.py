"""From a raw scan to streamlines, beside the same chain in MRtrix3. Each step is a process."""

from functools import partial

import numpy as np

import napari_dwi as nd

from measuring import Row, mrtrix, ours, seconds, warm
from named import DATA
from oracles import fsl_options, load_on
from synthetic import angles

SEEDS = 100_000


def our_chain(path, mask, folder, steps="gibbs"):
    """The seconds of each stage. It leaves clean.nii, the ODFs and tracks.tck in ``folder``."""
    folder.mkdir(exist_ok=True)
    clean = folder / "clean.nii"
    correcting = "--denoise", "mppca", "--steps", steps, "--phase-encoding", "j"
    fitting = "--model", "csd", "--mask", mask, "--format", "nii"
    tracking = "--method", "probabilistic", "--mask", mask, "--seeds", SEEDS
    return [
        ours("correct", path, "-o", clean, *correcting).seconds,
        ours("odf", clean, "-o", folder, *fitting).seconds,
        ours("track", folder / "odf_sh.nii", "-o", folder / "tracks.tck", *tracking).seconds,
    ]


def their_chain(path, mask, folder):
    """The seconds of the same stages. It leaves peaks.nii and tracks.tck in ``folder``."""
    folder.mkdir()
    denoised, clean, fod = (folder / f"{name}.mif" for name in ("denoised", "clean", "fod"))
    response, inputs = folder / "response.txt", (*fsl_options(path), "-mask", mask)

    def correct():
        mrtrix("dwidenoise", path, denoised)
        mrtrix("mrdegibbs", denoised, clean)

    def deconvolve():
        mrtrix("dwi2response", "tournier", clean, response, *inputs, "-scratch", folder)
        mrtrix("dwi2fod", "csd", clean, response, fod, *inputs)
        mrtrix("sh2peaks", fod, folder / "peaks.nii", "-mask", mask)

    where = "-seed_image", mask, "-mask", mask, "-seeds", SEEDS, "-select", 0
    track = partial(mrtrix, "tckgen", "-algorithm", "iFOD2", fod, folder / "tracks.tck", *where)
    return [seconds(stage) for stage in (correct, deconvolve, track)]


def _kilometres(folder):
    return nd.describe_streamlines(nd.read_tracks(folder / "tracks.tck"))["length_mm"].sum() / 1e6


def chain(scans, work):
    path, name = scans.head("sherbrooke")
    scan, mask = nd.read_scan(path), work / "mask.nii"
    nd.save(nd.brain_mask(scan), mask)
    # The first run compiles the kernels of every step.
    our_chain(path, mask, work / "moved", "gibbs,motion,eddy,outliers")
    own, theirs = our_chain(path, mask, work / "ours"), their_chain(path, mask, work / "theirs")

    first = [load_on(work / who / "peaks.nii", scan.grid)[..., :3] for who in ("ours", "theirs")]
    # Elsewhere the first peak is mostly noise, of which the two denoisers leave different parts.
    white = (load_on(mask, scan.grid) > 0) & (np.asarray(nd.compute_map(scan, "fa")) > 0.3)
    apart = np.median(angles(*np.nan_to_num(first))[white])
    assert apart < 5, f"the first peaks differ by a median {apart}°"
    measure = f"raw scan to {SEEDS:,} probabilistic seeds, {name}"
    yield Row(measure, sum(own), "the same chain in MRtrix3", sum(theirs), 6)
    yield Row("of that, denoising and unringing", own[0], "dwidenoise + mrdegibbs", theirs[0])
    peer = "dwi2response tournier + dwi2fod csd + sh2peaks"
    yield Row("of that, response, CSD and peaks", own[1], peer, theirs[1])
    measure = f"of that, tracking ({_kilometres(work / 'ours'):.2g} km)"
    yield Row(measure, own[2], f"tckgen iFOD2 ({_kilometres(work / 'theirs'):.2g} km)", theirs[2])

    moved = our_chain(path, mask, work / "moved", "gibbs,motion,eddy,outliers")
    measure = "the chain with motion, eddy currents and dropouts"
    yield Row(measure, sum(moved), "ours without", sum(own))
    if (DATA / "atlas").is_dir():
        words = work / "ours/clean.nii", "-o", work / "named", "--atlas", DATA / "atlas"
        named = warm(partial(ours, "bundles", *words, "--mask", mask))
        yield Row("the chain with 27 named bundles", sum(own) + named, "ours without", sum(own))


MEASURES = (chain,)
