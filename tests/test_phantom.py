import numpy as np
import pytest

import napari_dwi as nd

from oracles import values
from synthetic import angles, table


def test_the_signal_follows_the_stated_truth(phantom):
    strongest = phantom.fractions.argmax(axis=3)[..., None, None]
    truth = np.take_along_axis(phantom.directions, strongest, 3)[..., 0, :]
    single = phantom.fractions.max(axis=3) > 0.8
    assert single.sum() > 300
    assert np.median(angles(values(phantom.scan, "v1"), truth)[single]) < 2
    assert ((phantom.fractions > 0.3).sum(axis=3) > 1).sum() > 50


def test_only_the_left_has_an_arcuate_bundle(phantom):
    voxels = np.argwhere(phantom.fractions[..., phantom.names.index("left arcuate bundle")])
    assert phantom.scan.grid.to_world(voxels)[:, 0].max() < -20


def test_the_noise_is_rician_and_seeded():
    first, again, other = (
        nd.simulate_phantom(voxel_size=6, snr=20, gradients=table(), seed=seed)
        for seed in (1, 1, 2)
    )
    air = np.asarray(first.scan.data)[~first.brain]
    assert air.mean() == pytest.approx(1000 / 20 * (np.pi / 2) ** 0.5, rel=0.01)
    assert np.array_equal(first.scan.data, again.scan.data)
    assert not np.array_equal(first.scan.data, other.scan.data)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"voxel_size": 0.01}, "voxel size"),
        ({"voxel_size": "2"}, "voxel size"),
        ({"snr": np.nan}, "signal-to-noise"),
        ({"snr": "high"}, "signal-to-noise"),
        ({"seed": -1}, "seed"),
        ({"seed": 0.5}, "seed"),
        ({"gradients": np.eye(3)}, "give a Gradients"),
        ({"voxel_size": 1, "gradients": table(directions=500)}, "2 GiB"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(nd.InputError, match=cause):
        nd.simulate_phantom(**arguments)
