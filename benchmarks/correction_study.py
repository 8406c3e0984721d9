"""How right the correction is: on simulated faults, beside its peers, and on real scans."""

from functools import cache

import numpy as np

import napari_dwi as nd
from napari_dwi._methods.correct import CorrectOptions, estimate_correction, motion_table, unring
from napari_dwi._methods.correct.correction import matrices_of

from correction import DIPY_VOLUMES, MOVING, by_dipy, corrected_scan, quiet, read_real, real_file
from measuring import mrtrix, print_table
from moving import (
    Anatomy,
    bumps,
    errors,
    moved,
    opposed,
    phantom_head,
    relative_difference,
    tensor_misfit,
)
from oracles import load_on, write_scan
from synthetic import angles, table

# DIPY takes so long that it gets only this many of the weighted volumes.
_STILL = {"mm": 0, "degrees": 0, "shear": 0}
_DROPOUTS = 20


@cache
def _anatomy(name):
    return phantom_head() if name == "phantom" else Anatomy.of(read_real(name))


def _numbers(*values, digits=2):
    return [f"{value:.{digits}f}" for value in values]


def _known_motion():
    axis = "prisma/axis"
    for name, shells, directions, kind, how in [
        (axis, (1000,), 30, "random", {}),
        (axis, (3000,), 30, "random", {}),
        (axis, (1000,), 6, "random", {}),
        (axis, (1000, 2000, 3000), 12, "random", {}),
        (axis, (1000,), 30, "shear by gradient", {"by_gradient": True}),
        (axis, (1000,), 30, "10 mm, 10°", {"mm": 10, "degrees": 10}),
        (axis, (1000,), 30, "still", _STILL),
        (axis, (3000,), 30, "still", _STILL),
        ("nrrd_brain/WIP_dti_ax_601", (1000,), 30, "random", {}),
        ("nrrd_brain/WIP_dti_ax_601", (3000,), 30, "random", {}),
        ("phantom", (1000,), 30, "still", _STILL),
        ("phantom", (3000,), 6, "random", {}),
    ]:
        head = _anatomy(name)
        truth = moved(head, table(shells, directions), seed=1, **how)
        after, correction = corrected_scan(truth.scan, MOVING)
        unmoved = np.broadcast_to(np.eye(4), truth.matrices.shape)
        turns = [
            angles(one.gradients.bvecs, truth.directions)[1:].mean() for one in (truth.scan, after)
        ]
        label = f"{name.partition('/')[0]}, {directions} at b={'/'.join(map(str, shells))}, {kind}"
        left = errors(head, truth, unmoved)[0], *errors(head, truth, matrices_of(correction))
        yield label, *_numbers(*left, *turns), str(len(correction.replaced_slices))


def _beside_dipy():
    head = _anatomy("prisma/axis")
    truth = moved(head, table(), seed=1)
    ours = matrices_of(estimate_correction(truth.scan, MOVING))
    count = DIPY_VOLUMES + 1
    theirs = by_dipy(truth.scan)
    truth.scan = truth.scan.without_volumes(range(count, truth.scan.volumes))
    truth.matrices = truth.matrices[:count]
    yield "napari-dwi", *_numbers(*errors(head, truth, ours[:count]))
    yield "DIPY", *_numbers(*errors(head, truth, theirs))


def _sharpness():
    head = _anatomy("prisma/axis")
    scan = moved(head, table(), seed=1, **_STILL).scan
    before, after = np.asarray(scan.data), np.asarray(corrected_scan(scan, MOVING)[0].data)
    ratios = [np.diff(after, axis=n).std() / np.diff(before, axis=n).std() for n in range(3)]
    yield "still, b=1000", *_numbers(*ratios, digits=3)


def _dropouts():
    head, random = _anatomy("prisma/axis"), np.random.default_rng(1)
    for b, loss in ((1000, 0.2), (1000, 0.5), (3000, 0.5)):
        truth = moved(head, table((b,)), snr=0, seed=1)
        sound = np.asarray(truth.scan.data)
        lost = {
            (int(random.integers(1, 31)), int(random.integers(6, 28))) for _ in range(_DROPOUTS)
        }
        values = sound.copy()
        for volume, index in lost:
            values[:, :, index, volume] *= 1 - loss
        scan = nd.Scan.from_array(head.noisy(values, 20), head.grid.affine, truth.scan.gradients)
        correction = estimate_correction(scan, MOVING)
        found = {tuple(pair) for pair in correction.replaced_slices.tolist()}
        counts = len(lost), len(found & lost), len(found - lost)
        between, _ = errors(head, truth, matrices_of(correction))
        yield f"{loss:.0%} at b={b}", *map(str, counts), *_numbers(between)


