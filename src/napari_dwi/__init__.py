"""Diffusion MRI for napari, computed lazily.

The names in ``__all__`` are the public API. Each is imported on first use, so that
``import napari_dwi`` costs nothing and loads neither napari nor Qt.
"""

from importlib import import_module
from typing import Any

from ._version import __version__

_HOMES = {
    "Gradients": "_core.gradients",
    "Grid": "_core.grid",
    "InputError": "_core.errors",
    "Scan": "_core.scan",
    "Volume": "_core.lazy",
    "MapOptions": "_methods.maps",
    "compute_map": "_methods.maps",
    "Phantom": "_methods.phantom",
    "simulate_phantom": "_methods.phantom",
    "brain_mask": "_methods.mask",
    "threshold_mask": "_methods.mask",
    "denoise": "_methods.denoise",
    "noise_map": "_methods.denoise",
    "GradientCheck": "_methods.quality",
    "check_gradients": "_methods.quality",
    "OdfOptions": "_methods.odf",
    "Odf": "_methods.odf",
    "compute_odf": "_methods.odf",
    "TextureOptions": "_methods.texture",
    "compute_texture": "_methods.texture",
    "Tractogram": "_core.tractogram",
    "TrackOptions": "_methods.tracking",
    "Sphere": "_methods.tracking",
    "track": "_methods.tracking",
    "dissect": "_methods.tracking",
    "track_density": "_methods.tracking",
    "track_profile": "_methods.tracking",
    "describe_bundle": "_methods.tracking",
    "describe_streamlines": "_methods.tracking",
    "read_tracks": "_io",
    "save": "_io",
    "using": "_core.lazy",
    "read_scan": "_io",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
