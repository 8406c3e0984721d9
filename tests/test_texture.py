from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._core.lazy import resample
from napari_dwi._methods.texture import PRESETS, field, preview_texture, tiling, volume
from napari_dwi._methods.texture.simulate import REFERENCE_DIFFUSIVITY

from synthetic import random_scan, restored, tensor_scan, uniform_tensors

RAW = nd.TextureOptions(upsample=1, even_contrast=False, min_fa=0)
WEIGHTS = (1, 0, 0), (1, 1, 0), (1, 1, 1), (0, 0, 5)


def texture(scan, **options):
    return np.asarray(nd.compute_texture(scan, replace(RAW, **options)))


def wild_field(shape=(14, 15, 16)):
    """Unrelated tensors, from needles to ten times the diffusivity of water."""
    random = np.random.default_rng(0)
    turns = Rotation.random(np.prod(shape), rng=random).as_matrix().reshape(*shape, 3, 3)
    return turns * 10 ** random.uniform(-6, -1.5, (*shape, 1, 3)) @ turns.mT


def correlation(image, offset):
    inner = (slice(8, -8),) * 3
    return np.corrcoef(image[inner].ravel(), np.roll(image, offset, (0, 1, 2))[inner].ravel())[0, 1]


@pytest.mark.parametrize(
    "options", [{}, {"weights": (1, 1, 1)}, {"method": "lic"}, {"upsample": 2}]
)
def test_chunked_equals_whole(phantom, monkeypatch, options):
    options = {"iterations": 4, "even_contrast": True, "min_fa": 0.2, **options}
    whole = texture(phantom.scan, **options)
    monkeypatch.setattr(tiling, "_TILE", 8)
    copy = nd.Scan.from_array(
        phantom.scan.data[...], phantom.scan.grid.affine, phantom.scan.gradients
    )
    chunked = nd.compute_texture(copy, replace(RAW, **options))
    assert chunked.to_dask().npartitions >= 4
    # The halo ends where the values differ by less than a grey level.
    np.testing.assert_allclose(chunked, whole, atol=1 / 255)


@pytest.mark.parametrize("axis", range(3))
def test_a_slice_is_simulated_in_a_slab_and_equals_the_whole(monkeypatch, axis):
    def counting(*arguments):
        simulated.append(np.prod(arguments[4]))
        return simulate(*arguments)

    shape, along = np.roll([200, 12, 13], axis), np.roll([9, 1, 0], axis)
    scan = uniform_tensors(along, shape)
    data, affine = np.asarray(scan.data), scan.grid.affine
    # Stored with its axes in another order, and one of them flipped.
    turned = nd.Scan(
        nd.Scan.from_array(data, affine[:, [1, 2, 0, 3]] * [1, -1, 1, 1]).data, is_tensor=True
    )
    simulated, simulate = [], volume.simulate
    monkeypatch.setattr(volume, "simulate", counting)
    for one in (scan, turned):
        lazy = nd.compute_texture(one, replace(RAW, even_contrast=True))
        whole = np.asarray(lazy)
        simulated.clear()
        for index in (96, 97):
            key = (slice(None),) * axis + (index,)
            np.testing.assert_allclose(lazy[key], whole[key], atol=1 / 255, rtol=0)
        assert 0 < sum(simulated) < 0.3 * whole.size


@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_mean_is_conserved_and_no_new_extremes_appear(weights):
    scan = tensor_scan(wild_field())
    frames = [texture(scan, weights=weights, iterations=n) for n in (0, 1, 2, 30)]
    np.testing.assert_allclose(
        [frame.mean(dtype=float) for frame in frames], frames[0].mean(), 1e-5
    )
    assert (np.diff([frame.max() for frame in frames]) <= 0).all()
    assert (np.diff([frame.min() for frame in frames]) >= 0).all()
    assert frames[-1].std() < 0.9 * frames[0].std()


@pytest.mark.parametrize("weights", WEIGHTS[:3])
@pytest.mark.parametrize("seed", range(3))
def test_an_impulse_spreads_with_covariance_2dt(monkeypatch, weights, seed):
    monkeypatch.setattr(field, "noise", lambda voxels, *_: np.float32((voxels == 24).all(axis=1)))
    axes, roots = Rotation.random(rng=seed).as_matrix(), np.array([1.5e-3, 0.8e-3, 0.3e-3])
    scan = tensor_scan(np.broadcast_to(axes * roots @ axes.T, (49, 49, 49, 3, 3)))
    spread = texture(scan, weights=weights, iterations=8).ravel()
    covariance = np.cov(np.indices((49, 49, 49)).reshape(3, -1), aweights=spread, ddof=0)
    time = 8 / (REFERENCE_DIFFUSIVITY * np.linalg.norm(weights))
    expected = 2 * time * (axes * roots * weights) @ axes.T
    np.testing.assert_allclose(covariance, expected, atol=0.01 * np.linalg.norm(expected, 2))


