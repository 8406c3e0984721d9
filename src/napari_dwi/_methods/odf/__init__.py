"""Orientation distributions by three models, their peaks, and the moments of the displacement.

Moment ODFs follow Umezawa, Yoshikawa, Ohno, Yoshikawa and Yamaguchi, "Multi-Shelled Q-Ball Imaging:
Moment-Based Orientation Distribution Function". Deconvolution is in `csd`, and discrete fibres in
`fibres`.
"""

from .csd import estimate_response
from .harmonics import basis, degree_of
from .model import compute_odf, why_no_odf
from .moments import kurtosis, rms_displacement, why_no_kurtosis
from .options import OdfOptions
from .result import Odf

__all__ = [
    "Odf",
    "OdfOptions",
    "basis",
    "compute_odf",
    "degree_of",
    "estimate_response",
    "kurtosis",
    "rms_displacement",
    "why_no_kurtosis",
    "why_no_odf",
]
