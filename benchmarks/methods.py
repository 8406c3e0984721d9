"""Each method against MRtrix3, DIPY or plain NumPy."""

import warnings
from functools import partial

import nibabel as nib
import numpy as np
from dipy.core.gradients import gradient_table
from dipy.data import default_sphere
from dipy.direction import peaks_from_model
from dipy.reconst import dti, shm

import napari_dwi as nd
from napari_dwi._core.lazy import stream
from napari_dwi._io.write import Output, write_volumes
from napari_dwi._methods.texture import preview_texture

from measuring import THREADS, Row, best, mrtrix, ours, seconds, warm
from oracles import fsl_options
from plain_texture import plain_texture
from synthetic import tensor_scan


def _dipy_table(scan):
    return gradient_table(scan.gradients.bvals, bvecs=scan.gradients.bvecs)


def _mrtrix_tensor(path, work, *options):
    mrtrix("dwi2tensor", path, work / "t.mif", *fsl_options(path), *options)
    outputs = "-fa", work / "their_fa.nii", "-vector", work / "their_v1.nii"
    mrtrix("tensor2metric", work / "t.mif", "-modulate", "none", *outputs)


def _agree(first, second, within):
    """A ratio means nothing unless both have computed the same."""
    difference = np.median(np.abs(first - second)[second > 0])
    assert difference < within, f"the results differ by a median {difference}"


def tensor(scans, work):
    path = scans["clinical"]
    brain = np.asarray(nd.brain_mask(nd.read_scan(path)))

    def fit(name):
        scan, options = nd.read_scan(path), nd.MapOptions(fit=name)
        maps = {one: nd.compute_map(scan, one, options) for one in ("fa", "v1")}
        write_volumes([Output(work / f"{one}.nii", maps[one]) for one in maps], overwrite=True)

    def fa(name):
        return nib.load(work / f"{name}.nii").get_fdata()[brain]

    def dipy():
        fitted = dti.TensorModel(_dipy_table(nd.read_scan(path))).fit(nib.load(path).get_fdata())
        _agree(fa("fa"), fitted.fa[brain], 1e-4)

    for name, options in (("iwls", ()), ("wls", ("-iter", 0))):
        own = warm(partial(fit, name))
        theirs = best(partial(_mrtrix_tensor, path, work, *options))
        _agree(fa("fa"), fa("their_fa"), 0.01)
        peer = " ".join(["dwi2tensor", *map(str, options), "+ tensor2metric"])
        yield Row(f"FA and V1, `{name}`, clinical", own, peer, theirs, 5)
    yield Row("FA and V1, `wls`, clinical", own, "DIPY WLS", best(dipy), 30)
    reading = best(lambda: np.asarray(nib.load(path, mmap=False).dataobj, np.float32))
    yield Row("FA and V1, `wls`, clinical", own, "only reading it, with nibabel", reading)


def command(scans, work):
    path = scans["1.5 million"]
    words = "--fit", "iwls", "--maps", "fa,v1", "--mask", "none", "--format", "nii"
    own = warm(partial(ours, "maps", path, "-o", work, *words))
    theirs = best(partial(_mrtrix_tensor, path, work))
    measure = "`maps --fit iwls`, whole process, 1.5 million voxels"
    yield Row(measure, own, "dwi2tensor + tensor2metric", theirs, 3)


def check(scans, work):
    path, name = scans.head()
    theirs = seconds(partial(mrtrix, "dwigradcheck", path, *fsl_options(path), cwd=work))
    own = warm(lambda: nd.check_gradients(nd.read_scan(path)))
    yield Row(f"gradient check, {name}", own, "dwigradcheck", theirs, 20)


def odf(scans, work):
    whole = nd.read_scan(scans["clinical"])
    data, mask = whole.data[:, :, 30:38], nd.brain_mask(whole)[:, :, 30:38]

    def own():
        scan = nd.Scan.from_array(data, whole.grid.affine, whole.gradients).with_mask(mask)
        result = nd.compute_odf(scan)
        list(stream([result.sh, result.peaks, result.gfa], ""))

    def dipy():
        with warnings.catch_warnings(action="ignore"):
            model = shm.QballModel(_dipy_table(whole), 8)
            options = {"mask": mask, "npeaks": 3, "parallel": True, "num_processes": THREADS}
            peaks_from_model(model, data, default_sphere, 0.2, 25, **options)

    measure = f"ODF and peaks, {mask.sum():,} voxels"
    yield Row(measure, warm(own), "DIPY q-ball, `peaks_from_model`", best(dipy), 20)


