"""The declaration of tracking. It makes no volume, so it has a command and a panel of its own."""

from napari_dwi._methods.declaration import Method
from napari_dwi._methods.tensor import unused_fit_options

from .options import TrackOptions

TRACK_METHOD = Method(
    name="track",
    title="Tracks",
    summary="Write streamlines. The ODF options apply to --method odf.",
    options=TrackOptions,
    unused_options=unused_fit_options,
)
