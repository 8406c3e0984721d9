"""A table of one region against the whole fit, and a connectome against MRtrix3's."""

from functools import partial

import numpy as np

import napari_dwi as nd
from napari_dwi._core.lazy import stream

from measuring import Row, best, mrtrix, ours, warm

_STREAMLINES, _POINTS, _LABELS = 1_000_000, 60, 100


def region_table(scans, work):
    scan = nd.read_scan(scans["HCP"])
    mask, middle = nd.brain_mask(scan), np.array(scan.grid.shape) // 2
    painted = np.zeros(scan.grid.shape, np.uint8)
    painted[tuple(slice(place - 8, place + 8) for place in middle)] = 1

    def maps():
        fresh = nd.read_scan(scans["HCP"]).with_mask(mask)
        return {name: nd.compute_map(fresh, name) for name in ("fa", "md")}

    own = warm(lambda: nd.measure(painted, maps()))
    whole = best(lambda: [None for _ in stream(list(maps().values()), "")])
    yield Row("HCP, FA and MD in a region of 16³ voxels", own, "fitting the volume", whole, 10)


def connectome(scans, work):
    """Straight streamlines, whose ends lie in and around a shell of labels, as in a cortex."""
    random, affine = np.random.default_rng(0), np.eye(4)
    affine[:3, 3] = -90
    places = np.moveaxis(np.indices((181, 181, 181), np.float32), 0, -1) - 90
    in_shell = abs(np.linalg.norm(places, axis=-1) - 70) < 2
    labels = np.zeros(in_shell.shape, np.float32)
    labels[in_shell] = (places[in_shell] @ _directions(random, _LABELS).T).argmax(axis=1) + 1
    ends = _directions(random, 2 * _STREAMLINES) * random.normal(68, 4, (2 * _STREAMLINES, 1))
    first, last = np.split(ends.astype(np.float32)[:, None], 2)
    points = first + np.linspace(0, 1, _POINTS, dtype=np.float32)[:, None] * (last - first)
    tracks, atlas = work / "a.tck", work / "atlas.nii"
    nd.save(nd.Tractogram(points.reshape(-1, 3), np.arange(_STREAMLINES + 1) * _POINTS), tracks)
    nd.save(nd.Scan.from_array(labels, affine), atlas)
    own = warm(partial(ours, "connectome", tracks, "--regions", atlas, "-o", work / "a.csv"))
    theirs = best(partial(mrtrix, "tck2connectome", tracks, atlas, work / "b.csv", "-symmetric"))
    first, second = (np.loadtxt(work / f"{one}.csv", delimiter=",") for one in "ab")
    assert np.abs(first - second).sum() < 1e-5 * second.sum(), "the matrices differ"
    measure = "connectome of a million streamlines, whole process"
    yield Row(measure, own, "tck2connectome", theirs, 1)


def _directions(random, count):
    ways = random.standard_normal((count, 3))
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)


MEASURES = region_table, connectome
