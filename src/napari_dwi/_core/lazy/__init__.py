"""Lazy volumes, the bounded cache, and running over whole volumes."""

from .arrays import ArrayVolume, as_volume
from .cache import Cached, cached
from .chunks import cube_chunks, slab_chunks
from .derive import blockwise, concatenate, frozen, voxelwise
from .executor import run_in_order, using
from .indexing import basic_index
from .marks import Content, content_of, support_of, with_content, with_support
from .resample import as_mask, canonical, nearest_axes, reorient_like, resample
from .run import is_empty, read_once, read_together, stream, tiled
from .sample import Coarse, bright_level, finite_mean, sample_mean, sample_planes
from .threads import thread_count
from .tokens import tokenize
from .volume import Volume, channel_count, chunk_shape, compute, pick_channels, read_box

__all__ = [
    "ArrayVolume",
    "Cached",
    "Coarse",
    "Content",
    "Volume",
    "as_mask",
    "as_volume",
    "basic_index",
    "blockwise",
    "bright_level",
    "cached",
    "canonical",
    "channel_count",
    "chunk_shape",
    "compute",
    "concatenate",
    "content_of",
    "cube_chunks",
    "finite_mean",
    "frozen",
    "is_empty",
    "nearest_axes",
    "pick_channels",
    "read_box",
    "read_once",
    "read_together",
    "reorient_like",
    "resample",
    "run_in_order",
    "sample_mean",
    "sample_planes",
    "slab_chunks",
    "stream",
    "support_of",
    "thread_count",
    "tiled",
    "tokenize",
    "using",
    "voxelwise",
    "with_content",
    "with_support",
]
