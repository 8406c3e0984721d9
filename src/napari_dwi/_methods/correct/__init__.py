"""Correction of ringing, motion, eddy currents, dropouts and distortion.

`estimate_correction` is slow and runs once; `apply_correction` is lazy. docs/correction.md has the
methods, and what they were checked against.
"""

from .apply import apply_correction
from .correction import Correction, displacement_map, motion_table
from .estimate import estimate_correction, say_skipped
from .judging import residuals_sentence
from .options import STEPS, CorrectOptions
from .plan import CorrectionPlan, plan_correction
from .storing import from_plain, to_plain
from .unringing import unring

__all__ = [
    "STEPS",
    "CorrectOptions",
    "Correction",
    "CorrectionPlan",
    "apply_correction",
    "displacement_map",
    "estimate_correction",
    "from_plain",
    "motion_table",
    "plan_correction",
    "residuals_sentence",
    "say_skipped",
    "to_plain",
    "unring",
]
