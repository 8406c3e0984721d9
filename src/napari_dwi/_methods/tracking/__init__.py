"""Streamlines: making them, dissecting them and measuring them."""

from .advice import best_method
from .agreement import coherence
from .density import grid_round, track_density
from .fields import odf_options_for, suited, why_no_tracking
from .measure import (
    describe_bundle,
    describe_streamlines,
    measure_bundle,
    require_voxel_size,
    summarise,
)
from .options import TrackOptions, follows_odf
from .profile import track_profile
from .regions import Area, Sphere, dissect
from .run import Tracker, track
from .sampling import load_map, mean_along, sample

__all__ = [
    "Area",
    "Sphere",
    "TrackOptions",
    "Tracker",
    "best_method",
    "coherence",
    "describe_bundle",
    "describe_streamlines",
    "dissect",
    "follows_odf",
    "grid_round",
    "load_map",
    "mean_along",
    "measure_bundle",
    "odf_options_for",
    "require_voxel_size",
    "sample",
    "suited",
    "summarise",
    "track",
    "track_density",
    "track_profile",
    "why_no_tracking",
]
