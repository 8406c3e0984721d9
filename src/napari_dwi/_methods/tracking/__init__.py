"""Streamlines: making them, dissecting them and measuring them."""

from .fields import coherence, why_no_tracking
from .measure import (
    describe_bundle,
    describe_streamlines,
    grid_round,
    mean_along,
    sample,
    summarise,
    track_density,
    track_profile,
)
from .options import TrackOptions
from .regions import Area, Sphere, dissect
from .run import Tracker, track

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
    "mean_along",
    "sample",
    "summarise",
    "track",
    "track_density",
    "track_profile",
    "why_no_tracking",
]
