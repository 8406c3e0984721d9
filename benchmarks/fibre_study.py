"""How right deconvolution, discrete fibres and their trackers are, beside MRtrix3."""

import logging
import os
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import napari_dwi as nd

from isbi import score, simulated
from measuring import mrtrix, print_table
from oracles import fsl_options, load_on, write_scan
from synthetic import PAPER_FIBRE, angles, crossings, dispersed, resolved, table

_BRAIN = 1.7e-3, 0.3e-3
_ANGLES = 20, 25, 30, 35, 45
_SEEDS = 20_000


def _crossings():
    rows = []
    for name, gradients, fibre in (
        ("the paper's fibre, 4000 + 4800, 2 x 92", table((4000, 4800), 92), PAPER_FIBRE),
        ("brain, 1000 + 2000 + 3000, 3 x 64", table((1000, 2000, 3000), 64), _BRAIN),
        ("brain, 3000, 64", table((3000,), 64), _BRAIN),
        ("brain, 1000, 64", table((1000,), 64), _BRAIN),
    ):
        single = crossings(gradients, 0, 30, fibre=fibre)
        cases = [single, dispersed(gradients, 15, 30, fibre=fibre)]
        cases += [crossings(gradients, angle, 30, fibre=fibre) for angle in _ANGLES]
        response = nd.estimate_response(single[0])
        for model in ("fibres", "csd"):
            options = nd.OdfOptions(model=model)
            found = [nd.compute_odf(scan.with_response(response), options) for scan, _ in cases]
            shares = [
                resolved(odf.peaks, case[1], 10) for odf, case in zip(found, cases, strict=True)
            ]
            rows.append([f"`{model}`: {name}", *(f"{100 * share:.0f}" for share in shares)])
    print_table(["% right", "one fibre", "dispersed 15°", *(f"{x}°" for x in _ANGLES)], rows)


def _scores(scan, folder, turn, work):
    """Of our trackers and MRtrix's, each with its own response and defaults."""
    path, mask = write_scan(work / "dwi.nii", scan), work / "wm.nii"
    nd.save(scan.mask, mask, overwrite=True)
    inputs = *fsl_options(path), "-mask", mask
    mrtrix("dwi2response", "tournier", path, work / "wm.txt", *inputs, "-scratch", work)
    mrtrix("dwi2fod", "csd", path, work / "wm.txt", work / "fod.mif", *inputs)
    where = "-seed_image", mask, "-mask", mask, "-seeds", _SEEDS, "-select", 0, "-minlength", 20
    for name in ("tensor", "odf", "fod", "SD_STREAM", "probabilistic", "iFOD2"):
        if name.islower():
            tracks = nd.track(scan, nd.TrackOptions(method=name, seeds=_SEEDS, min_length=20))
        else:
            mrtrix("tckgen", "-algorithm", name, work / "fod.mif", work / "a.tck", *where)
            tracks = nd.read_tracks(work / "a.tck")
        valid, bundles, dice = score(tracks, folder, turn)
        yield f"{100 * valid:.0f}, {bundles}, {dice:.2f}"


def _phantom(data, work):
    folder = data / "isbi2013"
    scan = nd.read_scan(folder / "dwi.nii.gz").with_mask(nd.read_scan(folder / "dwi_wm.nii.gz"))
    rows = [["as it comes: 64 at b=3000, SNR 20", *_scores(scan, folder, None, work)]]
    for seed, (b, directions, snr) in enumerate([(3000, 64, 10), (1000, 30, 30), (2000, 20, 30)]):
        turn = Rotation.random(random_state=seed).as_matrix()
        scan = simulated(folder, table((b,), directions), snr, turn, seed)
        rows.append(
            [f"turned: {directions} at b={b}, SNR {snr}", *_scores(scan, folder, turn, work)]
        )
    head = "`tensor`", "`odf`", "`fod`", "SD_STREAM", "`probabilistic`", "iFOD2"
    print_table(["% valid, bundles, Dice", *head], rows)


