"""Moment ODFs against noise and shell spacing, beside DIPY, at 120 weighted measurements each."""

import warnings
from functools import cache, partial

import numpy as np
from dipy.core.gradients import gradient_table
from dipy.core.sphere import HemiSphere
from dipy.direction import peaks_from_model
from dipy.reconst import csdeconv, shm

import napari_dwi as nd
from napari_dwi._core.sphere import spiral

import odf_figures
from measuring import print_table
from synthetic import PAPER_FIBRE, crossings, resolved, table

_MEASUREMENTS, _VOXELS = 120, 300
_BRAIN_FIBRE = 1.7e-3, 0.3e-3
_ANGLES = range(30, 91, 5)


def _ours(scan, fibre, **options):
    return nd.compute_odf(scan, nd.OdfOptions(**options)).peaks


def _dipy(make, scan, fibre):
    """With the 40% threshold, which suits these models better than our 20%."""
    with warnings.catch_warnings(action="ignore"):
        model = make(gradient_table(scan.gradients.bvals, bvecs=scan.gradients.bvecs), fibre)
        return peaks_from_model(model, scan.data[...], _sphere(), 0.4, 15, npeaks=3).peak_dirs


@cache
def _sphere():
    return HemiSphere(xyz=spiral(1500))


def _csd(degree):
    def make(gradients, fibre):
        response = np.array(fibre)[[0, 1, 1]], 1.0
        return csdeconv.ConstrainedSphericalDeconvModel(gradients, response, sh_order_max=degree)

    return partial(_dipy, make)


def _smooth(model):
    return partial(_dipy, lambda gradients, _: model(gradients, 8, smooth=0.006))


_PAIR = 4000, 4800
_METHODS = {
    "order 2, hybrid (default)": (_ours, _PAIR),
    "order 2, harmonic": (partial(_ours, estimator="harmonic"), _PAIR),
    "order 2, rbf (the paper's)": (partial(_ours, estimator="rbf", peak_threshold=0.4), _PAIR),
    "order 2, single-shell": (_ours, (4000,)),
    "order 4, hybrid": (partial(_ours, order=4), (4000, 4800, 5600)),
    "order 0": (partial(_ours, order=0), (4000,)),
    "DIPY q-ball": (_smooth(shm.QballModel), (4000,)),
    "DIPY CSA": (_smooth(shm.CsaOdfModel), (4000,)),
    "DIPY CSD, degree 8": (_csd(8), (4000,)),
    "DIPY CSD, degree 12": (_csd(12), (4000,)),
}


def _share(method, shells, angle, snr, fibre=PAPER_FIBRE):
    gradients = table(shells, _MEASUREMENTS // len(shells))
    scan, fibres = crossings(gradients, angle, snr, _VOXELS, fibre)
    return resolved(method(scan, fibre), fibres)


def _by_noise():
    cases = (45, None), (45, 50), (45, 30), (45, 20), (45, 10), (40, 30), (0, 30), (0, 10)
    head = [f"{f'{angle}°' if angle else 'one fibre'}, {snr or '∞'}" for angle, snr in cases]
    rows = (
        (name, *(f"{100 * _share(*method, *case):.0f}" for case in cases))
        for name, method in _METHODS.items()
    )
    print_table(["% right at angle, SNR", *head], rows)


def _smallest(method, shells, snr, fibre):
    """The smallest crossing that is resolved in four voxels of five."""
    found = (one for one in _ANGLES if _share(method, shells, one, snr, fibre) >= 0.8)
    return next((f"{angle}°" for angle in found), "none")


def _by_shells():
    cases = [(snr, fibre) for fibre in (PAPER_FIBRE, _BRAIN_FIBRE) for snr in (30, 15)]
    pairs = (1000, 2000), (1000, 3000), (2000, 3000), (2500, 3000), (3000, 4000), (2000, 4000)
    pairs += (4000, 4400), _PAIR, (4000, 6000), (4000, 8000)
    rows = {f"{low} + {high}": (_ours, (low, high)) for low, high in pairs}
    for b in (1000, 2000, 3000, 4000):
        rows[f"{b} alone"] = _ours, (b,)
    for name in ("DIPY q-ball", "DIPY CSA", "DIPY CSD, degree 8"):
        rows[f"3000 alone, {name}"] = _METHODS[name][0], (3000,)
    head = [f"{fibre}, SNR {snr}" for fibre in ("paper's fibre", "brain") for snr in (30, 15)]
    cells = ((name, *(_smallest(*row, *case) for case in cases)) for name, row in rows.items())
    print_table(["b in s/mm²", *head], cells)


def _papers_sampling():
    cases = [(angle, snr) for snr in (None, 30) for angle in (0, 40, 45, 50)]
    methods = {
        "order 0, rbf, 252": ({"order": 0, "estimator": "rbf", "peak_threshold": 0.4}, 1, 252),
        "order 2, rbf, 2 x 92": ({"estimator": "rbf", "peak_threshold": 0.4}, 2, 92),
        "order 2, default, 2 x 92": ({}, 2, 92),
    }

    def share(options, shells, directions, angle, snr):
        scan, fibres = crossings(table(_PAIR[:shells], directions), angle, snr, 1000)
        return f"{100 * resolved(_ours(scan, None, **options), fibres):.0f}"

    head = [f"{f'{angle}°' if angle else 'one fibre'}, {snr or '∞'}" for angle, snr in cases]
    rows = ((name, *(share(*one, *case) for case in cases)) for name, one in methods.items())
    print_table(["% right at angle, SNR", *head], rows)


def main(_):
    odf_figures.draw_all()
    _papers_sampling()
    _by_noise()
    _by_shells()