@pytest.mark.parametrize("method", ["diffusion", "lic"])
@pytest.mark.parametrize(
    ("along", "across"),
    [
        ((1, 0, 0), (0, 1, 0)),
        ((1, 1, 0), (1, -1, 0)),
        ((1, -1, 1), (1, 1, 0)),
        ((2, 1, 0), (0, 0, 1)),
    ],
)
def test_neighbours_correlate_along_the_fibre_and_not_across(method, along, across):
    image = texture(uniform_tensors(along, (44, 44, 44)), method=method)
    assert correlation(image, along) > 0.9
    assert abs(correlation(image, across)) < 0.25


@pytest.mark.parametrize("seed", range(4))
def test_any_direction_gives_strands(seed):
    along, across, _ = Rotation.random(rng=seed).as_matrix()
    image = texture(uniform_tensors(along, (44, 44, 44)))
    # Strands are thinner than a voxel, so a neighbour must lie close to the line.
    offsets = np.indices((13, 13, 13)).reshape(3, -1).T - 6
    offsets = offsets[np.abs(np.linalg.norm(offsets, axis=1) - 4) < 2]
    units = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    assert correlation(image, offsets[(units @ along).argmax()]) > 0.6
    assert abs(correlation(image, offsets[(units @ across).argmax()])) < 0.15


@pytest.mark.parametrize("method", ["diffusion", "lic"])
def test_flipping_eigenvector_signs_changes_nothing(monkeypatch, method):
    def flipped(*arguments):
        local, looks = describe(*arguments)
        looks[:, :3] *= np.random.default_rng(0).choice(np.float32([-1, 1]), (len(looks), 1))
        return local, looks

    options = {"method": method, "colour": "direction"}
    expected, describe = texture(tensor_scan(wild_field()), **options), field.describe_nodes
    monkeypatch.setattr(field, "describe_nodes", flipped)
    np.testing.assert_allclose(texture(tensor_scan(wild_field()), **options), expected, atol=1e-5)


def test_storage_order_and_gradient_signs_change_nothing():
    scan = random_scan()
    other = restored(scan, (1, 2, 0), (0, 1, 1))
    other = other.with_gradients(nd.Gradients(scan.gradients.bvals, -scan.gradients.bvecs))
    first, second = (nd.compute_texture(one) for one in (scan, other))
    np.testing.assert_allclose(resample(second, first.grid), first, atol=1e-3)
    assert not np.allclose(nd.compute_texture(scan, nd.TextureOptions(random_seed=1)), first)


@pytest.mark.parametrize("upsample", [1, 2])
def test_nothing_leaks_across_the_mask(upsample):
    mask = np.ones((15, 8, 8), bool)
    mask[7] = False
    scan = uniform_tensors([5, 2, 1], mask.shape).with_mask(mask)
    before, after = (texture(scan, iterations=n, upsample=upsample) for n in (0, 40))
    assert not after[7 * upsample : 8 * upsample].any()
    assert after[: 7 * upsample].sum() == pytest.approx(before[: 7 * upsample].sum(), rel=1e-5)


def test_thresholds_empty_the_texture(phantom):
    assert not texture(uniform_tensors([1, 0, 0], (5, 5, 5)), min_fa=0.9).any()
    assert not texture(phantom.scan, min_signal=0.2)[~phantom.brain].any()


def test_contrast_stays_even():
    scan = uniform_tensors([3, 1, 0], (40, 40, 40))
    spreads = [texture(scan, iterations=n, even_contrast=True).std() for n in (0, 1, 5, 20)]
    assert max(spreads) < 1.5 * min(spreads)


def test_sheets_look_different_from_fibres():
    def sideways(roots):
        scan = tensor_scan(np.broadcast_to(np.diag(roots) * 1e-3, (36, 36, 36, 3, 3)))
        image = texture(scan, **PRESETS["Sheets"])
        return correlation(image, (0, 1, 0)), correlation(image, (0, 0, 1))

    assert sideways([1.7, 0.45, 0.3])[0] < 0.25
    within, through = sideways([1.1, 1.0, 0.2])
    assert within > 0.9
    assert through < 0.25


def test_the_preview_is_the_result_where_fibres_lie_in_the_plane():
    scan = uniform_tensors([1, 1, 0], (30, 30, 9))
    preview = preview_texture(scan, RAW)[:, :, 4]
    assert np.corrcoef(preview.ravel(), texture(scan)[:, :, 4].ravel())[0, 1] > 0.95