def _peaks(data, work):
    """MRtrix deconvolves every 16th slice of the large scan, since its msmt_csd is slow."""
    rows = []
    for name, path, algorithm in (
        ("Sherbrooke", data / "sherbrooke/dwi.nii.gz", "csd"),
        ("Sherbrooke", data / "sherbrooke/dwi.nii.gz", "msmt_csd"),
        ("multi-shell crop", data / "multishell/dwi.mif", "msmt_csd"),
    ):
        scan = nd.read_scan(path)
        is_crop = path.suffix == ".mif"
        scan = scan.with_mask(
            nd.read_scan(path.with_stem("mask")) if is_crop else nd.brain_mask(scan)
        )
        some = np.asarray(scan.mask) & (is_crop | (np.arange(scan.grid.shape[2]) % 16 == 8))
        nd.save(scan.mask, work / "mask.nii", overwrite=True)
        nd.save(scan.with_mask(some).mask, work / "some.nii", overwrite=True)
        table_words = () if is_crop else fsl_options(path)
        wm, gm, csf = (work / f"{tissue}.txt" for tissue in ("wm", "gm", "csf"))
        where = *table_words, "-mask", work / "mask.nii", "-scratch", work
        outputs = [wm, work / "fod.mif"]
        if algorithm == "csd":
            mrtrix("dwi2response", "tournier", path, wm, *where)
        else:
            mrtrix("dwi2response", "dhollander", path, wm, gm, csf, *where)
            outputs += [csf, work / "csf.mif", *([gm, work / "gm.mif"] if is_crop else [])]
        mrtrix("dwi2fod", algorithm, path, *outputs, *table_words, "-mask", work / "some.nii")
        mrtrix("sh2peaks", work / "fod.mif", work / "peaks.nii", "-mask", work / "some.nii")
        theirs = np.nan_to_num(load_on(work / "peaks.nii", scan.grid)[..., :3])
        own = nd.compute_odf(scan, nd.OdfOptions(model="csd")).peaks[..., :3]
        apart, fa = angles(own, theirs), np.asarray(nd.compute_map(scan, "fa"))
        voxels = some & own.any(axis=3), some & (fa > 0.3)
        rows.append([f"{name}, `{algorithm}`", *(f"{np.median(apart[x]):.1f}°" for x in voxels)])
    print_table(["first peaks, median angle", "where we have one", "FA above 0.3"], rows)


def _rescan(data):
    """Two scans of one head: how alike their track densities are, and how far streamlines stray."""
    scans = [nd.read_scan(data / f"prisma/{name}.nii.gz") for name in ("ortho", "axis")]
    scans = [scan.with_mask(nd.brain_mask(scan)) for scan in scans]
    both = np.asarray(scans[0].mask) & np.asarray(scans[0].with_mask(scans[1].mask).mask)
    fa, rows = np.asarray(nd.compute_map(scans[0], "fa")), []
    for method in ("tensor", "fod", "probabilistic"):
        options = nd.TrackOptions(method=method, seeds=50_000)
        bundles = [nd.track(scan, options) for scan in scans]
        first, second = (np.asarray(nd.track_density(one, scans[0].grid)) for one in bundles)
        length = nd.describe_streamlines(bundles[0])["length_mm"].mean()
        alike, astray = (
            np.corrcoef(first[both], second[both])[0, 1],
            first[fa < 0.15].sum() / first.sum(),
        )
        rows.append([f"`{method}`", f"{alike:.2f}", f"{length:.0f} mm", f"{100 * astray:.0f}%"])
    print_table(["Prisma head", "correlation of densities", "mean length", "below FA 0.15"], rows)


def main(folder):
    logging.getLogger("napari_dwi").setLevel(logging.ERROR)
    _crossings()
    data = Path(os.environ.get("NAPARI_DWI_TEST_DATA", "")).absolute()
    if not (data / "isbi2013").is_dir():
        print("The other tables need the real scans; name their folder in NAPARI_DWI_TEST_DATA.")
        return
    _rescan(data)
    _phantom(data, folder)
    _peaks(data, folder)