def _residuals():
    for name in ("sherbrooke/dwi", "prisma/ortho", "prisma/axis", "reversed/canon/ap"):
        scan = read_real(name)
        brain = np.asarray(nd.brain_mask(scan))
        moving, correction = corrected_scan(scan, MOVING)
        options = CorrectOptions(phase_encoding="j")
        scans = scan, moving, corrected_scan(scan, options)[0]
        misfits = [100 * tensor_misfit(one, brain) for one in scans]
        yield name, *_numbers(*misfits, motion_table(correction)["rms_from_b0_mm"].max())


def _known_field():
    options = CorrectOptions(steps="distortion", phase_encoding="j")
    for name in ("prisma/axis", "nrrd_brain/WIP_dti_ax_601"):
        head = _anatomy(name)
        field = bumps(head.grid, head.brain, 12)
        scan, reverse = opposed(head, field, table().select([0]), snr=20)
        error = estimate_correction(scan, options, reverse=reverse).displacement - field
        inside = field[head.brain], error[head.brain]
        sizes = [size for one in inside for size in (np.sqrt(np.mean(one**2)), np.abs(one).max())]
        yield name.partition("/")[0], *_numbers(*sizes)


def _pairs():
    for names, steps, volumes, what in [
        (("canon/ap", "canon/pa"), "distortion", np.s_[1:], "mean weighted image"),
        (("canon/ap", "canon/pa"), None, np.s_[1:], "mean weighted image"),
        (("canon/ap", "canon/pa"), "distortion", np.s_[:1], "b=0"),
        (("ge/series6", "ge/series1006"), "distortion", np.s_[1:], "second b=0"),
    ]:
        raw = [read_real(f"reversed/{name}") for name in names]
        brain = np.asarray(nd.brain_mask(raw[0])) | np.asarray(nd.brain_mask(raw[1]))
        options = CorrectOptions(steps=steps)
        done = [corrected_scan(scan, options, reverse)[0] for scan, reverse in (raw, raw[::-1])]
        differences = [
            relative_difference(*(one.data[..., volumes].mean(axis=3) for one in pair), brain)
            for pair in (raw, done)
        ]
        label = f"{names[0].partition('/')[0]}, {what}, {steps or 'all steps'}"
        yield label, *_numbers(*differences, digits=3)


def _ringing(work):
    for name, volumes in (("sherbrooke/dwi", [64, 0]), ("prisma/ortho", [0, 1])):
        whole = read_real(name)
        raw = np.stack([whole.data[..., volume] for volume in volumes], axis=-1)
        scan = nd.Scan.from_array(raw, whole.grid.affine)
        mrtrix("mrdegibbs", write_scan(work / "raw.nii", scan), work / "theirs.nii")
        ours, theirs = np.asarray(unring(scan).data), load_on(work / "theirs.nii", scan.grid)
        removed = [[(one - raw)[..., n].ravel() for one in (ours, theirs)] for n in range(2)]
        yield name, *_numbers(*(np.corrcoef(*pair)[0, 1] for pair in removed), digits=3)


def main(work):
    if not real_file("sherbrooke/dwi").exists():
        raise SystemExit(
            "This study needs the real scans; name their folder in NAPARI_DWI_TEST_DATA."
        )
    mm = "between, mm", "offset, mm"
    with quiet():
        print_table(["removed, against mrdegibbs", "b=0", "weighted"], _ringing(work))
        turns = "directions before, °", "after, °"
        print_table(["known motion", "before, mm", *mm, *turns, "replaced"], _known_motion())
        print_table([f"{DIPY_VOLUMES} volumes", *mm], _beside_dipy())
        print_table(["sharpness kept", "i", "j", "k"], _sharpness())
        print_table(["signal lost", "slices", "found", "false", mm[0]], _dropouts())
        misfits = "raw, %", "without unringing, %", "all steps, %"
        print_table(["tensor's residual", *misfits, "most motion, mm"], _residuals())
        sizes = "RMS, mm", "most, mm", "RMS error, mm", "largest error, mm"
        print_table(["known field", *sizes], _known_field())
        print_table(["opposed pair", "before", "after"], _pairs())
