"""Moment ODFs, their peaks, and the moments of the displacement.

After Umezawa, Yoshikawa, Ohno, Yoshikawa and Yamaguchi, "Multi-Shelled Q-Ball Imaging:
Moment-Based Orientation Distribution Function".
"""

from .harmonics import basis, degree_of
from .model import Odf, compute_odf
from .moments import kurtosis, rms_displacement, why_no_kurtosis
from .options import OdfOptions
from .plan import why_no_odf

__all__ = [
    "Odf",
    "OdfOptions",
    "basis",
    "compute_odf",
    "degree_of",
    "kurtosis",
    "rms_displacement",
    "why_no_kurtosis",
    "why_no_odf",
]