def tracking(scans, work):
    path, name = scans.head()
    scan, mask = nd.read_scan(path), work / "mask.nii"
    nd.save(nd.brain_mask(scan), mask)
    voxel, seeds = float(np.median(scan.grid.voxel_size)), 100_000
    rules = "-cutoff", 0.15, "-step", voxel / 2, "-angle", 40, "-minlength", 5 * voxel
    where = "-seed_image", mask, "-mask", mask, "-seeds", seeds, "-select", 0
    inputs = "-algorithm", "Tensor_Det", path, *fsl_options(path)

    def own():
        masked = nd.read_scan(path).with_mask(nd.read_scan(mask))
        nd.save(nd.track(masked, nd.TrackOptions(seeds=seeds)), work / "a.tck", overwrite=True)

    times = warm(own), best(partial(mrtrix, "tckgen", *inputs, work / "b.tck", *rules, *where))
    points = [len(nd.read_tracks(work / f"{one}.tck").points) for one in "ab"]
    own, theirs = 1e6 * np.divide(times, points)
    yield Row(f"tracking, a million points, {name}", own, "tckgen Tensor_Det", theirs, 2)


def measures(scans, work):
    path, name = scans.head()
    scan = nd.read_scan(path)
    tracks = nd.track(scan.with_mask(nd.brain_mask(scan)), nd.TrackOptions(seeds=200_000))
    file, fa = nd.save(tracks, work / "a.tck")[-1], work / "fa.nii"
    nd.save(nd.compute_map(scan, "fa"), fa)
    means = {}

    def own():
        means["ours"] = nd.describe_streamlines(nd.read_tracks(file), nd.read_scan(fa).data)

    time = warm(own)
    theirs = best(partial(mrtrix, "tcksample", file, fa, work / "means.txt", "-stat_tck", "mean"))
    _agree(means["ours"]["mean_fa"], np.loadtxt(work / "means.txt"), 1e-3)
    measure = f"shape and mean FA of {len(tracks):,} streamlines, {name}"
    yield Row(measure, time, "tcksample, the mean alone", theirs)


def mppca(scans, work):
    def denoise(path):
        nd.save(nd.denoise(nd.read_scan(path)), work / "a.nii", overwrite=True)

    for head, least in (("prisma", 1), ("sherbrooke", 6)):
        path, name = scans.head(head)
        own = warm(partial(denoise, path))
        theirs = best(partial(mrtrix, "dwidenoise", path, work / "b.nii"))
        yield Row(f"MP-PCA, {name}", own, "dwidenoise", theirs, least)


def texture(scans, work):
    clinical = nd.read_scan(scans["clinical"])
    fitted = nd.compute_map(clinical.with_mask(nd.brain_mask(clinical)), "tensor")[:, :, 20:50]
    fine = np.arange(256) * 112 // 256
    matrices = fitted[np.ix_(fine, fine)][..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    scan = tensor_scan(np.ascontiguousarray(matrices))
    tensors = np.asarray(scan.data)
    settings = {"upsample": 1, "min_fa": 0.3, "even_contrast": False}
    results = {}

    def own(iterations=20):
        options = nd.TextureOptions(iterations=iterations, **settings)
        results["ours"] = np.asarray(nd.compute_texture(scan, options))

    own(0)
    noise = results["ours"]
    theirs = best(lambda: results.update(plain=plain_texture(tensors, noise, 0.3, 20)))
    time = warm(own)
    _agree(results["ours"], results["plain"], 1e-3)
    yield Row("texture, 256 x 256 x 30, 20 iterations", time, "the scheme in NumPy", theirs, 10)

    def large(make):
        scan = nd.read_scan(scans["128 slices"])
        return make(scan.with_mask(mask), nd.TextureOptions())

    mask = nd.brain_mask(nd.read_scan(scans["128 slices"]))
    first = warm(lambda: large(preview_texture)[:, :, 128])
    whole = best(lambda: np.asarray(large(nd.compute_texture)))
    yield Row("texture, first picture of a slice, 128 slices", first, "the volume", whole, 10)
    final = best(lambda: large(nd.compute_texture)[:, :, 100])
    yield Row("texture, its 3D result", final, "the volume", whole, 5)


MEASURES = tensor, command, check, odf, tracking, measures, mppca, texture
