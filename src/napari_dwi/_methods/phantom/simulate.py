"""From the phantom's tissues to its signal."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from napari_dwi._core.errors import InputError, require_range
from napari_dwi._core.gradients import Gradients
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.progress import steps
from napari_dwi._core.scan import Scan
from napari_dwi._core.sphere import spiral

from .anatomy import tissue_shares
from .bundles import BUNDLES, fibre_shares

# Diffusivities in mm²/s, and signals at b=0.
_ALONG, _ACROSS, _GREY, _FLUID = 1.7e-3, 0.2e-3, 0.85e-3, 3.0e-3
_S0_WHITE, _S0_GREY, _S0_FLUID = 1000.0, 1250.0, 2200.0
_FIELD_OF_VIEW = np.array([150.0, 185.0, 130.0])
# The whole scan is held in memory, four bytes a sample. The default table at 1 mm just fits.
_MOST_SAMPLES = 2**29


@dataclass(frozen=True, eq=False)
class Phantom:
    """A simulated scan and the truth behind it. Made by `simulate_phantom`.

    Attributes
    ----------
    scan : Scan
        The images and their gradients, with axes along R, A and S. The arrays are on its grid.
    brain : ndarray
        (X, Y, Z), boolean: the voxels that hold any tissue or fluid.
    names : tuple of str
        The names of the K fibre populations.
    fractions : ndarray
        (X, Y, Z, K): the share of each voxel that each population fills.
    directions : ndarray
        (X, Y, Z, K, 3): each population's unit direction in scanner RAS; zero away from it.

    Examples
    --------
    >>> import napari_dwi as nd
    >>> phantom = nd.simulate_phantom(voxel_size=5)
    >>> callosum = phantom.fractions[..., phantom.names.index("corpus callosum")] > 0.5
    """

    scan: Scan
    brain: np.ndarray
    names: tuple[str, ...]
    fractions: np.ndarray
    directions: np.ndarray


def simulate_phantom(
    *,
    voxel_size: float = 2.5,
    snr: float | None = 40,
    gradients: Gradients | None = None,
    seed: int = 0,
) -> Phantom:
    """Simulate a head with curved and crossing bundles, cortex and ventricles.

    Only the left hemisphere has an arcuate bundle, and the left ventricle is the larger, so a
    mirrored picture shows. Each tissue and each fibre population is a Gaussian compartment.

    Parameters
    ----------
    voxel_size : float
        In mm, from 1 to 10. The field of view is 150 x 185 x 130 mm.
    snr : float or None
        The signal-to-noise ratio of white matter at b=0, with Rician noise. None gives no noise.
    gradients : Gradients, optional
        By default four b=0 images, and 30, 45 and 60 directions at b=1000, 2000 and 3000 s/mm².
    seed : int
        Of the noise; not negative.

    Returns
    -------
    Phantom
        The scan, in memory, and the true fibre fractions and directions.

    Raises
    ------
    InputError
        If a value is out of range, or the images would take more than 2 GiB.

    Examples
    --------
    >>> import napari_dwi as nd
    >>> nd.simulate_phantom(voxel_size=5, snr=20).scan.data.shape
    (30, 37, 26, 139)
    """
    _check_arguments(voxel_size, snr, gradients, seed)
    gradients = gradients or _default_gradients()
    shape = as_shape(np.round(_FIELD_OF_VIEW / voxel_size))
    if np.prod(shape) * len(gradients) > _MOST_SAMPLES:
        raise InputError(
            f"A phantom of {len(gradients)} volumes at {voxel_size:g} mm would take over 2 GiB; "
            "give larger voxels or fewer gradients."
        )
    affine = np.diag([voxel_size] * 3 + [1.0])
    affine[:3, 3] = -voxel_size * (np.array(shape) - 1) / 2
    points = Grid(shape, affine).to_world(np.moveaxis(np.indices(shape), 0, -1))

    head, grey, fluid = tissue_shares(points, voxel_size)
    brain = head > 0
    shares, axes = fibre_shares(points[brain], voxel_size)
    fractions = np.zeros((*shape, shares.shape[1]), np.float32)
    directions = np.zeros((*fractions.shape, 3), np.float32)
    white = head * (1 - fluid) * (1 - grey)
    fractions[brain], directions[brain] = shares * white[brain, None], axes
    fluid = head * fluid
    grey = head - fluid - fractions.sum(axis=3)

    b, vectors = gradients.bvals.astype(np.float32), gradients.bvecs.astype(np.float32)
    random = np.random.default_rng(seed)
    data = np.empty((*shape, len(b)), np.float32, order="F")
    for z in steps(range(shape[2]), "Simulating the phantom"):
        signal = (_S0_GREY * grey[:, :, z, None]).astype(np.float32) * np.exp(-b * _GREY)
        signal += (_S0_FLUID * fluid[:, :, z, None]).astype(np.float32) * np.exp(-b * _FLUID)
        for k in range(fractions.shape[3]):
            there = fractions[:, :, z, k] > 0
            cosines = directions[:, :, z, k][there] @ vectors.T
            decay = np.exp(-b * (_ACROSS + (_ALONG - _ACROSS) * cosines**2))
            signal[there] += _S0_WHITE * fractions[:, :, z, k][there][:, None] * decay
        if snr is not None:
            noise = random.standard_normal((2, *signal.shape), np.float32) * (_S0_WHITE / snr)
            signal = np.sqrt((signal + noise[0]) ** 2 + noise[1] ** 2)
        data[:, :, z] = signal
    scan = Scan.from_array(data, affine, gradients, name="phantom")
    return Phantom(scan, brain, (*BUNDLES, "radiating fibres"), fractions, directions)


def _check_arguments(voxel_size: float, snr: float | None, gradients: object, seed: int) -> None:
    _require_number("voxel size in mm", voxel_size, 1, 10)
    if snr is not None:
        _require_number("signal-to-noise ratio", snr, 0.1, np.inf)
    if gradients is not None and not isinstance(gradients, Gradients):
        raise InputError(f"The gradients are a {type(gradients).__name__}; give a Gradients.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed is {seed!r}; give a whole number that is not negative.")


def _require_number(what: str, value: object, low: float, high: float) -> None:
    if not isinstance(value, Real):
        raise InputError(f"The {what} is {value!r}; give a number.")
    require_range(what, float(value), low, high)


def _default_gradients() -> Gradients:
    shells = {1000: 30, 2000: 45, 3000: 60}
    bvals = np.repeat([0, *shells], [4, *shells.values()])
    return Gradients(
        bvals, np.vstack([np.zeros((4, 3)), *(spiral(n, b) for b, n in shells.items())])
    )
