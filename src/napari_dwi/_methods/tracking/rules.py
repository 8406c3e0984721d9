"""What the compiled trackers are told: how to step, and a rule for each kind of field."""

from typing import NamedTuple

import numpy as np


class Steps(NamedTuple):
    """How far a step goes, and how long a streamline may be."""

    length: float  # mm
    least_cosine: float  # of the sharpest turn in one step
    # In points: of a streamline that is kept, and of what grows from the seed each way.
    fewest: int
    most: int
    most_each_way: int
    # Whether every point must lie in a voxel of the field, and is steered along its edge.
    keeps_inside: bool


class TensorRule(NamedTuple):
    """The field has six channels of a tensor."""

    stop_fa: float


class PeakRule(NamedTuple):
    """The field has peaks, three channels each."""

    # Of the turn from the heading to a corner's peak.
    least_cosine: float


class LobeRule(NamedTuple):
    """The field has ODFs as homogeneous polynomials, whose peaks are followed."""

    degree: int
    least_amplitude: float
    # For each axis, the order of the terms when it is the last of the three.
    orders: np.ndarray
    # In radians: half the sharpest turn of a step, since a step looks twice.
    half_turn: float
    # (3, M): the axes among which a seed's direction is drawn.
    mesh: np.ndarray


class DrawRule(NamedTuple):
    """Each direction is drawn from the ODFs, among these candidates about the heading."""

    # (sets, 3, K): in each set, the candidates along two tangents and along the heading.
    candidates: np.ndarray
