"""Streamlines: making them, dissecting them and measuring them."""

from .density import grid_round, track_density
from .fields import coherence, why_no_tracking
from .measure import (
    describe_bundle,
    describe_streamlines,
    measure_bundle,
    require_voxel_size,
    summarise,
)
from .options import TrackOptions
from .profile import track_profile
from .regions import Area, Sphere, dissect
from .run import Tracker, track
from .sampling import load_map, mean_along, sample

__all__ = [
    "Area",
    "Sphere",
    "TrackOptions",
    "Tracker",
    "coherence",
    "describe_bundle",
    "describe_streamlines",
    "dissect",
    "grid_round",
    "load_map",
    "mean_along",
    "measure_bundle",
    "require_voxel_size",
    "sample",
    "summarise",
    "track",
    "track_density",
    "track_profile",
    "why_no_tracking",
]
